//! A word that threads wait on, and that costs its writer a system call only if one of them is parked.
//!
//! | bits | meaning |
//! |---|---|
//! | 0 | `PARKED`: a thread is asleep, or about to be. Callers never see it |
//! | 1 | [`BROKEN`]: what the waiters wait for will never happen. `set` puts it back if it was there |
//! | 2..32 | the owner's; a change here wakes the sleepers |
//! | 32..64 | the owner's; a change here alone does not |
//!
//! Sleepers and writers both change the one word by read-modify-write. So a writer either sees `PARKED`
//! and wakes them, or comes first and makes the sleeper's exchange fail. No wake-up is lost, with no fence.

use std::time::Duration;

use super::poll;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{Futex, Instant};

const PARKED: u64 = 1;
pub(crate) const BROKEN: u64 = 2;
/// The owner's value starts at this bit.
pub(crate) const FLAG_BITS: u32 = 2;

#[derive(Debug)]
pub(crate) struct Gate(Futex);

impl Gate {
    pub(crate) fn new(word: u64) -> Self {
        Self(Futex::new(word))
    }

    /// Pairs with the release in `set`, `add` and `update`.
    #[inline]
    pub(crate) fn load(&self) -> u64 {
        self.0.word.load(Acquire) & !PARKED
    }

    /// Replaces the word, and tells whether that woke a thread.
    #[inline]
    pub(crate) fn set(&self, word: u64) -> bool {
        let old = self.0.word.swap(word, Release);
        if old & BROKEN != 0 {
            self.break_();
        }
        if old & PARKED != 0 {
            self.wake_all();
        }
        old & PARKED != 0
    }

    /// Adds to the word, wrapping. `amount` has no flag bit and changes the low half. Tells whether that woke a thread.
    #[inline]
    pub(crate) fn add(&self, amount: u64) -> bool {
        let parked = self.0.word.fetch_add(amount, Release) & PARKED != 0;
        if parked {
            self.0.word.fetch_and(!PARKED, Relaxed);
            self.wake_all();
        }
        parked
    }

    /// Applies `change` atomically and returns the word before it. It also acquires, as `load` does.
    #[inline]
    pub(crate) fn update<E>(&self, change: impl Fn(u64) -> Result<u64, E>) -> Result<u64, E> {
        let mut old = self.0.word.load(Relaxed);
        loop {
            let word = old & !PARKED;
            let new = change(word)?;
            let wakes = new as u32 != word as u32;
            let kept = if wakes { 0 } else { old & PARKED };
            match self.0.word.compare_exchange(old, new | kept, AcqRel, Relaxed) {
                Ok(_) if wakes && old & PARKED != 0 => self.wake_all(),
                Ok(_) => {}
                Err(now) => {
                    old = now;
                    continue;
                }
            }
            return Ok(word);
        }
    }

    /// Sets [`BROKEN`] and wakes every sleeper.
    #[cold]
    pub(crate) fn break_(&self) {
        if self.0.word.fetch_or(BROKEN, Release) & PARKED != 0 {
            self.wake_all();
        }
    }

    #[cold]
    fn wake_all(&self) {
        poll::note_wake();
        self.0.wake_all();
    }

    /// Spins for about one round trip between cores, and returns the word if it became `ready`.
    #[inline]
    pub(crate) fn glance(&self, ready: impl Fn(u64) -> bool) -> Option<u64> {
        poll::briefly(|| Some(self.load()).filter(|&word| ready(word)))
    }

    /// Returns the word once it is `ready`. The thread parks after `spin`.
    #[inline]
    pub(crate) fn wait(&self, spin: Duration, ready: impl Fn(u64) -> bool) -> u64 {
        self.wait_until(spin, None, ready).expect("only a deadline ends a wait early")
    }

    /// As [`wait`](Self::wait), but `None` after it has been parked for `timeout`. A short wait reads no clock.
    #[inline]
    pub(crate) fn wait_for(
        &self,
        spin: Duration,
        timeout: Duration,
        ready: impl Fn(u64) -> bool,
    ) -> Option<u64> {
        poll::patiently(spin, None, || Some(self.load()).filter(|&word| ready(word)))
            .or_else(|| poll::learn_from(spin, || self.park(Some(Instant::now() + timeout), &ready)))
    }

    /// As [`wait`](Self::wait), but `None` once `deadline` has passed.
    #[inline]
    pub(crate) fn wait_until(
        &self,
        spin: Duration,
        deadline: Option<Instant>,
        ready: impl Fn(u64) -> bool,
    ) -> Option<u64> {
        poll::patiently(spin, deadline, || Some(self.load()).filter(|&word| ready(word)))
            .or_else(|| poll::learn_from(spin, || self.park(deadline, &ready)))
    }

    #[cold]
    fn park(&self, deadline: Option<Instant>, ready: &dyn Fn(u64) -> bool) -> Option<u64> {
        loop {
            let word = self.load();
            if ready(word) {
                return Some(word);
            }
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if left == Some(Duration::ZERO) {
                return None;
            }
            if self.0.word.fetch_or(PARKED, Relaxed) & !PARKED == word {
                poll::count_park();
                self.0.sleep(word | PARKED, left);
            }
        }
    }
}
