//! One thread's [reduction](crate::phase::reduce) of many cheap values, about as fast as a loop in any order.
//!
//! Blocks of a fixed size are straight code, whose operations do not wait for each other and can be vectorised. The
//! compiler unrolls and inlines them only as far as the closures are small.

use std::mem::{MaybeUninit, needs_drop};

use crate::phase::reduce::reduce_in_order;

/// Larger values would take too much of the stack, and cost more to combine than to keep track of.
const MOST_BYTES: usize = 256;
/// Enough for the cost of starting a loop over blocks to vanish.
const MOST_BLOCKS: usize = 64;

/// Reduces the values below `len`, at least one. It asks for each once and in order, and ends at the first `None`.
#[inline(always)]
pub(super) fn pairwise<T>(
    len: usize,
    value: impl Fn(usize) -> Option<T>,
    combine: &impl Fn(T, T) -> T,
) -> Option<T> {
    // The blocks would leak their values at a panic or a `None`.
    if needs_drop::<T>() || size_of::<T>() > MOST_BYTES {
        return reduce_in_order(0..len, value, combine);
    }
    let mut room = [const { MaybeUninit::uninit() }; _];
    let mut done = PlainSubtrees { by_level: &mut room, count: 0 };
    while len - done.count >= 16 {
        let blocks = 1 << ((len - done.count) / 16).min(MOST_BLOCKS).ilog2();
        done.push(16 * blocks, blocks_of_16(done.count, blocks, &value, combine)?, combine);
    }
    while len - done.count >= 4 {
        done.push(4, block_4(done.count, &value, combine)?, combine);
    }
    while len > done.count {
        done.push(1, value(done.count)?, combine);
    }
    done.finish(combine)
}

#[inline]
fn block_4<T>(first: usize, value: &impl Fn(usize) -> Option<T>, combine: &impl Fn(T, T) -> T) -> Option<T> {
    let left = combine(value(first)?, value(first + 1)?);
    Some(combine(left, combine(value(first + 2)?, value(first + 3)?)))
}

/// The reduction of `blocks` blocks of 16 values. `blocks` is a power of two, at most [`MOST_BLOCKS`].
///
/// The compiler reorders the loads within a block. With larger blocks, that defeats the processor's prefetching.
#[inline(always)]
fn blocks_of_16<T>(
    first: usize,
    mut blocks: usize,
    value: &impl Fn(usize) -> Option<T>,
    combine: &impl Fn(T, T) -> T,
) -> Option<T> {
    let mut subtrees = [const { MaybeUninit::uninit() }; MOST_BLOCKS];
    for (block, subtree) in subtrees[..blocks].iter_mut().enumerate() {
        let quarter = |quarter: usize| block_4(first + 16 * block + 4 * quarter, value, combine);
        let left = combine(quarter(0)?, quarter(1)?);
        subtree.write(combine(left, combine(quarter(2)?, quarter(3)?)));
    }
    while blocks > 1 {
        blocks /= 2;
        for pair in 0..blocks {
            // SAFETY: the last pass wrote twice as many subtrees, and this one reads each once before it overwrites it.
            let [left, right] =
                [2 * pair, 2 * pair + 1].map(|index| unsafe { subtrees[index].assume_init_read() });
            subtrees[pair].write(combine(left, right));
        }
    }
    // SAFETY: the last pass wrote one subtree.
    Some(unsafe { subtrees[0].assume_init_read() })
}

/// The reduction of the first `count` values, of a type that has no destructor.
struct PlainSubtrees<'r, T> {
    /// Holds a subtree of `1 << level` values for each bit that is set in `count`.
    by_level: &'r mut [MaybeUninit<T>; usize::BITS as usize],
    count: usize,
}

impl<T> PlainSubtrees<'_, T> {
    /// Adds the subtree of the next `size` values, a power of two. No smaller one may have been added before.
    #[inline(always)]
    fn push(&mut self, size: usize, mut subtree: T, combine: &impl Fn(T, T) -> T) {
        let (before, mut level) = (self.count, size.ilog2() as usize);
        while before >> level & 1 == 1 {
            // SAFETY: the level's bit is set, and the addition below clears it.
            subtree = combine(unsafe { self.by_level[level].assume_init_read() }, subtree);
            level += 1;
        }
        self.by_level[level].write(subtree);
        self.count = before + size;
    }

    #[inline(always)]
    fn finish(mut self, combine: &impl Fn(T, T) -> T) -> Option<T> {
        let mut right = self.pop()?;
        while let Some(left) = self.pop() {
            right = combine(left, right);
        }
        Some(right)
    }

    /// The last subtree, which is the smallest.
    #[inline(always)]
    fn pop(&mut self) -> Option<T> {
        let subtree = self.by_level.get(self.count.trailing_zeros() as usize)?;
        self.count &= self.count - 1;
        // SAFETY: the level's bit was set, and has just been cleared.
        Some(unsafe { subtree.assume_init_read() })
    }
}
