//! The single-use counter.

use std::fmt;
use std::time::Duration;

use super::deadline;
use crate::sync::Instant;
use crate::wait::{BROKEN, FLAG_BITS, Gate, poll::DEFAULT_SPIN};

/// A counter that threads wait on until it reaches zero, once.
///
/// What a thread wrote before it counted down is visible to every thread that finds the latch open.
///
/// ```
/// let loaded = phasetree::Latch::new(3);
/// std::thread::scope(|scope| {
///     scope.spawn(|| loaded.count_down(2));
///     scope.spawn(|| loaded.count_down(1));
///     loaded.wait();
///     assert!(loaded.is_ready());
/// });
/// ```
pub struct Latch(Gate);

/// The gate's high half is the count. Its low half changes only when the latch opens, to wake the waiters.
const OPEN: u64 = 1 << FLAG_BITS;

fn word(count: usize) -> u64 {
    if count == 0 { OPEN } else { (count as u64) << 32 }
}

fn count(word: u64) -> usize {
    (word >> 32) as usize
}

impl Latch {
    /// The highest count.
    pub const MAX: usize = u32::MAX as usize;

    /// A latch that opens when `count` has been counted down. With 0 it is open.
    ///
    /// # Panics
    /// If `count` is above [`MAX`](Self::MAX).
    #[track_caller]
    pub fn new(count: usize) -> Self {
        assert!(count <= Self::MAX, "a latch counts down from at most {}, not {count}", Self::MAX);
        Self(Gate::new(word(count)))
    }

    /// Takes `n` off the count, and does not wait.
    ///
    /// # Panics
    /// If `n` is more than the count. That poisons a latch that is not yet open: its waiters panic too.
    #[track_caller]
    pub fn count_down(&self, n: usize) {
        let counted = self.0.update(|old| match count(old).checked_sub(n) {
            Some(left) if old & BROKEN == 0 => Ok(word(left)),
            _ => Err(old),
        });
        if let Err(old) = counted {
            assert!(old & BROKEN == 0, "{POISONED}");
            if old & OPEN == 0 {
                self.0.break_();
            }
            panic!("a latch with a count of {} cannot count down by {n}", count(old));
        }
    }

    /// Counts down by one and waits for the latch to open.
    ///
    /// # Panics
    /// If the latch is already open, or is poisoned.
    #[track_caller]
    pub fn count_down_and_wait(&self) {
        self.count_down(1);
        self.wait();
    }

    /// Whether the count has reached zero.
    pub fn is_ready(&self) -> bool {
        self.0.load() & OPEN != 0
    }

    /// Waits for the latch to open.
    ///
    /// # Panics
    /// If the latch is poisoned.
    #[track_caller]
    pub fn wait(&self) {
        self.wait_until(None);
    }

    /// As [`wait`](Self::wait), for at most `timeout`. Returns whether the latch is open.
    ///
    /// ```
    /// let (latch, moment) = (phasetree::Latch::new(1), std::time::Duration::from_millis(1));
    /// assert!(!latch.wait_timeout(moment));
    /// latch.count_down(1);
    /// assert!(latch.wait_timeout(moment));
    /// ```
    #[must_use]
    #[track_caller]
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        self.wait_until(deadline(timeout))
    }

    #[track_caller]
    fn wait_until(&self, deadline: Option<Instant>) -> bool {
        let word = self.0.wait_until(DEFAULT_SPIN, deadline, |word| word & (OPEN | BROKEN) != 0);
        assert!(word.is_none_or(|word| word & OPEN != 0), "{POISONED}");
        word.is_some()
    }
}

const POISONED: &str = "the latch is poisoned: another thread counted it down too far";

impl fmt::Debug for Latch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Latch").field("count", &count(self.0.load())).finish()
    }
}
