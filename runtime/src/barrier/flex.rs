//! The barrier whose completion function sets the next phase's size.

use std::fmt;

use super::WaitResult;
use super::central::Central;

/// A [`Barrier`](crate::Barrier) whose completion function can set how many arrivals the next phase
/// needs, like `flex_barrier` in C++'s Concurrency TS. It has the same maximum and is poisoned alike.
///
/// ```
/// use phasetree::FlexBarrier;
///
/// // Two threads meet once; after that one goes on alone.
/// let barrier = FlexBarrier::with_completion(2, || Some(1));
/// std::thread::scope(|scope| {
///     scope.spawn(|| barrier.arrive_and_wait());
///     barrier.arrive_and_wait();
///     assert!(barrier.arrive_and_wait().is_leader());
/// });
/// ```
pub struct FlexBarrier<F = fn() -> Option<usize>>(Central<F>);

impl FlexBarrier {
    /// A barrier for `count` threads whose size changes only when one drops.
    ///
    /// # Panics
    /// If `count` is above [`Barrier::MAX`](crate::Barrier::MAX).
    #[track_caller]
    pub fn new(count: usize) -> Self {
        Self(Central::new(count, None))
    }
}

impl<F: FnMut() -> Option<usize>> FlexBarrier<F> {
    /// As [`new`](FlexBarrier::new), with a function that the last arrival of each phase runs. It returns
    /// the size of the next phase, or `None` to keep it. After `Some(0)` the barrier can only be dropped.
    #[track_caller]
    pub fn with_completion(count: usize, completion: F) -> Self {
        Self(Central::new(count, Some(completion)))
    }

    /// Arrives and waits for the phase to end.
    ///
    /// # Panics
    /// If the completion function is running or asks for more than the maximum, if no participants are
    /// left, or if the barrier is poisoned.
    #[inline]
    #[track_caller]
    pub fn arrive_and_wait(&self) -> WaitResult {
        self.0.arrive_and_wait()
    }

    /// Arrives without waiting, and takes no part in later phases.
    ///
    /// # Panics
    /// As [`arrive_and_wait`](Self::arrive_and_wait).
    #[track_caller]
    pub fn arrive_and_drop(&self) {
        self.0.arrive(1, 1);
    }

    /// Whether a misuse or a panic has made the barrier unusable.
    pub fn is_poisoned(&self) -> bool {
        self.0.is_poisoned()
    }
}

impl<F> fmt::Debug for FlexBarrier<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FlexBarrier").field(&self.0).finish()
    }
}
