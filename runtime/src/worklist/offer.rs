//! Listed tasks that any lane may claim: those that a lane starts a round with, and those that it has stolen.

use std::marker::PhantomData;
use std::ops::Range;
use std::{mem, ptr, slice};

use crate::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use crate::sync::{Mutex, UnsafeCell, lock};

/// The most tasks in an offer, and so in a phase.
pub(super) const MOST_TASKS: usize = 4_000_000_000;

/// The end that a claim takes from.
#[derive(Clone, Copy)]
pub(super) enum End {
    /// The owner takes a third of what is left.
    Front,
    /// Others take half, and run it last to first. If tasks add their neighbours, the two lanes' next lists
    /// then end where they meet, and further claims move that border without making new ones.
    Back,
}

impl End {
    /// Splits `left`, which is not empty, into a claim of at most `most` tasks and the rest.
    #[inline]
    fn split(self, Range { start, end }: Range<usize>, most: usize) -> (Range<usize>, Range<usize>) {
        match self {
            Self::Front => {
                let border = start + (end - start).div_ceil(3).min(most);
                (start..border, border..end)
            }
            Self::Back => {
                let border = end - (end - start).div_ceil(2).min(most);
                (border..end, start..border)
            }
        }
    }
}

/// Owns the tasks at `indices` in an offer's buffer, and drops those that are left.
struct OwnedTasks<T> {
    buffer: *mut T,
    indices: Range<usize>,
}

impl<T> Drop for OwnedTasks<T> {
    #[inline]
    fn drop(&mut self) {
        let Self { buffer, ref indices } = *self;
        if !indices.is_empty() {
            // SAFETY: nothing else owns these tasks, and the buffer outlives its claims and stolen tasks.
            unsafe {
                ptr::slice_from_raw_parts_mut(buffer.add(indices.start), indices.len()).drop_in_place()
            };
        }
    }
}

/// Tasks that have been claimed. Those that are not taken are dropped with it.
pub(super) struct TaskClaim<'a, T> {
    tasks: OwnedTasks<T>,
    from: End,
    /// Whether it left nothing behind.
    pub(super) is_last: bool,
    offer: PhantomData<&'a mut [T]>,
}

impl<T> TaskClaim<'_, T> {
    #[inline]
    fn new(tasks: OwnedTasks<T>, from: End, rest: &Range<usize>) -> Self {
        Self { tasks, from, is_last: rest.is_empty(), offer: PhantomData }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tasks.indices.len()
    }
}

impl<T> Iterator for TaskClaim<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        let index = match self.from {
            End::Front => self.tasks.indices.next(),
            End::Back => self.tasks.indices.next_back(),
        };
        // SAFETY: this claim alone owns these tasks, and each index comes up once.
        index.map(|index| unsafe { self.tasks.buffer.add(index).read() })
    }
}

/// A lane's part of the list: a buffer of tasks that are moved out a run at a time.
pub(super) struct Offer<T> {
    /// The start of the unclaimed run in the high half, and its end in the low half. Claims need no
    /// ordering: the tasks were written before the round was published.
    left: AtomicU64,
    buffer: UnsafeCell<OfferBuffer<T>>,
}

struct OfferBuffer<T> {
    /// Its length is 0, so that it frees the memory and drops no task.
    memory: Vec<T>,
    /// The start of `memory`, taken when it could be written through.
    start: *mut T,
    /// The tasks that it was filled with. No round claims from more than [`MOST_TASKS`].
    len: usize,
}

impl<T> Offer<T> {
    pub(super) fn new() -> Self {
        let buffer = OfferBuffer { memory: Vec::new(), start: ptr::dangling_mut(), len: 0 };
        Self { left: AtomicU64::new(0), buffer: UnsafeCell::new(buffer) }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        unpack(self.left.load(Relaxed)).is_empty()
    }

    /// Offers what is in `tasks`, and leaves an empty buffer there.
    ///
    /// # Safety
    /// The offer is empty, no other thread uses it meanwhile, and every task claimed from it has been moved out.
    #[inline]
    pub(super) unsafe fn fill(&self, tasks: &mut Vec<T>) {
        let len = tasks.len();
        if len == 0 {
            return;
        }
        self.buffer.with_mut(|buffer| {
            // SAFETY: no other thread uses the offer.
            let buffer = unsafe { &mut *buffer };
            mem::swap(&mut buffer.memory, tasks);
            // SAFETY: a shorter length is always valid. The offer now accounts for the tasks.
            unsafe { buffer.memory.set_len(0) };
            (buffer.start, buffer.len) = (buffer.memory.as_mut_ptr(), len);
        });
        self.left.store(pack(0..len.min(MOST_TASKS)), Relaxed);
    }

