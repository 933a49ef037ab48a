//! Why a runtime could not be built, or a call could not finish.

use std::path::PathBuf;
use std::{fmt, io};

/// Why a runtime could not be built, or a call could not finish.
///
/// ```
/// use phasetree::{Error, Runtime};
///
/// let error = Runtime::builder().threads(0).build().unwrap_err();
/// assert!(matches!(error, Error::Setting { .. }));
/// eprintln!("{error}");
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// A setting has a value that cannot be used.
    #[non_exhaustive]
    Setting {
        /// The builder method or environment variable.
        name: &'static str,
        /// What is wrong with the value, and what would be right.
        problem: String,
    },
    /// The description of a machine cannot be read.
    #[non_exhaustive]
    Topology {
        /// The file, folder or text that was read.
        place: String,
        /// What is wrong with it.
        problem: String,
    },
    /// A tuning profile cannot be read or written.
    #[non_exhaustive]
    Profile {
        /// The profile's file.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// The system refused a thread. The threads started before it have been joined.
    #[non_exhaustive]
    Spawn {
        /// The worker that the thread was for.
        worker: usize,
        /// The system's reason.
        source: io::Error,
    },
    /// A member of a team returned while others waited for it at a barrier.
    #[non_exhaustive]
    TeamMemberLeft {
        /// The member that returned.
        worker: usize,
    },
}

impl Error {
    pub(crate) fn setting(name: &'static str, problem: impl Into<String>) -> Self {
        Self::Setting { name, problem: problem.into() }
    }

    pub(crate) fn topology(place: impl fmt::Display, problem: impl Into<String>) -> Self {
        Self::Topology { place: place.to_string(), problem: problem.into() }
    }

    pub(crate) fn profile(path: impl Into<PathBuf>, problem: impl Into<String>) -> Self {
        Self::Profile { path: path.into(), problem: problem.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setting { name, problem } => write!(f, "{name}: {problem}"),
            Self::Topology { place, problem } => write!(f, "{place}: {problem}"),
            Self::Profile { path, problem } => write!(f, "{}: {problem}", path.display()),
            Self::Spawn { worker, .. } => write!(
                f,
                "cannot start the thread of worker {worker}; ask for fewer threads or a smaller stack, \
                 or raise the process's limits"
            ),
            Self::TeamMemberLeft { worker } => write!(
                f,
                "team member {worker} returned while others waited at a barrier; \
                 every member must call barrier() equally often"
            ),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Spawn { source, .. } => Some(source),
            _ => None,
        }
    }
}
