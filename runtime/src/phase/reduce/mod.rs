//! How the results of a phase's tiles become one.
//!
//! Every reduction has one shape, which depends on the number of values alone: values 0 and 1 are combined, then
//! 2 and 3, then those two results, and so on, with the earlier value as the first argument. A *subtree* is a
//! run of values that this shape combines into one. The reducers differ only in who calls the combiner.
//!
//! | reducer | combiner | called by |
//! |---|---|---|
//! | [`OnCaller`] | `FnMut` | the calling thread, once the tiles have run |
//! | [`OnWorkers`] | `Fn + Sync` | whoever finishes the later of two sibling subtrees |
//! | [`NoResults`] | none | |
//!
//! [`UntilError`] wraps any of them for tiles that can fail.

mod node;
mod on_caller;
mod on_workers;
mod partial;
pub(crate) mod tree;
mod until_error;

use std::ops::Range;

pub use on_caller::OnCaller;
pub use on_workers::OnWorkers;
pub(crate) use partial::reduce_in_order;
pub use until_error::UntilError;

/// Collects the results `R` of the tiles of one phase after another.
///
/// A phase is one or more *waves*. For each, the pool runs [`units`](Self::units) units, passing every batch to
/// [`run_batch`](Self::run_batch), and then [`collect`](Self::collect) is called. After a panic, drop the reducer.
///
/// It is public only because the signatures of [`Run`](crate::Run) lead to it. Users cannot name it.
pub trait Reducer<R>: Sync {
    /// Prepares for phases of `tiles` tiles, at least one.
    fn resize(&mut self, tiles: usize, workers: usize);

    /// The number of units in the next wave.
    fn units(&self) -> usize;

    /// The tiles of some units of the next wave. Over a phase, the units cover each tile exactly once.
    fn tiles(&self, units: Range<usize>) -> Range<usize>;

    /// Calls `step` once for each tile of `units`, in order, and keeps the results. A `None` ends the batch, and
    /// the wave can then not be collected.
    ///
    /// # Safety
    /// `units` are of the open wave, and no other call in this wave has any of them.
    unsafe fn run_batch(&self, units: Range<usize>, step: impl Fn(usize) -> Option<R>);

    /// Ends a wave. If it was the last, gives the phase's result and is ready for the next phase.
    ///
    /// # Safety
    /// Every unit of the wave has been run without a panic or a `None`, before this call. For [`OnCaller`], this is the
    /// thread that made the reducer.
    unsafe fn collect(&self) -> Option<R>;

    /// Says that no results are left, which makes dropping cheaper.
    ///
    /// # Safety
    /// No phase is half done, and the reducer is not used again unless it is resized.
    #[inline]
    unsafe fn close(&mut self) {}
}

/// The reducer of tiles that return nothing.
#[derive(Debug, Default)]
pub struct NoResults {
    tiles: usize,
}

impl Reducer<()> for NoResults {
    #[inline]
    fn resize(&mut self, tiles: usize, _: usize) {
        self.tiles = tiles;
    }

    #[inline]
    fn units(&self) -> usize {
        self.tiles
    }

    #[inline]
    fn tiles(&self, units: Range<usize>) -> Range<usize> {
        units
    }

    #[inline(always)]
    unsafe fn run_batch(&self, mut units: Range<usize>, step: impl Fn(usize) -> Option<()>) {
        units.try_for_each(step);
    }

    #[inline]
    unsafe fn collect(&self) -> Option<()> {
        Some(())
    }
}

/// Frees the buffers that this thread keeps for its next phases.
pub(super) fn free_spare_buffers() {
    super::slots::free_spare();
    tree::free_spare();
}
