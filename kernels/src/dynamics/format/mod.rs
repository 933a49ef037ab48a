//! Text and extended XYZ, as far as both simulations read and write them.

pub(crate) mod comment;
pub(crate) mod decode;
pub(crate) mod elements;
pub(crate) mod frame;
pub(crate) mod text;

use std::fmt;

pub(crate) const ATOMIC_WEIGHTS: &str = "the file has no masses, so the masses are atomic weights";
pub(crate) const NO_MASSES: &str = "the file has no masses; each is 1 unless it is set";

/// Values with spaces between them. A real number gets the fewest digits that read back to the same bits.
pub(crate) struct Spaced<'a, T>(pub(crate) &'a [T]);

impl<T: fmt::Debug> fmt::Display for Spaced<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut gaps = std::iter::once("").chain(std::iter::repeat(" "));
        self.0.iter().try_for_each(|value| write!(f, "{}{value:?}", gaps.next().unwrap_or("")))
    }
}
