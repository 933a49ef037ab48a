//! One thread's share of a loop's items, which it takes from the front while others steal from the back.
//!
//! Whoever wants an item first draws a ticket. Only as many tickets as there are items are valid, so the two ends never
//! cross. No item carries data to another thread, so nothing here needs an ordering: the phase orders the rest.

use super::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Debug, Default)]
pub(crate) struct Share {
    tickets: AtomicUsize,
    stolen: AtomicUsize,
}

impl Share {
    /// Readies it for another loop. No thread may be taking from it.
    #[inline]
    pub(crate) fn reset(&self) {
        self.tickets.store(0, Relaxed);
        self.stolen.store(0, Relaxed);
    }

    /// For the owner: whether it may have the next item from the front, out of `len`.
    #[inline]
    pub(crate) fn take(&self, len: usize) -> bool {
        self.tickets.fetch_add(1, Relaxed) < len
    }

    /// For any other thread: an item from the back, out of `len`.
    #[inline]
    pub(crate) fn steal(&self, len: usize) -> Option<usize> {
        // Looking first leaves an empty share's cache line where it is.
        (self.tickets.load(Relaxed) < len && self.take(len))
            .then(|| len - 1 - self.stolen.fetch_add(1, Relaxed))
    }
}
