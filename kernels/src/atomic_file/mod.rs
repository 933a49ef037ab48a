//! Output that replaces a file whole or not at all.

mod draft;
mod hidden;

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use self::draft::Draft;

/// A file that is written out of sight and takes its name on [`commit`](Self::commit).
///
/// Dropping it first leaves an earlier file of that name as it was. So does a process that is killed, which may also
/// leave a hidden `.phasetree-*` beside it. On Linux, where the file system has locks, the next [`create`](Self::create)
/// of that path on that machine removes it. A device, a pipe or a descriptor that is already open, such as
/// `/dev/stdout`, is written directly. Every error names the file.
///
/// ```
/// use std::io::Write;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("energies.csv");
/// let mut file = phasetree_kernels::AtomicFile::create(&path)?;
/// writeln!(file, "step,energy")?;
/// assert!(!path.exists());
/// file.commit()?;
/// assert_eq!(std::fs::read_to_string(&path)?, "step,energy\n");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct AtomicFile {
    /// Is dropped first, while the file is still open and locked.
    draft: Option<Draft>,
    writer: BufWriter<File>,
    path: PathBuf,
}

impl AtomicFile {
    /// Starts a file that will become `path`.
    ///
    /// # Errors
    /// If `path` is a folder, or its folder cannot be written.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        Self::open(path).map_err(|error| named(path, &error))
    }

    pub(crate) fn write_with(path: &Path, write: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        let mut file = Self::create(path)?;
        write(&mut file)?;
        file.commit()
    }

    fn open(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if let Some(file) = existing.as_ref().map(|found| open_stream(path, found)).transpose()?.flatten() {
            return Ok(Self { writer: BufWriter::new(file), draft: None, path: path.into() });
        }
        let text = path.to_string_lossy();
        if text.rsplit(std::path::is_separator).next().is_some_and(|name| matches!(name, "" | "." | "..")) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "that is the name of a folder, not of a file",
            ));
        }
        // Following a symbolic link replaces its target and keeps the link.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let (file, draft) = Draft::create(&path)?;
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(Self { writer: BufWriter::new(file), draft: Some(draft), path })
    }

    /// Writes everything to disk and gives the file its name.
    ///
    /// # Errors
    /// If the write or the renaming fails. An earlier file of that name is then unchanged.
    pub fn commit(mut self) -> io::Result<()> {
        self.flush()?;
        let Some(draft) = self.draft else { return Ok(()) };
        let file = self.writer.get_ref();
        file.sync_all().and_then(|()| draft.name(file, &self.path)).map_err(|error| named(&self.path, &error))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| named(&self.path, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| named(&self.path, &error))
    }
}

/// Opens `path` if it is something that renaming cannot or must not replace.
fn open_stream(path: &Path, found: &Metadata) -> io::Result<Option<File>> {
    if !found.is_file() {
        return File::create(path).map(Some);
    }
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        use std::os::unix::fs::MetadataExt;

        // A duplicate shares its position with the stream, so neither overwrites the other.
        let streams = [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
        let is_it = |file: &File| {
            file.metadata().is_ok_and(|own| (own.dev(), own.ino()) == (found.dev(), found.ino()))
        };
        if let Some(file) = streams.into_iter().flatten().map(File::from).find(is_it) {
            return Ok(Some(file));
        }
    }
    let is_descriptor = path.starts_with("/dev/fd") || path.starts_with("/proc/self/fd");
    is_descriptor.then(|| File::options().append(true).open(path)).transpose()
}

fn named(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}
