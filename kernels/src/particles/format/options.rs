//! What the caller adds to a file.

use crate::particles::Units;

/// What the caller adds to a file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    pub(super) lengths: Option<[f64; 3]>,
    pub(super) frame: Option<usize>,
    pub(super) units: Option<Units>,
}

impl ReadOptions {
    /// Gives the box these side lengths, whether or not the file has any.
    pub fn with_box(self, lengths: Option<[f64; 3]>) -> Self {
        Self { lengths, ..self }
    }

    /// Reads this frame of a trajectory, counted from 0. `None` reads the last, as ASE does.
    pub fn with_frame(self, frame: Option<usize>) -> Self {
        Self { frame, ..self }
    }

    /// Says which units the file is in. Nothing is converted, so a file that names others is an error.
    pub fn with_units(self, units: Option<Units>) -> Self {
        Self { units, ..self }
    }
}
