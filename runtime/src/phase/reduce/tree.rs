//! The tree in which workers combine their results, with no thread ever waiting for another.
//!
//! 1. A worker cuts its batch of units into the largest subtrees that it holds, and reduces each by itself.
//! 2. Two sibling subtrees meet at the [`ReductionNode`] numbered by the unit where the right one starts. Each writes its
//!    value to its own side of the node, and then swaps the node's state. The first to swap is done. The second
//!    takes both values, combines them, and goes on to the parent's node in the same way.
//! 3. The climb ends at the *tops*: subtrees of one size that are few enough for one thread to read together.
//!    Fetching their cache lines at once is faster than climbing the last levels one transfer at a time.
//! 4. When the phase has ended, whoever leads it combines the tops.
//!
//! So a worker touches a number of nodes that grows with the logarithm of the units, each node has two users,
//! and a value stays alive only until its sibling is ready. A finished tree leaves every node empty, so the
//! nodes serve the next tree without being reset.

use std::cell::Cell;
use std::mem;
use std::ops::Range;

use super::node::{ReductionNode, Side};
use crate::phase::slots::{drop_each, left_of};
use crate::sync::{UnsafeCell, per_thread, prefetch};

/// About as many cache lines as a core can be fetching at one time.
const MOST_TOPS: usize = 16;

per_thread! {
    /// Empty nodes for this thread's next tree.
    static SPARE: Cell<Vec<ReductionNode>> = Cell::new(Vec::new());
}

/// The least `log` for which `1 << log` is at least `number`.
#[inline]
pub(crate) fn ceil_log(number: usize) -> u32 {
    usize::BITS - number.saturating_sub(1).leading_zeros()
}

/// The least `shift` that cuts `items` into at most `most_units` units of `1 << shift` items.
#[inline]
pub(crate) fn unit_shift(items: usize, most_units: usize) -> u32 {
    if items <= most_units { 0 } else { ((items - 1) / most_units).ilog2() + 1 }
}

/// The items of `units`, if `len` items are cut into units of `1 << shift`.
#[inline]
pub(crate) fn items_of(units: Range<usize>, shift: u32, len: usize) -> Range<usize> {
    let edge = |unit: usize| if unit > len >> shift { len } else { unit << shift };
    edge(units.start)..edge(units.end)
}

/// Frees the nodes that this thread keeps.
pub(super) fn free_spare() {
    let _ = SPARE.try_with(Cell::take);
}

/// A reduction of `units` values of type `T`, for one phase after another. Values left in it are dropped with it.
pub(crate) struct ReductionTree<T> {
    /// At least one for each unit. They hold only values of type `T`. A top is kept in the node where it starts,
    /// at which no smaller subtrees meet.
    nodes: Vec<ReductionNode>,
    units: usize,
    /// The number of units in a top, a power of two.
    top_size: usize,
    /// The result, if one batch had all the units. Then no node is touched.
    whole: UnsafeCell<Option<T>>,
}

// SAFETY: a shared reference only moves values between threads, and the protocol gives each one user at a time.
unsafe impl<T: Send> Sync for ReductionTree<T> {}

impl<T> ReductionTree<T> {
    /// A tree of no units, which holds no memory.
    #[inline]
    pub(crate) fn none() -> Self {
        Self { nodes: Vec::new(), units: 0, top_size: 1, whole: UnsafeCell::new(None) }
    }

    /// A tree of at least one unit.
    #[inline]
    pub(crate) fn new(units: usize, workers: usize) -> Self {
        let mut nodes = SPARE.try_with(Cell::take).unwrap_or_default();
        if nodes.len() < units {
            nodes = ReductionNode::empty_nodes(units);
        }
        // Values that own memory take long to combine, so all of that is left to the workers.
        let tops = if ReductionNode::must_drop::<T>() { 1 } else { workers.min(MOST_TOPS) };
        let top_size = 1 << ceil_log(units).saturating_sub(ceil_log(tops));
        Self { nodes, units, top_size, whole: UnsafeCell::new(None) }
    }

    #[inline]
    pub(crate) fn units(&self) -> usize {
        self.units
    }

