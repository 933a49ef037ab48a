//! A file that does not have its name yet.
//!
//! On Linux's local file systems a draft is in no folder. It needs a hidden name only for a moment, because a link
//! cannot replace a file and a rename can. Elsewhere it has that name from the start.

use std::fs::File;
use std::io;
use std::path::Path;

use super::hidden::{self, HiddenName};

#[derive(Debug)]
pub(super) enum Draft {
    /// The file is in no folder, and vanishes with the process.
    #[cfg(target_os = "linux")]
    Unnamed,
    Hidden(HiddenName),
}

impl Draft {
    /// A new file that can later become `path`.
    pub(super) fn create(path: &Path) -> io::Result<(File, Self)> {
        hidden::remove_abandoned(path);
        #[cfg(target_os = "linux")]
        if let Some(file) = unnamed::create(path.parent().unwrap_or(path)) {
            return Ok((file, Self::Unnamed));
        }
        let (file, name) = HiddenName::create(path)?;
        Ok((file, Self::Hidden(name)))
    }

    /// Makes `file`, which came with this draft, the file at `path`.
    pub(super) fn name(self, file: &File, path: &Path) -> io::Result<()> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Unnamed => match unnamed::link(file, path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    HiddenName::give(file, path, |name| unnamed::link(file, name))?.rename(file, path)
                }
                linked => linked,
            },
            Self::Hidden(name) => name.rename(file, path),
        }
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    /// `None` where the file system has no such files, or `/proc` is missing.
    pub(super) fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from(0o666)).ok()?);
        descriptor_path(&file).exists().then_some(file)
    }

    /// Gives `file` a `name` that is still free.
    pub(super) fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, descriptor_path(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn descriptor_path(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}
