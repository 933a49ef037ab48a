//! The file of tuned settings, with an entry for each machine and number of workers.

mod format;
mod save;
#[cfg(test)]
mod tests;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub(crate) use save::{Unreadable, check_writable, save};

use super::choices::{Choices, Variables};
use crate::Error;
use crate::topology::text;

/// The settings that tuning found for one machine and number of workers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) machine: String,
    pub(crate) workers: usize,
    /// Only fan-outs, the release style, the spin time and the cache.
    pub(crate) choices: Choices,
}

impl Entry {
    /// A name that was pasted from a web page may have other kinds of space.
    fn is_for(&self, machine: &str, workers: usize) -> bool {
        self.workers == workers && self.machine.split_whitespace().eq(machine.split_whitespace())
    }
}

/// A profile that has been read and found whole.
#[derive(Debug, Default)]
pub(crate) struct Profile {
    text: String,
    entries: Vec<Entry>,
}

impl Profile {
    /// `None` if there is no such file.
    pub(crate) fn load(path: &Path) -> Result<Option<Self>, Error> {
        let fail = |problem: String| Error::profile(path, problem);
        match path.metadata() {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(None);
            }
            Ok(found) if found.is_dir() => {
                return Err(fail("the profile must be a file, not a folder".into()));
            }
            // Such as /dev/null. Reading a pipe could block.
            Ok(found) if !found.is_file() => return Ok(None),
            _ => {}
        }
        let text = text::read(path).map_err(|error| fail(format!("cannot read the profile: {error}")))?;
        Ok(Some(Self { entries: format::parse(&text).map_err(fail)?, text }))
    }

    pub(crate) fn entry(&self, machine: &str, workers: usize) -> Option<&Choices> {
        self.entries.iter().find(|entry| entry.is_for(machine, workers)).map(|entry| &entry.choices)
    }
}

/// The profile in the user's configuration folder, if there is such a folder.
pub(super) fn default_path(variables: Variables<'_>) -> Option<PathBuf> {
    let folder = |name| variables(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let below_home = if cfg!(target_os = "macos") { "Library/Application Support" } else { ".config" };
    let configuration = if cfg!(windows) {
        folder("APPDATA")
    } else {
        folder("XDG_CONFIG_HOME").or_else(|| Some(folder("HOME")?.join(below_home)))
    };
    Some(configuration?.join("phasetree").join("profile.toml"))
}
