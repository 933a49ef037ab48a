//! Reducing on the workers, as they finish their tiles.

use std::fmt;
use std::ops::Range;

use super::Reducer;
use super::partial::reduce_in_order;
use super::tree::{self, ReductionTree};
use crate::phase::slots::left_of;

/// The most tiles that the default grain makes. Up to here a unit is one tile, so homes are as in any phase.
const MOST_UNITS: usize = 4096;
/// Larger results are kept off the stack, where each level of a recursion would hold several.
const MOST_BYTES_ON_STACK: usize = 512;

/// The reducer for a combiner that any thread may call. A phase is always one wave.
pub struct OnWorkers<R, G> {
    tree: ReductionTree<R>,
    tiles: usize,
    /// A unit is a subtree of `1 << unit_shift` tiles.
    unit_shift: u32,
    combine: G,
}

impl<R, G> OnWorkers<R, G> {
    /// It has no tiles until it is [resized](Reducer::resize).
    #[inline]
    pub(crate) fn new(combine: G) -> Self {
        Self { tree: ReductionTree::none(), tiles: 0, unit_shift: 0, combine }
    }
}

impl<R: Send, G: Fn(R, R) -> R + Sync> Reducer<R> for OnWorkers<R, G> {
    #[inline]
    fn resize(&mut self, tiles: usize, workers: usize) {
        (self.tiles, self.unit_shift) = (tiles, tree::unit_shift(tiles, MOST_UNITS.max(8 * workers)));
        // The old nodes are given back first, so that the new tree can have them.
        self.tree = ReductionTree::none();
        self.tree = ReductionTree::new(tiles.div_ceil(1 << self.unit_shift), workers);
    }

    #[inline]
    fn units(&self) -> usize {
        self.tree.units()
    }

    #[inline]
    fn tiles(&self, units: Range<usize>) -> Range<usize> {
        tree::items_of(units, self.unit_shift, self.tiles)
    }

    #[inline]
    unsafe fn run_batch(&self, units: Range<usize>, step: impl Fn(usize) -> Option<R>) {
        let subtree = |units| reduce_subtree(self.tiles(units), &step, &self.combine);
        // SAFETY: the caller gives each unit of the wave to one call.
        unsafe { self.tree.add(units, subtree, &self.combine) };
    }

    #[inline]
    unsafe fn collect(&self) -> Option<R> {
        // SAFETY: every unit has been added, before this call.
        Some(unsafe { self.tree.finish(&self.combine) })
    }

    #[inline]
    unsafe fn close(&mut self) {
        // SAFETY: no phase is half done.
        unsafe { self.tree.close() };
    }
}

/// Runs the tiles of one subtree in order, and combines their results. It ends at the first `None`.
fn reduce_subtree<R>(
    tiles: Range<usize>,
    step: &impl Fn(usize) -> Option<R>,
    combine: &impl Fn(R, R) -> R,
) -> Option<R> {
    if tiles.len() == 1 {
        step(tiles.start)
    } else if size_of::<R>() > MOST_BYTES_ON_STACK {
        reduce_in_order(tiles, step, combine)
    } else {
        let middle = tiles.start + left_of(tiles.len());
        let left = reduce_subtree(tiles.start..middle, step, combine)?;
        Some(combine(left, reduce_subtree(middle..tiles.end, step, combine)?))
    }
}

impl<R, G> fmt::Debug for OnWorkers<R, G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnWorkers").field("tiles", &self.tiles).finish_non_exhaustive()
    }
}
