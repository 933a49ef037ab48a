//! Reducing the results of tiles that can fail.

use std::fmt;
use std::ops::Range;

use super::Reducer;
use crate::phase::first_error::FirstError;

/// Reduces the tiles' values with `D`. A phase in which a tile fails gives the lowest such tile's error instead, and
/// skips what it can of the later tiles. No phase may follow that one.
pub struct UntilError<D, E> {
    values: D,
    error: FirstError<E>,
}

impl<D, E> UntilError<D, E> {
    #[inline]
    pub(crate) fn new(values: D) -> Self {
        Self { values, error: FirstError::new() }
    }
}

impl<R, D: Reducer<R>, E: Send> Reducer<Result<R, E>> for UntilError<D, E> {
    #[inline]
    fn resize(&mut self, tiles: usize, workers: usize) {
        self.values.resize(tiles, workers);
    }

    #[inline]
    fn units(&self) -> usize {
        self.values.units()
    }

    #[inline]
    fn tiles(&self, units: Range<usize>) -> Range<usize> {
        self.values.tiles(units)
    }

    #[inline(always)]
    unsafe fn run_batch(&self, units: Range<usize>, step: impl Fn(usize) -> Option<Result<R, E>>) {
        let value =
            |tile| if self.error.is_before(tile) { None } else { self.error.check(tile, step(tile)?) };
        // SAFETY: the two reducers have the same units and waves, so these units come once in its open wave too.
        unsafe { self.values.run_batch(units, value) };
    }

    #[inline]
    unsafe fn collect(&self) -> Option<Result<R, E>> {
        if self.error.has_failed() {
            return Some(Err(self.error.take().expect("no phase follows one that has failed")));
        }
        // SAFETY: the wave has ended, and as no tile has failed, each has given its value.
        unsafe { self.values.collect() }.map(Ok)
    }

    #[inline]
    unsafe fn close(&mut self) {
        if !self.error.has_failed() {
            // SAFETY: every phase has given all its values, and been collected.
            unsafe { self.values.close() };
        }
    }
}

impl<D, E> fmt::Debug for UntilError<D, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UntilError").finish_non_exhaustive()
    }
}