    /// The tasks on offer.
    ///
    /// # Safety
    /// The offer is empty or has had no claim since it was filled, and does not change while the slice lives.
    #[inline]
    pub(super) unsafe fn tasks(&self) -> &[T] {
        if self.is_empty() {
            return &[];
        }
        // SAFETY: all the tasks that it was filled with are still there.
        self.buffer.with(|buffer| unsafe { slice::from_raw_parts((*buffer).start, (*buffer).len) })
    }

    /// Moves the tasks on offer to the end of `tasks`.
    ///
    /// # Safety
    /// The offer is empty or has had no claim since it was filled, and no other thread uses it meanwhile.
    #[inline]
    pub(super) unsafe fn take_back(&self, tasks: &mut Vec<T>) {
        if self.is_empty() {
            return;
        }
        self.left.store(0, Relaxed);
        self.buffer.with_mut(|buffer| {
            // SAFETY: no other thread uses the offer.
            let OfferBuffer { memory, len, .. } = unsafe { &mut *buffer };
            // SAFETY: all the tasks that it was filled with are still there, and can no longer be claimed.
            unsafe { memory.set_len(*len) };
            if tasks.is_empty() { mem::swap(memory, tasks) } else { tasks.append(memory) }
        });
    }

    /// Takes between one task and `most`.
    #[inline]
    pub(super) fn claim(&self, from: End, most: usize) -> Option<TaskClaim<'_, T>> {
        let mut word = self.left.load(Relaxed);
        loop {
            let left = Some(unpack(word)).filter(|left| !left.is_empty())?;
            let (indices, rest) = from.split(left, most);
            match self.left.compare_exchange(word, pack(rest.clone()), Relaxed, Relaxed) {
                Ok(_) => {
                    // SAFETY: the buffer only changes while no other thread uses the offer.
                    let buffer = self.buffer.with(|buffer| unsafe { (*buffer).start });
                    return Some(TaskClaim::new(OwnedTasks { buffer, indices }, from, &rest));
                }
                Err(now) => word = now,
            }
        }
    }
}

impl<T> Drop for Offer<T> {
    fn drop(&mut self) {
        let left = unpack(self.left.load(Relaxed));
        // SAFETY: `&mut self` excludes every other use.
        let (buffer, len) = self.buffer.with(|buffer| unsafe { ((*buffer).start, (*buffer).len) });
        let is_too_long = len > MOST_TASKS && !left.is_empty();
        drop(OwnedTasks { buffer, indices: if is_too_long { 0..len } else { left } });
    }
}

#[inline]
fn pack(left: Range<usize>) -> u64 {
    (left.start as u64) << 32 | left.end as u64
}

#[inline]
fn unpack(word: u64) -> Range<usize> {
    (word >> 32) as usize..word as u32 as usize
}

/// A claim that is too long to run at once, on offer again. The tasks stay in the buffer where they were listed.
pub(super) struct StolenTasks<T> {
    /// Spares the lock when there are none.
    len: AtomicUsize,
    tasks: Mutex<OwnedTasks<T>>,
}

impl<T> StolenTasks<T> {
    pub(super) fn new() -> Self {
        let none = OwnedTasks { buffer: ptr::dangling_mut(), indices: 0..0 };
        Self { len: AtomicUsize::new(0), tasks: Mutex::new(none) }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len.load(Relaxed) == 0
    }

    /// Offers the tasks of `claim`. There must be none on offer.
    ///
    /// # Safety
    /// They are claimed again or [cleared](Self::clear) before the offer that listed them is filled or dropped.
    pub(super) unsafe fn put(&self, claim: TaskClaim<T>) {
        let mut tasks = lock(&self.tasks);
        debug_assert!(tasks.indices.is_empty());
        self.len.store(claim.len(), Relaxed);
        *tasks = claim.tasks;
    }

    /// Takes between one task and `most`.
    pub(super) fn claim(&self, from: End, most: usize) -> Option<TaskClaim<'_, T>> {
        let mut tasks = (!self.is_empty()).then(|| lock(&self.tasks))?;
        let left = Some(tasks.indices.clone()).filter(|left| !left.is_empty())?;
        let (indices, rest) = from.split(left, most);
        self.len.store(rest.len(), Relaxed);
        tasks.indices = rest;
        Some(TaskClaim::new(OwnedTasks { buffer: tasks.buffer, indices }, from, &tasks.indices))
    }

    /// Drops the tasks that a panic has left.
    pub(super) fn clear(&mut self) {
        *self = Self::new();
    }
}
