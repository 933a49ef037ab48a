//! Carries panics from the workers to the caller.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::sync::{Mutex, lock};

pub(crate) type Payload = Box<dyn Any + Send>;

/// The panics of one phase. A worker's arrival orders its entry before the caller's look.
#[derive(Debug)]
pub(super) struct Panics {
    any: AtomicBool,
    payloads: Mutex<Vec<Payload>>,
}

impl Panics {
    pub(super) fn new() -> Self {
        Self { any: AtomicBool::new(false), payloads: Mutex::new(Vec::new()) }
    }

    /// Runs `work` and keeps its panic. After one, the rest of the phase's work is skipped.
    #[inline(always)]
    pub(super) fn guard(&self, work: impl FnOnce()) {
        if !self.any.load(Relaxed)
            && let Err(payload) = catch_unwind(AssertUnwindSafe(work))
        {
            self.keep(payload);
        }
    }

    #[cold]
    fn keep(&self, payload: Payload) {
        lock(&self.payloads).push(payload);
        self.any.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn take(&self) -> Option<Vec<Payload>> {
        self.any.load(Relaxed).then(|| {
            self.any.store(false, Relaxed);
            mem::take(&mut *lock(&self.payloads))
        })
    }
}

/// Goes on with the first of `payloads`. The others are dropped first, even if their destructors panic.
#[cold]
pub(crate) fn resume_first(payloads: Vec<Payload>) {
    let mut payloads = payloads.into_iter();
    let first = payloads.next();
    for payload in payloads {
        // The payload of that panic might panic in its destructor too, without end.
        let _ = catch_unwind(AssertUnwindSafe(|| drop(payload))).map_err(mem::forget);
    }
    if let Some(first) = first {
        std::panic::resume_unwind(first);
    }
}

/// Ends the process if it is dropped. It guards code that must not unwind, as other threads hold its borrows.
pub(super) struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        // Under loom, a failed check is a panic that the test harness must see.
        if !cfg!(loom) {
            std::process::abort();
        }
    }
}
