//! The error that gives exit status 2.

use std::fmt;

/// Options that do not go together, in a way that clap cannot see.
#[derive(Debug)]
pub struct Misuse(String);

impl Misuse {
    pub fn new(problem: impl Into<String>) -> Self {
        Self(problem.into())
    }
}

impl fmt::Display for Misuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misuse {}
