//! A file that does not have its name yet.

use std::fs::File;
use std::io;
use std::path::Path;

use tempfile::TempPath;

const PREFIX: &str = ".phasetree-";

#[derive(Debug)]
pub(super) enum Draft {
    /// The file is in no folder, and vanishes with the process.
    #[cfg(target_os = "linux")]
    Unnamed,
    /// The file has a hidden name, which is removed on drop.
    Hidden(TempPath),
}

impl Draft {
    /// A new file that can later be named in `folder`.
    pub(super) fn create(folder: &Path) -> io::Result<(File, Self)> {
        #[cfg(target_os = "linux")]
        if let Some(file) = unnamed::create(folder) {
            return Ok((file, Self::Unnamed));
        }
        let named = tempfile::Builder::new().prefix(PREFIX).make_in(folder, |name| File::create_new(name))?;
        let (file, path) = named.into_parts();
        Ok((file, Self::Hidden(path)))
    }

    /// Makes `file`, which came with this draft, the file at `path`.
    #[cfg_attr(
        not(target_os = "linux"),
        expect(unused_variables, reason = "a hidden file is renamed by its path")
    )]
    pub(super) fn name(self, file: &File, path: &Path) -> io::Result<()> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Unnamed => unnamed::name(file, path),
            Self::Hidden(hidden) => hidden.persist(path).map_err(|failure| failure.error),
        }
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::{self, File};
    use std::hash::{DefaultHasher, Hash, Hasher};
    use std::io::{self, ErrorKind};
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    /// `None` where the file system has no such files, or `/proc` is missing.
    pub(super) fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from(0o666)).ok()?);
        descriptor_path(&file).exists().then_some(file)
    }

    fn descriptor_path(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    /// A link cannot replace a file, so the file is linked under a staging name and then renamed.
    ///
    /// That name depends only on `path` and the user. Whoever finds it taken finishes the renaming first, which clears up after a
    /// writer that was killed between the two calls, and does no harm to one that is still there.
    pub(super) fn name(file: &File, path: &Path) -> io::Result<()> {
        let mut hasher = DefaultHasher::new();
        (path.file_name(), file.metadata()?.uid()).hash(&mut hasher);
        let staged = path.with_file_name(format!("{}{:016x}", super::PREFIX, hasher.finish()));
        loop {
            let linked =
                rustix::fs::linkat(CWD, descriptor_path(file), CWD, &staged, AtFlags::SYMLINK_FOLLOW);
            if let Err(error) = linked
                && error != rustix::io::Errno::EXIST
            {
                return Err(error.into());
            }
            match fs::rename(&staged, path) {
                Err(error) if error.kind() != ErrorKind::NotFound => {
                    let _ = fs::remove_file(&staged);
                    return Err(error);
                }
                _ if linked.is_ok() => return Ok(()),
                _ => {}
            }
        }
    }
}