    /// Adds a batch. `subtree` is called for consecutive runs of its units and gives the reduction of each. If it
    /// gives `None`, the rest of the batch is left out, and the tree can only be dropped.
    ///
    /// # Safety
    /// `units` are below [`units`](Self::units), and none is added twice before [`finish`](Self::finish).
    #[inline]
    pub(crate) unsafe fn add(
        &self,
        units: Range<usize>,
        subtree: impl Fn(Range<usize>) -> Option<T>,
        combine: &impl Fn(T, T) -> T,
    ) {
        if units.len() == self.units {
            let value = subtree(units);
            // SAFETY: this call has all the units, so there is no other.
            return self.whole.with_mut(|whole| unsafe { *whole = value });
        }
        let mut start = units.start;
        while start < units.end {
            let size = self.largest_subtree(start..units.end);
            let end = (start + size).min(self.units);
            let Some(value) = subtree(start..end) else { return };
            // SAFETY: this is a subtree, and the caller adds each of its units once.
            unsafe { self.climb(start, size, value, combine) };
            start = end;
        }
    }

    /// The size of the largest subtree that starts `units` and lies within them and within a top. The last subtree
    /// of each level has that level's size here, although it may have fewer units.
    #[inline]
    fn largest_subtree(&self, units: Range<usize>) -> usize {
        let aligned = 1 << (units.start | self.top_size).trailing_zeros();
        if units.end == self.units { aligned } else { aligned.min(1 << units.len().ilog2()) }
    }

    /// Carries the value of the subtree of `size` units at `start` up for as long as it finds its sibling ready.
    ///
    /// # Safety
    /// None of the subtree's units has been added before.
    #[inline]
    unsafe fn climb(&self, mut start: usize, mut size: usize, mut value: T, combine: &impl Fn(T, T) -> T) {
        while size < self.top_size {
            let (side, middle) =
                if start & size == 0 { (Side::Left, start + size) } else { (Side::Right, start) };
            // The last subtree of a level may have no sibling.
            if middle < self.units {
                // SAFETY: only this subtree and its sibling meet at this node, each once and on its own side.
                let Some((left, right)) = (unsafe { self.nodes[middle].meet(side, value) }) else { return };
                value = combine(left, right);
            }
            (start, size) = (middle - size, 2 * size);
        }
        // SAFETY: only this top uses the node where it starts.
        unsafe { self.nodes[start].keep(value) };
    }

    /// The reduction of all the units. It leaves the tree ready for them to be added again.
    ///
    /// # Safety
    /// Every unit has been added without a panic or a `None`, before this call.
    #[inline]
    pub(crate) unsafe fn finish(&self, combine: &impl Fn(T, T) -> T) -> T {
        // SAFETY: no batch is being added, so nobody else uses the cell. It is not written unless it is full.
        if self.whole.with(|whole| unsafe { (*whole).is_some() }) {
            // SAFETY: no batch is being added, so nobody else uses the cell.
            return self.whole.with_mut(|whole| unsafe { (*whole).take() }).expect("it is full");
        }
        self.nodes[..self.units]
            .iter()
            .step_by(self.top_size)
            .for_each(|top| prefetch(std::ptr::from_ref(top).cast::<u8>()));
        // SAFETY: all units have been added in parts, so every top is in its node.
        unsafe { self.combine_tops(0..self.units.div_ceil(self.top_size), combine) }
    }

    /// # Safety
    /// Each of `tops` is in its node, and no other thread is using those.
    unsafe fn combine_tops(&self, tops: Range<usize>, combine: &impl Fn(T, T) -> T) -> T {
        // SAFETY: the calls divide the caller's tops between them, so each is taken once.
        unsafe {
            let take = |top: usize| self.nodes[top * self.top_size].take_kept();
            match tops.len() {
                1 => take(tops.start),
                2 => combine(take(tops.start), take(tops.start + 1)),
                count => {
                    let middle = tops.start + left_of(count);
                    let left = self.combine_tops(tops.start..middle, combine);
                    combine(left, self.combine_tops(middle..tops.end, combine))
                }
            }
        }
    }

    /// Spares the tree's destructor its search of the nodes for values. The tree has no units afterwards.
    ///
    /// # Safety
    /// Nothing has been added since the tree was made or [`finish`](Self::finish) last returned.
    #[inline]
    pub(crate) unsafe fn close(&mut self) {
        self.units = 0;
    }
}

impl<T> Drop for ReductionTree<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `&mut self` excludes other threads, and the nodes hold only values of type `T`.
        drop_each(self.units, |unit| unsafe { self.nodes[unit].clear::<T>() });
        if !self.nodes.is_empty() {
            let _ = SPARE.try_with(|spare| spare.set(mem::take(&mut self.nodes)));
        }
    }
}
