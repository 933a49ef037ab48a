//! A reduction that takes its values one at a time.

use std::ops::Range;

use crate::phase::slots::Slots;

/// Reduces the values of `indices`, at least one, without recursion. It ends at the first `None`.
pub(crate) fn reduce_in_order<T>(
    indices: Range<usize>,
    value: impl Fn(usize) -> Option<T>,
    combine: &impl Fn(T, T) -> T,
) -> Option<T> {
    let mut partial = Partial::new(indices.len());
    for index in indices {
        partial.push(value(index)?, combine);
    }
    partial.finish(combine)
}

/// The reduction of the values pushed so far. It holds one subtree for each bit that is set in their number.
pub(super) struct Partial<T> {
    /// Slot `level` holds a subtree of `1 << level` values if that bit of `count` is set.
    subtrees: Slots<T>,
    count: usize,
    capacity: usize,
}

impl<T> Partial<T> {
    /// Room for `capacity` values, at least one.
    pub(super) fn new(capacity: usize) -> Self {
        Self { subtrees: Slots::new(capacity.ilog2() as usize + 1), count: 0, capacity }
    }

    #[inline]
    pub(super) fn push(&mut self, mut value: T, mut combine: impl FnMut(T, T) -> T) {
        let (count, levels) = (self.count + 1, self.count.trailing_ones() as usize);
        assert!(count <= self.capacity);
        for level in 0..levels {
            value = combine(self.take(level), value);
        }
        // SAFETY: `1 << levels` is at most the capacity, so there is such a slot, and `&mut self` excludes others.
        unsafe { self.subtrees.put(levels, value) };
        self.count = count;
    }

    /// The reduction of all the values, if there were any. It leaves none behind.
    pub(super) fn finish(&mut self, mut combine: impl FnMut(T, T) -> T) -> Option<T> {
        let mut right = None;
        while self.count > 0 {
            let left = self.take(self.count.trailing_zeros() as usize);
            right = Some(match right {
                Some(right) => combine(left, right),
                None => left,
            });
        }
        right
    }

    #[inline]
    fn take(&mut self, level: usize) -> T {
        assert!(self.count >> level & 1 == 1);
        self.count ^= 1 << level;
        // SAFETY: the bit was set, so the slot holds a value, and `&mut self` excludes other threads.
        unsafe { self.subtrees.take(level) }
    }
}
