//! Keeps the workers off the caller's CPU.
//!
//! The caller is the user's thread, so it is not pinned, and the scheduler may put it on a worker's CPU:
//! by chance, or because another program has taken its own. That worker then moves to the caller's planned
//! CPU until the caller leaves. So the thread that every phase needs gets the better place.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::sync::affinity;

#[derive(Debug)]
pub(super) struct Seats {
    /// Each worker's planned CPU. Empty if they are not pinned.
    cpus: Vec<usize>,
    /// Where the caller was last seen. Only a hint.
    caller: AtomicUsize,
}

impl Seats {
    pub(super) fn new(cpus: Vec<usize>) -> Self {
        Self { caller: AtomicUsize::new(cpus.first().copied().unwrap_or(0)), cpus }
    }

    /// The CPU that `worker` should be on now, if it is pinned.
    #[inline]
    pub(super) fn of(&self, worker: usize) -> Option<usize> {
        let own = *self.cpus.get(worker)?;
        Some(if self.caller.load(Relaxed) == own { self.cpus[0] } else { own })
    }

    /// Moves the calling thread to worker 0's CPU, where the tree expects it, and leaves its affinity as it was.
    pub(super) fn seat_caller(&self) {
        if let [own, _, ..] = self.cpus[..]
            && affinity::current_cpu() != Some(own)
        {
            affinity::move_to(own);
        }
    }

    #[inline]
    pub(super) fn locate_caller(&self) {
        if !self.cpus.is_empty()
            && let Some(cpu) = affinity::current_cpu().filter(|&cpu| cpu != self.caller.load(Relaxed))
        {
            self.caller.store(cpu, Relaxed);
        }
    }
}
