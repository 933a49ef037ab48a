//! The hidden name of a draft, and the removal of one whose writer was killed.
//!
//! The draft of `NAME` is `.phasetree-HOST-NAME`, so the next writer of `NAME` finds it without reading the folder.
//! Only a process that holds a draft's lock renames or removes it. A writer holds that lock for as long as it lives,
//! so a draft that can be locked is abandoned. The host is in the name because on some network file systems a lock
//! holds only on the machine that took it. A writer that cannot have the usual name takes a random one.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

const PREFIX: &str = ".phasetree-";

/// Is removed on drop, which must come before its file is closed.
#[derive(Debug)]
pub(super) struct HiddenName(TempPath);

impl HiddenName {
    /// A new, empty draft of `path`.
    pub(super) fn create(path: &Path) -> io::Result<(File, Self)> {
        if let Some(name) = usual_name(path)
            && let Ok(file) = File::create_new(&name)
            // Until it is locked, another writer may take it for abandoned.
            && lock_if_possible(&file)
            && is_name_of(&name, &file)
        {
            return Ok((file, Self(TempPath::try_from_path(name)?)));
        }
        Self::random(path, |name| File::create_new(name))
    }

    /// Makes `file`, which has no name, a draft of `path`. `link` gives it a name unless that is taken.
    #[cfg(target_os = "linux")]
    pub(super) fn give(file: &File, path: &Path, link: impl Fn(&Path) -> io::Result<()>) -> io::Result<Self> {
        if let Some(name) = usual_name(path)
            && lock_if_possible(file)
            && link(&name).is_ok()
        {
            return Ok(Self(TempPath::try_from_path(name)?));
        }
        Self::random(path, link).map(|((), name)| name)
    }

    fn random<T>(path: &Path, make: impl Fn(&Path) -> io::Result<T>) -> io::Result<(T, Self)> {
        let folder = path.parent().unwrap_or(path);
        let (made, name) = tempfile::Builder::new().prefix(PREFIX).make_in(folder, make)?.into_parts();
        Ok((made, Self(name)))
    }

    /// Makes `file`, which has this name, the file at `path`.
    pub(super) fn rename(mut self, file: &File, path: &Path) -> io::Result<()> {
        // If the user has removed the draft, its name may be another writer's by now.
        let is_usual = usual_name(path).is_some_and(|usual| usual == *self.0);
        if is_usual && !is_name_of(&self.0, file) {
            self.0.disable_cleanup(true);
            return Err(io::Error::other("another process removed the unfinished file"));
        }
        self.0.persist(path).map_err(|failure| failure.error)?;
        // A child process that inherited the file would keep the lock after the file is closed.
        let _ = file.unlock();
        Ok(())
    }
}

/// Removes the draft of `path`, if there is one and its writer is gone.
pub(super) fn remove_abandoned(path: &Path) {
    let Some(name) = usual_name(path) else { return };
    if !name.symlink_metadata().is_ok_and(|found| found.is_file()) {
        return;
    }
    // NFS locks only a file that is open for writing, but the draft of a read-only file is read-only too.
    let Ok(file) = File::options().write(true).open(&name).or_else(|_| File::open(&name)) else { return };
    if file.try_lock().is_ok() && is_name_of(&name, &file) {
        let _ = fs::remove_file(&name);
    }
}

#[cfg(target_os = "linux")]
fn usual_name(path: &Path) -> Option<PathBuf> {
    let host = rustix::system::uname().nodename().to_string_lossy().replace('/', "-");
    let mut name = std::ffi::OsString::from(format!("{PREFIX}{host}-"));
    name.push(path.file_name()?);
    Some(path.with_file_name(name))
}

#[cfg(not(target_os = "linux"))]
fn usual_name(_: &Path) -> Option<PathBuf> {
    None
}

/// False if another process holds the lock. On a file system without locks, no draft is ever taken for abandoned.
fn lock_if_possible(file: &File) -> bool {
    !matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}

