//! The files that a command writes, and what becomes of them when a pipe closes.

use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use phasetree_kernels::AtomicFile;

use crate::{interrupt, paths};

/// Whether any output goes to a disk.
static HAS_FILES: AtomicBool = AtomicBool::new(false);

/// Whether an output is standard output itself.
static TAKES_STANDARD_OUTPUT: AtomicBool = AtomicBool::new(false);

/// Whether text on standard output would end up in the middle of a file.
pub fn takes_standard_output() -> bool {
    TAKES_STANDARD_OUTPUT.load(Relaxed)
}

/// A closed pipe ends a command only if no file would be lost. Otherwise this gives `instead`.
pub fn outlive_pipe<T>(result: io::Result<T>, instead: T) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == ErrorKind::BrokenPipe && HAS_FILES.load(Relaxed) => Ok(instead),
        other => other,
    }
}

/// Notes that the command writes `path`. From here on it must watch for Ctrl-C, so that it can finish the file.
pub fn register(path: &Path) {
    interrupt::flag();
    HAS_FILES.fetch_or(paths::is_on_disk(path), Relaxed);
    TAKES_STANDARD_OUTPUT.fetch_or(paths::is_standard_output(path), Relaxed);
}

/// Removes the hidden file that a run leaves if it is killed while it replaces `path`, which this run may never write.
pub fn remove_abandoned_draft(path: &Path) {
    if paths::is_on_disk(path) {
        drop(AtomicFile::create(path));
    }
}

/// An output that the user has named. It gets that name on [`commit`](Self::commit).
#[derive(Debug)]
pub struct OutputFile(AtomicFile);

impl OutputFile {
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        register(path.as_ref());
        AtomicFile::create(path).map(Self)
    }

    pub fn commit(self) -> io::Result<()> {
        outlive_pipe(self.0.commit(), ())
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        outlive_pipe(self.0.write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        outlive_pipe(self.0.flush(), ())
    }
}
