//! Filling a new vector in parallel, so that a panic or an error drops exactly the values made so far.

use std::marker::PhantomData;
use std::mem::{self, MaybeUninit, needs_drop};
use std::ops::Range;
use std::{ptr, slice};

use super::items::Sequence;
use super::units::{Chunk, Growth, Loop};
use crate::Phases;

/// Owns the values at the start of some slots, until it is forgotten.
pub(super) struct Filled<T> {
    first: *mut T,
    len: usize,
    owns: PhantomData<T>,
}

// SAFETY: it owns its values.
unsafe impl<T: Send> Send for Filled<T> {}

impl<T> Filled<T> {
    /// Owns none of `slots` yet.
    ///
    /// # Safety
    /// `slots` are not used in any other way, and not freed, for as long as the result lives.
    #[inline(always)]
    pub(super) unsafe fn new(slots: &mut [MaybeUninit<T>]) -> Self {
        Self { first: slots.as_mut_ptr().cast(), len: 0, owns: PhantomData }
    }

    /// # Safety
    /// One of the slots is still empty.
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, value: T) {
        // SAFETY: the first `len` slots are full, so the empty one is the next.
        unsafe { self.first.add(self.len).write(value) };
        self.len += 1;
    }

    /// The values of `self` and of `next`, which follow them in `buffer`.
    fn join(self, next: Self, buffer: Buffer<T>) -> Self {
        assert!(self.first.wrapping_add(self.len) == next.first);
        // A pointer made from one's slots may not reach the other's.
        let joined = Self {
            first: buffer.0.with_addr(self.first.addr()),
            len: self.len + next.len,
            owns: PhantomData,
        };
        mem::forget((self, next));
        joined
    }
}

impl<T> Drop for Filled<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: these values were pushed, and nothing else owns them.
        unsafe { ptr::slice_from_raw_parts_mut(self.first, self.len).drop_in_place() };
    }
}

/// The start of a vector's spare capacity, in which each worker writes its own run.
pub(super) struct Buffer<T>(pub(super) *mut T);

// SAFETY: it only moves values into disjoint slots.
unsafe impl<T: Send> Sync for Buffer<T> {}

impl<T> Buffer<T> {
    /// # Safety
    /// `range` is within the capacity, and no other use of the buffer overlaps it while the result is used.
    #[inline(always)]
    pub(super) unsafe fn slots<'b>(self, range: Range<usize>) -> &'b mut [MaybeUninit<T>] {
        // SAFETY: the range is within the allocation, and is the caller's alone.
        unsafe { slice::from_raw_parts_mut(self.0.add(range.start).cast(), range.end - range.start) }
    }
}

impl<T> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Buffer<T> {}

impl<P: Sequence, E: Send> Loop<P, E> {
    /// A vector with a value for each item. `fill` is called with a worker, a chunk and its slots, so that each item
    /// comes once.
    ///
    /// # Safety
    /// `fill` gives the owner of all the slots, having filled them, or else the loop has failed.
    #[inline]
    pub(super) unsafe fn collect<T: Send, F>(mut self, options: &Phases, fill: F) -> Result<Vec<T>, E>
    where
        F: Fn(usize, Chunk<P, E>, &mut [MaybeUninit<T>]) -> Option<Filled<T>> + Copy + Sync,
    {
        let len = self.len();
        let mut values = Vec::with_capacity(len);
        let buffer = Buffer(values.as_mut_ptr());
        let fill_chunk = move |buffer: Buffer<T>, worker, chunk: Chunk<P, E>| {
            // SAFETY: a chunk's items are below the length, and no other chunk has any of them.
            let slots = unsafe { buffer.slots(chunk.range()) };
            fill(worker, chunk, slots)
        };
        let join = move |left: Filled<T>, right| left.join(right, buffer);
        let front = self.start_alone(options, Growth::Eightfold, |before, chunk| {
            let filled = fill_chunk(buffer, 0, chunk)?;
            Some(match before {
                Some(before) => join(before, filled),
                None => filled,
            })
        });
        let owner = if self.is_done() {
            self.into_result().map(|()| front)?
        } else if needs_drop::<T>() {
            // The owners are joined in a tree, which drops those that it holds if the loop does not finish.
            self.reduce_rest(options, front, &join, |worker, chunk| fill_chunk(buffer, worker, chunk))?
        } else {
            self.run(options, move |this, worker, units| {
                // SAFETY: `run` gives each unit that is not done once.
                fill_chunk(buffer, worker, unsafe { this.chunk(units) });
            });
            self.into_result().map(|()| front)?
        };
        mem::forget(owner);
        // SAFETY: nothing has panicked or failed, so every slot is full, and no `Filled` is left to own it.
        unsafe { values.set_len(len) };
        Ok(values)
    }
}
