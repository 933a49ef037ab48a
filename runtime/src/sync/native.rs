//! The back end that ships, with loom's atomics and threads in the models.

pub(crate) use std::hint::spin_loop;
use std::sync::PoisonError;
/// Atomics that only guide a choice and order nothing. loom does not see them, which keeps its search small.
pub(crate) use std::sync::atomic as hint;
pub(crate) use std::thread::{sleep as thread_sleep, yield_now};
#[cfg(not(loom))]
pub(crate) use std::time::Instant;
#[cfg(not(loom))]
pub(crate) use std::{sync::Mutex, sync::MutexGuard, sync::atomic, thread};

#[cfg(loom)]
pub(crate) use loom::{sync::Mutex, sync::MutexGuard, sync::atomic, thread};

pub(crate) use super::futex::Futex;
#[cfg(loom)]
pub(crate) use super::stopped_clock::Instant;

/// Locks `mutex` whether or not a holder panicked. No value of this crate is left half-changed by a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Calls `check` up to `polls` times, with a spin hint after each, until it finds something.
#[inline(always)]
pub(crate) fn spin<T>(polls: u32, check: &impl Fn() -> Option<T>) -> Option<T> {
    for _ in 0..polls {
        if let Some(found) = check() {
            return Some(found);
        }
        spin_loop();
    }
    None
}

/// Tells the simulator that this thread reads ordinary memory that another may have written.
#[inline(always)]
pub(crate) fn note_read<T>(_: *const T) {}

/// Tells the simulator that this thread writes ordinary memory that another may read.
#[inline(always)]
pub(crate) fn note_write<T>(_: *const T) {}

/// Starts to fetch a cache line. Elsewhere than on x86 it is left to the processor to run ahead.
#[inline(always)]
pub(crate) fn prefetch(_line: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line.cast());
    }
}
