//! What the caller adds to a file.

use crate::particles::{Boundary, Units};

/// What the caller adds to a file.
///
/// ```
/// use phasetree_kernels::particles::{ReadOptions, System};
/// let options = ReadOptions::default().with_box(Some([8.0; 3])).with_frame(Some(0));
/// let first = System::parse(b"1\nfirst\nAr 1 1 1\n1\nsecond\nAr 2 2 2\n", &options)?;
/// assert_eq!(first.positions(), [[1.0; 3]]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    pub(super) lengths: Option<[f64; 3]>,
    pub(super) frame: Option<usize>,
    pub(super) units: Option<Units>,
    pub(super) dimension: Option<usize>,
    pub(super) boundaries: Option<[Boundary; 3]>,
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

    /// Gives the box 2 or 3 dimensions, in place of what the file says.
    pub fn with_dimension(self, dimension: Option<usize>) -> Self {
        Self { dimension, ..self }
    }

    /// Gives the box these boundaries, in place of the file's. An open axis needs no length.
    pub fn with_boundaries(self, boundaries: Option<[Boundary; 3]>) -> Self {
        Self { boundaries, ..self }
    }

    /// Says which units the file is in. Nothing is converted, so a file that names others is an error.
    pub fn with_units(self, units: Option<Units>) -> Self {
        Self { units, ..self }
    }
}
