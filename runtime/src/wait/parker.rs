//! Lets one thread sleep until any condition holds, at no cost to those who make it hold while the thread is awake.
//!
//! The sleeper marks itself as parked and then checks its condition. A waker makes the condition true and then
//! looks for the mark. Each has a sequentially consistent fence between its two steps, so at least one sees the
//! other's first step, and no wake-up is lost. One fence serves for any number of parkers.

use std::time::Duration;

use super::poll;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::fence;
use crate::sync::{Futex, Instant};

const AWAKE: u64 = 0;
const PARKED: u64 = 1;

#[derive(Debug)]
pub(crate) struct Parker(Futex);

impl Parker {
    pub(crate) fn new() -> Self {
        Self(Futex::new(AWAKE))
    }

    /// Returns what `check` finds, or `None` after `timeout`. The thread parks after `spin`.
    #[inline]
    pub(crate) fn wait<T>(
        &self,
        spin: Duration,
        timeout: Option<Duration>,
        check: impl Fn() -> Option<T>,
    ) -> Option<T> {
        poll::patiently(spin, None, &check).or_else(|| poll::learn_from(spin, || self.park(timeout, &check)))
    }

    /// Returns what `check` finds within `time`, which is short and so says nothing about the best spin.
    #[inline(always)]
    pub(crate) fn pause<T>(
        &self,
        time: Duration,
        spin: Duration,
        check: impl Fn() -> Option<T>,
    ) -> Option<T> {
        if time <= poll::BRIEF || cfg!(loom) {
            return poll::briefly(check);
        }
        let end = Instant::now() + time;
        poll::patiently(spin, Some(end), &check)
            .or_else(|| self.park(Some(end.saturating_duration_since(Instant::now())), &check))
    }

    #[cold]
    fn park<T>(&self, timeout: Option<Duration>, check: &dyn Fn() -> Option<T>) -> Option<T> {
        let deadline = timeout.map(|timeout| Instant::now() + timeout);
        loop {
            let (found, left) = (check(), deadline.map(|end| end.saturating_duration_since(Instant::now())));
            if found.is_some() || left == Some(Duration::ZERO) {
                return found;
            }
            self.0.word.swap(PARKED, Relaxed);
            // Pairs with `publish`.
            fence(SeqCst);
            let found = check();
            if found.is_none() {
                poll::count_park();
                self.0.sleep(PARKED, left);
            }
            self.0.word.swap(AWAKE, Relaxed);
            if found.is_some() {
                return found;
            }
        }
    }

    /// Call this between making conditions true and [`wake`](Self::wake).
    #[inline]
    pub(crate) fn publish() {
        // Pairs with the fence in `park`.
        fence(SeqCst);
    }

    /// Wakes the thread if it is parked, and tells whether it was.
    #[inline]
    pub(crate) fn wake(&self) -> bool {
        let parked = self.0.word.load(Relaxed) == PARKED && self.0.word.swap(AWAKE, Relaxed) == PARKED;
        if parked {
            self.0.wake_all();
        }
        parked
    }
}
