//! The tasks that a lane starts a phase with, which any lane may claim.

use std::marker::PhantomData;
use std::ops::Range;
use std::{mem, ptr};

use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A buffer of tasks that are moved out a run at a time.
pub(super) struct Offer<T> {
    /// The start of the unclaimed run in the high half, and its end in the low half. Claims need no
    /// ordering: the tasks were written before the phase was published.
    left: AtomicU64,
    /// Its length is 0, so that it frees the memory and drops no task.
    buffer: Vec<T>,
    /// The start of `buffer`, taken when it could be written through.
    tasks: *mut T,
}

// SAFETY: the pointer is into the vector that the offer owns.
unsafe impl<T: Send> Send for Offer<T> {}

// SAFETY: a shared reference only moves each task to one thread.
unsafe impl<T: Send> Sync for Offer<T> {}

/// The end of an offer that a claim takes from.
#[derive(Clone, Copy)]
pub(super) enum End {
    /// The owner takes a third of what is left.
    Front,
    /// Others take half, and run it last to first. If tasks add their neighbours, the two lanes' next lists
    /// then end where they meet, and further claims move that border without making new ones.
    Back,
}

/// Tasks that have been claimed. Those that are not taken are dropped with it.
pub(super) struct Claim<'a, T> {
    tasks: *mut T,
    left: Range<usize>,
    from: End,
    offer: PhantomData<&'a mut [T]>,
}

impl<T> Offer<T> {
    pub(super) fn new() -> Self {
        Self { left: AtomicU64::new(0), buffer: Vec::new(), tasks: ptr::dangling_mut() }
    }

    /// Offers what is in `tasks`, and leaves an empty buffer there.
    #[inline]
    pub(super) fn refill(&mut self, tasks: &mut Vec<T>) {
        let count = u32::try_from(tasks.len()).expect("the board has checked the total");
        self.clear();
        mem::swap(&mut self.buffer, tasks);
        // SAFETY: a shorter length is always valid. `left` now accounts for the tasks.
        unsafe { self.buffer.set_len(0) };
        self.tasks = self.buffer.as_mut_ptr();
        self.left.store(count.into(), Relaxed);
    }

    /// Drops the tasks that nobody has claimed.
    #[inline]
    pub(super) fn clear(&mut self) {
        while self.claim(End::Back, usize::MAX).is_some() {}
    }

    /// Takes between one task and `most`.
    #[inline]
    pub(super) fn claim(&self, from: End, most: usize) -> Option<Claim<'_, T>> {
        let mut word = self.left.load(Relaxed);
        loop {
            let (start, end) = ((word >> 32) as usize, word as u32 as usize);
            if start == end {
                return None;
            }
            let (left, rest) = match from {
                End::Front => {
                    let count = (end - start).div_ceil(3).min(most);
                    (start..start + count, word + ((count as u64) << 32))
                }
                End::Back => {
                    let count = (end - start).div_ceil(2).min(most);
                    (end - count..end, word - count as u64)
                }
            };
            match self.left.compare_exchange(word, rest, Relaxed, Relaxed) {
                Ok(_) => {
                    return Some(Claim { tasks: self.tasks, left, from, offer: PhantomData });
                }
                Err(now) => word = now,
            }
        }
    }
}

impl<T> Drop for Offer<T> {
    fn drop(&mut self) {
        self.clear();
    }
}

impl<T> Claim<'_, T> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.left.len()
    }
}

impl<T> Iterator for Claim<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        let index = match self.from {
            End::Front => self.left.next(),
            End::Back => self.left.next_back(),
        };
        // SAFETY: the exchange gave these tasks to this claim alone, and each index comes up once.
        index.map(|index| unsafe { self.tasks.add(index).read() })
    }
}

impl<T> Drop for Claim<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: as in `next`, which has not reached these.
        unsafe {
            ptr::slice_from_raw_parts_mut(self.tasks.add(self.left.start), self.left.len()).drop_in_place()
        };
    }
}
