//! What can go wrong in reading, setting up or running a simulation.

use std::io;
use std::path::{Path, PathBuf};

/// Why a simulation could not be read, set up or run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be opened or read.
    #[error("cannot read {}: {cause}", file.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        file: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
    /// A line is malformed, or asks for something that is not supported.
    #[error("{}line {line}: {problem}", prefix(file.as_deref()))]
    #[non_exhaustive]
    Format {
        /// The file, if the text came from one.
        file: Option<PathBuf>,
        /// The line, counted from 1.
        line: usize,
        /// What is wrong there.
        problem: String,
    },
    /// The file gives no periodic box, so the caller has to.
    #[error("{}line {line}: {problem}", prefix(file.as_deref()))]
    #[non_exhaustive]
    NoBox {
        /// The file, if the text came from one.
        file: Option<PathBuf>,
        /// The line where a box would stand, counted from 1.
        line: usize,
        /// What stands there instead.
        problem: String,
    },
    /// A setting or the starting state cannot be used.
    #[error("{problem}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong, and what would be right.
        problem: String,
    },
    /// The integration became unstable.
    #[error("the run blew up at step {step}: {problem}")]
    #[non_exhaustive]
    BlewUp {
        /// The step that could not be finished.
        step: u64,
        /// The id of the particle, or the number of the body, at fault.
        particle: u64,
        /// What it did, and the way out.
        problem: String,
    },
}

fn prefix(file: Option<&Path>) -> String {
    file.map(|file| format!("{} ", file.display())).unwrap_or_default()
}

impl Error {
    pub(crate) fn invalid(problem: impl Into<String>) -> Self {
        Self::Invalid { problem: problem.into() }
    }

    pub(crate) fn at(line: usize, problem: impl Into<String>) -> Self {
        Self::Format { file: None, line, problem: problem.into() }
    }

    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        match &mut self {
            Self::Format { file, .. } | Self::NoBox { file, .. } => *file = Some(path.into()),
            Self::Invalid { problem } => *problem = format!("{}: {problem}", path.display()),
            Self::Read { .. } | Self::BlewUp { .. } => {}
        }
        self
    }
}

/// `value`, if it is finite and above zero.
pub(crate) fn positive(name: &str, value: f64) -> Result<f64, Error> {
    if value > 0.0 && value.is_normal() {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} must be a finite number above 0, not {value:?}")))
}

/// `value`, if it is finite and not zero.
pub(crate) fn not_zero(name: &str, value: f64) -> Result<f64, Error> {
    if value.is_normal() {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} must be a finite number other than 0, not {value:?}")))
}

/// `value`, if it is finite and not below zero.
pub(crate) fn not_negative(name: &str, value: f64) -> Result<f64, Error> {
    if value >= 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} must be a finite number from 0 up, not {value:?}")))
}

/// Refuses `what` if the operating system would not grant it `bytes`, before any of them is touched.
pub(crate) fn fits_in_memory(what: impl std::fmt::Display, bytes: f64) -> Result<(), Error> {
    let mut trial = Vec::<u8>::new();
    let granted = trial.try_reserve_exact(bytes as usize).is_ok();
    // An allocation that is never used may be optimised away, and then always succeeds.
    std::hint::black_box(&trial);
    if granted {
        return Ok(());
    }
    Err(Error::invalid(format!("{what} would need {:.0} GB, more memory than there is", bytes / 1e9)))
}