#[cfg(target_os = "linux")]
fn is_name_of(name: &Path, file: &File) -> bool {
    use std::os::unix::fs::MetadataExt;

    let (Ok(named), Ok(open)) = (name.symlink_metadata(), file.metadata()) else { return false };
    (named.dev(), named.ino()) == (open.dev(), open.ino())
}

#[cfg(not(target_os = "linux"))]
fn is_name_of(_: &Path, _: &File) -> bool {
    false
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::ffi::OsString;
    use std::io::Write;

    use phasetree_testkit::watchdog;

    use super::*;
    use crate::AtomicFile;

    fn names(folder: &Path) -> Vec<OsString> {
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name()).collect()
    }

    fn write_whole(path: &Path, text: &str) {
        AtomicFile::write_with(path, |file| file.write_all(text.as_bytes())).unwrap();
    }

    /// As on a file system without unnamed files.
    fn write_by_hidden_name(path: &Path, text: &str) {
        remove_abandoned(path);
        let (mut file, name) = HiddenName::create(path).unwrap();
        file.write_all(text.as_bytes()).unwrap();
        name.rename(&file, path).unwrap();
    }

    #[test]
    fn the_next_writer_removes_an_abandoned_draft_even_if_it_writes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        write_whole(&path, "finished");
        // A kill closes the file and runs no destructor.
        std::mem::forget(HiddenName::create(&path).unwrap().1);
        assert_eq!(names(folder.path()).len(), 2);
        drop(AtomicFile::create(&path).unwrap());
        assert_eq!(names(folder.path()), ["state"]);
        assert_eq!(fs::read_to_string(&path).unwrap(), "finished");
    }

    #[test]
    fn the_draft_of_a_living_writer_outlasts_other_writers() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        let (mut file, name) = HiddenName::create(&path).unwrap();
        file.write_all(b"slow").unwrap();
        for write in [write_whole, write_by_hidden_name, write_whole] {
            write(&path, "quick");
            assert_eq!(fs::read_to_string(&path).unwrap(), "quick");
        }
        name.rename(&file, &path).unwrap();
        assert_eq!(names(folder.path()), ["state"]);
        assert_eq!(fs::read_to_string(&path).unwrap(), "slow");
    }

    #[test]
    fn a_writer_whose_draft_was_removed_fails_and_leaves_the_next_draft_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state");
        let (first, first_name) = HiddenName::create(&path).unwrap();
        fs::remove_file(&first_name.0).unwrap();
        let (second, second_name) = HiddenName::create(&path).unwrap();
        assert!(first_name.rename(&first, &path).is_err() && !path.exists());
        second_name.rename(&second, &path).unwrap();
    }

    #[test]
    fn a_name_too_long_for_the_prefix_is_written_too() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("n".repeat(250));
        for (write, text) in [write_by_hidden_name, write_whole].into_iter().zip(["old", "new"]) {
            write(&path, text);
            assert_eq!((fs::read_to_string(&path).unwrap().as_str(), names(folder.path()).len()), (text, 1));
        }
    }

    #[test]
    fn racing_writers_all_succeed_and_a_reader_sees_only_whole_files() {
        let folder = tempfile::tempdir().unwrap();
        let path = &folder.path().join("state");
        let texts = &["a".repeat(10), "b".repeat(5_000), "c".repeat(20_000)];
        watchdog(|| {
            std::thread::scope(|scope| {
                for (write, text) in
                    [write_whole, write_by_hidden_name, write_by_hidden_name].into_iter().zip(texts)
                {
                    scope.spawn(move || {
                        for _ in 0..100 {
                            write(path, text);
                            assert!(texts.contains(&fs::read_to_string(path).unwrap()));
                        }
                    });
                }
            });
        });
        assert_eq!(names(folder.path()), ["state"]);
    }
}
