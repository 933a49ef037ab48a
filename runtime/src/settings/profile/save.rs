//! Changing a profile that the nodes of a cluster may all be changing at once.
//!
//! The new text goes to `NAME.lock`, which only one process can create, and is then renamed over the profile.
//! That works on network file systems, which may have no locks.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Entry, Profile};
use crate::Error;

/// How long to wait for one other writer, which holds the lock for one read and one write.
const PATIENCE: Duration = Duration::from_secs(10);

/// What to do with a profile that is damaged, or is from a newer release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Refuse,
    /// Keep it under another name, and start a new one.
    SetAside,
}

/// Fails now if [`save`] would fail later.
pub(crate) fn check_writable(path: &Path, unreadable: Unreadable) -> Result<(), Error> {
    let _lock = Lock::take(path, PATIENCE)?;
    if unreadable == Unreadable::Refuse { Profile::load(path).map(drop).map_err(refusal) } else { Ok(()) }
}

/// Puts `entry` in the profile at `path`. Returns the new name of an unreadable profile that was set aside.
pub(crate) fn save(path: &Path, entry: &Entry, unreadable: Unreadable) -> Result<Option<PathBuf>, Error> {
    let lock = Lock::take(path, PATIENCE)?;
    let (profile, aside) = match Profile::load(path) {
        Ok(profile) => (profile.unwrap_or_default(), None),
        Err(error) if unreadable == Unreadable::Refuse => return Err(refusal(error)),
        Err(_) => {
            let mut names = (1..).map(|number| suffixed(&lock.target, &format!(".old{number}")));
            (Profile::default(), names.find(|name| !name.exists()))
        }
    };
    lock.commit(&profile.with(entry), aside.as_deref()).map_err(|error| cannot_write(path, &error))?;
    Ok(aside)
}

pub(super) struct Lock {
    file: Option<File>,
    /// `None` once the file has been renamed, as the name may be another writer's by then.
    name: Option<PathBuf>,
    target: PathBuf,
}

impl Lock {
    pub(super) fn take(path: &Path, patience: Duration) -> Result<Self, Error> {
        // Following a symbolic link replaces its target and keeps the link.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        if target.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(Error::profile(path, "cannot write the profile: it is not a regular file"));
        }
        fs::create_dir_all(target.parent().unwrap_or(&target)).map_err(|error| cannot_write(path, &error))?;
        let name = suffixed(&target, ".lock");
        let last_change = || name.metadata().and_then(|lock| lock.modified()).ok();
        let (mut seen, mut start) = (last_change(), Instant::now());
        loop {
            // However many writers come first, the lock is not stale while it passes from one to the next.
            let changed = last_change();
            if changed != seen {
                (seen, start) = (changed, Instant::now());
            }
            match File::create_new(&name) {
                Ok(file) => return Ok(Self { file: Some(file), name: Some(name), target }),
                Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                    return Err(cannot_write(path, &error));
                }
                Err(_) if start.elapsed() < patience => std::thread::sleep(Duration::from_millis(5)),
                Err(_) => {
                    let problem =
                        format!("the profile is locked; if no tuning is running, remove {}", name.display());
                    return Err(Error::profile(path, problem));
                }
            }
        }
    }

    fn commit(mut self, text: &str, aside: Option<&Path>) -> io::Result<()> {
        if let Some(mut file) = self.file.take() {
            if let Ok(old) = self.target.metadata() {
                file.set_permissions(old.permissions())?;
            }
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
        }
        aside.map_or(Ok(()), |aside| fs::rename(&self.target, aside))?;
        self.name.iter().try_for_each(|name| fs::rename(name, &self.target))?;
        self.name = None;
        Ok(())
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Windows cannot remove an open file.
        self.file = None;
        if let Some(name) = &self.name {
            let _ = fs::remove_file(name);
        }
    }
}

fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn refusal(mut error: Error) -> Error {
    if let Error::Profile { problem, .. } = &mut error {
        *problem +=
            "; it is left as it is: mend it, or let `phasetree tune --force` rename it and start anew";
    }
    error
}

fn cannot_write(path: &Path, error: &io::Error) -> Error {
    Error::profile(path, format!("cannot write the profile: {error}; set PHASETREE_PROFILE to another file"))
}
