//! A barrier's completion function, which one leader at a time calls through a shared reference.

use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, catch_unwind, resume_unwind};

use crate::sync::UnsafeCell;

pub(super) struct CompletionCell<F>(Option<UnsafeCell<F>>);

// SAFETY: as with a mutex, `F` is only ever reached by one thread at a time; `run` demands it.
unsafe impl<F: Send> Sync for CompletionCell<F> {}

// A panic in the function poisons its barrier, so nobody calls it again.
impl<F> RefUnwindSafe for CompletionCell<F> {}

impl<F> CompletionCell<F> {
    pub(super) fn new(function: Option<F>) -> Self {
        Self(function.map(UnsafeCell::new))
    }

    pub(super) fn is_some(&self) -> bool {
        self.0.is_some()
    }

    /// Calls the function, if there is one. If it panics, calls `poison` before the panic goes on.
    ///
    /// # Safety
    /// Every earlier call must have returned, and happen before this one.
    #[inline]
    pub(super) unsafe fn run<R>(&self, poison: impl FnOnce()) -> Option<R>
    where
        F: FnMut() -> R,
    {
        let cell = self.0.as_ref()?;
        // SAFETY: the caller guarantees that no other call overlaps this one.
        let call = || cell.with_mut(|function| unsafe { (*function)() });
        Some(catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|payload| {
            poison();
            resume_unwind(payload)
        }))
    }
}

impl<F> fmt::Debug for CompletionCell<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_some() { "Some(..)" } else { "None" })
    }
}
