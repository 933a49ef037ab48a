//! The error of the lowest item or tile that fails, whatever the order in which they run.
//!
//! Work is skipped only if something lower has failed. So the lowest failure always runs, and is the one kept.

use std::sync::PoisonError;

use crate::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use crate::sync::{Mutex, lock};

const NONE: usize = usize::MAX;

pub(crate) struct FirstError<E> {
    /// The place of `error`, written under its lock. It carries no data: a stale value only skips less, and the end
    /// of the phase orders the last one before the leader's look.
    place: AtomicUsize,
    error: Mutex<Option<E>>,
}

impl<E> FirstError<E> {
    /// False if `E` has no values, like `Infallible`. All checks then compile to nothing.
    pub(crate) const CAN_FAIL: bool = size_of::<Result<(), E>>() > 0;

    #[inline]
    pub(crate) fn new() -> Self {
        Self { place: AtomicUsize::new(NONE), error: Mutex::new(None) }
    }

    /// Whether something below `place` is known to have failed.
    #[inline(always)]
    pub(crate) fn is_before(&self, place: usize) -> bool {
        Self::CAN_FAIL && self.place.load(Relaxed) < place
    }

    #[inline]
    pub(crate) fn has_failed(&self) -> bool {
        self.is_before(NONE)
    }

    /// The value of the work at `place`. Its error is kept instead, unless there is a lower one.
    #[inline(always)]
    pub(crate) fn check<T>(&self, place: usize, result: Result<T, E>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.keep(place, error);
                None
            }
        }
    }

    /// Does the work at `place`, unless something lower has failed.
    #[inline(always)]
    pub(crate) fn run<T>(&self, place: usize, work: impl FnOnce() -> Result<T, E>) -> Option<T> {
        if self.is_before(place) { None } else { self.check(place, work()) }
    }

    #[cold]
    fn keep(&self, place: usize, error: E) {
        let mut kept = lock(&self.error);
        let mut loser = Some(error);
        if place < self.place.load(Relaxed) {
            self.place.store(place, Relaxed);
            std::mem::swap(&mut *kept, &mut loser);
        }
        // The user's destructor runs outside the lock.
        drop(kept);
        drop(loser);
    }

    /// Takes the lowest error, once the phase has ended. [`has_failed`](Self::has_failed) stays true.
    #[cold]
    pub(crate) fn take(&self) -> Option<E> {
        lock(&self.error).take()
    }

    /// The lowest error, once the phase has ended.
    #[inline]
    pub(crate) fn into_result(self) -> Result<(), E> {
        self.error.into_inner().unwrap_or_else(PoisonError::into_inner).map_or(Ok(()), Err)
    }
}
