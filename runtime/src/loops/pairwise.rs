//! One thread's [reduction](crate::phase::reduce) of many cheap values, about as fast as a loop in any order.
//!
//! Blocks of a fixed size are straight code, whose operations do not wait for each other and can be vectorised. The
//! compiler unrolls and inlines them only as far as the closures are small.

use std::mem::{MaybeUninit, needs_drop};

use crate::phase::reduce::reduce_in_order;

/// Larger values would take too much of the stack, and cost more to combine than to keep track of.
const MOST_BYTES: usize = 256;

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
    while len - done.count >= 64 {
        done.push::<6>(block_64(done.count, &value, combine)?, combine);
    }
    while len - done.count >= 16 {
        done.push::<4>(block_16(done.count, &value, combine)?, combine);
    }
    while len - done.count >= 4 {
        done.push::<2>(block_4(done.count, &value, combine)?, combine);
    }
    while len > done.count {
        done.push::<0>(value(done.count)?, combine);
    }
    done.finish(combine)
}

#[inline]
fn block_4<T>(first: usize, value: &impl Fn(usize) -> Option<T>, combine: &impl Fn(T, T) -> T) -> Option<T> {
    let left = combine(value(first)?, value(first + 1)?);
    Some(combine(left, combine(value(first + 2)?, value(first + 3)?)))
}

#[inline]
fn block_16<T>(first: usize, value: &impl Fn(usize) -> Option<T>, combine: &impl Fn(T, T) -> T) -> Option<T> {
    block_4(0, &|quarter| block_4(first + 4 * quarter, value, combine), combine)
}

/// Its first two levels are a loop, which the compiler vectorises where straight code would stay scalar.
#[inline(always)]
fn block_64<T>(first: usize, value: &impl Fn(usize) -> Option<T>, combine: &impl Fn(T, T) -> T) -> Option<T> {
    let mut fours = [const { MaybeUninit::uninit() }; 16];
    for (index, four) in fours.iter_mut().enumerate() {
        four.write(block_4(first + 4 * index, value, combine)?);
    }
    // SAFETY: all sixteen have been written, and `block_16` asks for each once.
    block_16(0, &|index| Some(unsafe { fours[index].assume_init_read() }), combine)
}

/// The reduction of the first `count` values, of a type that has no destructor.
struct PlainSubtrees<'r, T> {
    /// Holds a subtree of `1 << level` values for each bit that is set in `count`.
    by_level: &'r mut [MaybeUninit<T>; usize::BITS as usize],
    count: usize,
}

impl<T> PlainSubtrees<'_, T> {
    /// Adds the subtree of the next `1 << LEVEL` values. No smaller one may have been added before.
    #[inline(always)]
    fn push<const LEVEL: usize>(&mut self, mut subtree: T, combine: &impl Fn(T, T) -> T) {
        let (before, mut level) = (self.count, LEVEL);
        while before >> level & 1 == 1 {
            // SAFETY: the level's bit is set, and the addition below clears it.
            subtree = combine(unsafe { self.by_level[level].assume_init_read() }, subtree);
            level += 1;
        }
        self.by_level[level].write(subtree);
        self.count = before + (1 << LEVEL);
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
