//! The barrier of C++20.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use super::central::{self, Arrival, Central};
use super::{WaitResult, deadline};

/// A reusable barrier with a completion function and split arrival, like C++'s `std::barrier`.
///
/// A phase ends after a set number of arrivals, from any threads. The last arrival runs the completion
/// function, and then all waiters go on. What a thread wrote before it arrived is visible to the
/// completion function and, with what that wrote, to every thread after its wait.
///
/// All arrivals change one cache line; for dozens of threads use [`TreeBarrier`](crate::TreeBarrier).
/// In place of [`std::sync::Barrier::wait`], call [`arrive_and_wait`](Self::arrive_and_wait).
///
/// ```
/// use phasetree::Barrier;
///
/// let mut phases = 0;
/// let barrier = Barrier::with_completion(3, || phases += 1);
/// std::thread::scope(|scope| {
///     for _ in 0..3 {
///         scope.spawn(|| (0..10).for_each(|_| _ = barrier.arrive_and_wait()));
///     }
/// });
/// assert_eq!(phases, 10);
/// ```
///
/// # Poisoning
/// A misuse, or a panic in the completion function, poisons the barrier: threads that wait for an
/// unfinished phase wake and panic, and so does every later arrival.
pub struct Barrier<F = fn()>(Central<F>);

/// The right to wait for the phase in which [`Barrier::arrive`] was called.
#[must_use = "pass the token to `wait`, or drop it on purpose to arrive without waiting"]
#[derive(Debug)]
pub struct BarrierToken<'barrier> {
    arrival: Arrival,
    /// The borrow keeps the barrier in place, so its address names it.
    address: usize,
    barrier: PhantomData<&'barrier ()>,
}

impl Barrier {
    /// The most arrivals that a phase can need.
    pub const MAX: usize = central::MAX;

    /// A barrier whose phases need `count` arrivals. With 0 it can only be dropped.
    ///
    /// # Panics
    /// If `count` is above [`MAX`](Self::MAX).
    #[track_caller]
    pub fn new(count: usize) -> Self {
        Self(Central::new(count, None))
    }
}

impl<F: FnMut()> Barrier<F> {
    /// As [`new`](Barrier::new), with a function that the last arrival of each phase runs.
    #[track_caller]
    pub fn with_completion(count: usize, completion: F) -> Self {
        Self(Central::new(count, Some(completion)))
    }

    /// Counts `count` arrivals, and does not wait.
    ///
    /// ```
    /// let barrier = phasetree::Barrier::new(2);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| barrier.arrive_and_wait());
    ///     let token = barrier.arrive(1);
    ///     // Work that does not depend on the other thread goes here.
    ///     barrier.wait(token);
    /// });
    /// ```
    ///
    /// # Panics
    /// If `count` is 0 or more than the phase still needs, if the completion function is running, if
    /// every participant has dropped, or if the barrier is poisoned.
    #[inline]
    #[track_caller]
    pub fn arrive(&self, count: usize) -> BarrierToken<'_> {
        BarrierToken { arrival: self.0.arrive(count, 0), address: self.address(), barrier: PhantomData }
    }

    /// Waits until the token's phase has ended.
    ///
    /// # Panics
    /// If the token is another barrier's or older than the last phase, or if the barrier is poisoned
    /// before the phase ends.
    #[inline]
    #[track_caller]
    pub fn wait(&self, token: BarrierToken<'_>) -> WaitResult {
        self.check(&token);
        self.0.wait(token.arrival, None);
        WaitResult { leader: token.arrival.leader }
    }

    /// As [`wait`](Self::wait), for at most `timeout`.
    ///
    /// ```
    /// let barrier = phasetree::Barrier::new(2);
    /// let token = barrier.wait_timeout(barrier.arrive(1), std::time::Duration::from_millis(1)).unwrap_err();
    /// barrier.arrive_and_wait();
    /// barrier.wait(token);
    /// ```
    ///
    /// # Errors
    /// Gives the token back if the time ran out. The arrival still counts, and the token can wait again.
    #[track_caller]
    pub fn wait_timeout<'t>(
        &self,
        token: BarrierToken<'t>,
        timeout: Duration,
    ) -> Result<WaitResult, BarrierToken<'t>> {
        self.check(&token);
        if self.0.wait(token.arrival, deadline(timeout)) {
            Ok(WaitResult { leader: token.arrival.leader })
        } else {
            Err(token)
        }
    }

    /// Arrives once and waits for the phase to end.
    ///
    /// # Panics
    /// As [`arrive`](Self::arrive), or if the barrier is poisoned before the phase ends.
    #[inline]
    #[track_caller]
    pub fn arrive_and_wait(&self) -> WaitResult {
        self.0.arrive_and_wait()
    }

    /// Arrives once without waiting, and makes every later phase need one arrival less.
    ///
    /// ```
    /// let barrier = phasetree::Barrier::new(2);
    /// barrier.arrive_and_drop();
    /// // One arrival ends this phase, and each later one.
    /// assert!(barrier.arrive_and_wait().is_leader() && barrier.arrive_and_wait().is_leader());
    /// ```
    ///
    /// # Panics
    /// As [`arrive`](Self::arrive).
    #[track_caller]
    pub fn arrive_and_drop(&self) {
        self.0.arrive(1, 1);
    }

    /// Whether a misuse or a panic has made the barrier unusable.
    pub fn is_poisoned(&self) -> bool {
        self.0.is_poisoned()
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[track_caller]
    fn check(&self, token: &BarrierToken<'_>) {
        if token.address != self.address() {
            self.0.misuse("the token belongs to another barrier");
        }
        self.0.check_age(token.arrival);
    }
}

impl<F> fmt::Debug for Barrier<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Barrier").field(&self.0).finish()
    }
}
