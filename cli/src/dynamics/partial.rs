//! Outputs that grow as `NAME.partial` in whole records, and take their names when the run ends.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use phasetree_kernels::AtomicFile;

use crate::file::{self, OutputFile};
use crate::{output, paths};

/// A record of up to this many bytes reaches the file in one write.
const LARGEST_WRITE: usize = 64 << 20;

/// What a partial file starts with.
#[derive(Clone, Copy, Debug)]
pub(super) enum Beginning {
    Empty,
    /// So many bytes of the partial file that is there.
    Partial(u64),
    /// So many bytes of the finished file, which stays as it is until the run ends.
    Finished(u64),
}

#[derive(Debug)]
enum Target {
    /// A pipe or a device, which has no name to take.
    Stream(OutputFile),
    Disk(Growing),
}

#[derive(Debug)]
struct Growing {
    file: File,
    partial: PathBuf,
    finished: PathBuf,
    /// The length of the whole records.
    whole: u64,
}

/// An output that others can read while it grows. Dropping it leaves its whole records as `NAME.partial`.
#[derive(Debug)]
pub(super) struct PartialFile {
    target: Target,
    record: Vec<u8>,
}

impl PartialFile {
    pub(super) fn create(path: &Path, beginning: Beginning) -> io::Result<Self> {
        let target = match paths::partial(path) {
            Some(partial) => {
                file::register(path);
                // This refuses a folder, or a place that cannot be written, under the name that the user gave.
                drop(AtomicFile::create(path)?);
                file::remove_abandoned_draft(&partial);
                let growing = Growing::open(&partial, paths::link_target(path), beginning);
                Target::Disk(growing.map_err(|error| named(&partial, &error))?)
            }
            None => Target::Stream(OutputFile::create(path)?),
        };
        Ok(Self { target, record: Vec::new() })
    }

    /// Says that what has been written so far is whole.
    pub(super) fn end_record(&mut self) -> io::Result<()> {
        self.write_out()?;
        match &mut self.target {
            Target::Stream(stream) => stream.flush(),
            Target::Disk(disk) => disk.file.stream_position().map(|length| disk.whole = length),
        }
    }

    fn write_out(&mut self) -> io::Result<()> {
        let written = match &mut self.target {
            Target::Stream(stream) => stream.write_all(&self.record),
            Target::Disk(disk) => disk.file.write_all(&self.record).map_err(|error| {
                // On a full disk this also makes room for the state.
                let _ = disk.file.set_len(disk.whole).and_then(|()| disk.file.seek(SeekFrom::End(0)));
                named(&disk.partial, &error)
            }),
        };
        self.record.clear();
        written
    }

    /// Waits until the records would survive a power cut.
    pub(super) fn sync(&self) -> io::Result<()> {
        let Target::Disk(disk) = &self.target else { return Ok(()) };
        disk.file.sync_data().map_err(|error| named(&disk.partial, &error))
    }

    /// Where the records are, if there are any on a disk.
    pub(super) fn location(&self) -> Option<&Path> {
        match &self.target {
            Target::Disk(disk) if disk.whole > 0 => Some(&disk.partial),
            _ => None,
        }
    }

    /// Gives the file its name. Call [`sync`](Self::sync) first.
    pub(super) fn commit(self) -> io::Result<()> {
        match self.target {
            Target::Stream(stream) => stream.commit(),
            Target::Disk(disk) => {
                fs::rename(&disk.partial, &disk.finished).map_err(|error| named(&disk.finished, &error))
            }
        }
    }
}

impl Write for PartialFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.record.len() >= LARGEST_WRITE {
            self.write_out()?;
        }
        self.record.write(bytes)
    }

    /// Only [`end_record`](Self::end_record) knows when the bytes are worth reading.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Growing {
    fn open(partial: &Path, finished: PathBuf, beginning: Beginning) -> io::Result<Self> {
        let mut file = open_locked(partial)?;
        if !matches!(beginning, Beginning::Partial(_)) && file.metadata()?.len() > 0 {
            set_aside(partial)?;
            file = open_locked(partial)?;
        }
        let whole = match beginning {
            Beginning::Empty => 0,
            Beginning::Partial(length) => length,
            Beginning::Finished(length) => {
                // Half a copy would pass for all that an earlier run recorded.
                let mut copy = AtomicFile::create(partial)?;
                io::copy(&mut File::open(&finished)?.take(length), &mut copy)?;
                copy.commit()?;
                file = open_locked(partial)?;
                length
            }
        };
        if let Ok(earlier) = finished.metadata() {
            file.set_permissions(earlier.permissions())?;
        }
        file.set_len(whole)?;
        file.seek(SeekFrom::End(0))?;
        Ok(Self { file, partial: partial.into(), finished, whole })
    }
}

impl Drop for Growing {
    fn drop(&mut self) {
        if self.whole == 0 {
            let _ = fs::remove_file(&self.partial);
        }
    }
}

fn open_locked(path: &Path) -> io::Result<File> {
    let file = File::options().write(true).create(true).truncate(false).open(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(io::Error::other("another run is writing it; wait, or name another file"))
        }
        // Some network file systems have no locks.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(file),
    }
}

/// Keeps what an unfinished run left at `partial`, under the first free name `NAME.partial.N`.
pub(super) fn set_aside(partial: &Path) -> io::Result<()> {
    let aside = paths::unused(|copy| paths::with_ending(partial, &copy.to_string()));
    fs::rename(partial, &aside)?;
    output::note(format_args!(
        "note: {} is from an unfinished run that this one does not continue; it is now {}",
        partial.display(),
        aside.display()
    ));
    Ok(())
}

/// Whether both files have at least `length` bytes, and those are the same.
pub(super) fn start_alike(paths: [&Path; 2], length: u64) -> bool {
    const CHUNK: u64 = 1 << 16;
    let [Ok(mut first), Ok(mut second)] = paths.map(File::open) else { return false };
    (0..length).step_by(CHUNK as usize).all(|start| {
        let [mut a, mut b] = [(); 2].map(|()| vec![0; CHUNK.min(length - start) as usize]);
        first.read_exact(&mut a).is_ok() && second.read_exact(&mut b).is_ok() && a == b
    })
}

fn named(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}
