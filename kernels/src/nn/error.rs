//! The one error of this module.

use std::fmt;

/// Why a file, a layer or an input was refused. The message names the cause and the place.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
}

impl Error {
    /// An error with this message, for [`Layer::connect`](super::Layer::connect).
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into() }
    }

    /// Puts the file, node or layer where it happened in front.
    pub(super) fn at(self, place: impl fmt::Display) -> Self {
        Self::new(format!("{place}: {}", self.message))
    }
}

/// Returns an [`Error`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::nn::Error::new(format!($($message)+)))
    };
}
pub(super) use refuse;
