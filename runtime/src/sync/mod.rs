//! Atomics, cells, threads and the futex: the one place where loom is swapped in.

pub(crate) mod affinity;
pub(crate) mod float_mode;
pub(crate) mod fork;
#[cfg_attr(all(target_os = "linux", not(loom)), path = "futex_linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(loom))), path = "futex_portable.rs")]
mod futex;
mod openmp;
pub(crate) mod signals;

use std::sync::PoisonError;

pub(crate) use crossbeam_utils::CachePadded;
pub(crate) use futex::Futex;
#[cfg(loom)]
pub(crate) use loom::{cell::UnsafeCell, sync::Mutex, sync::MutexGuard, sync::atomic, thread};
#[cfg(not(loom))]
pub(crate) use std::{sync::Mutex, sync::MutexGuard, sync::atomic, thread};

/// Declares one thread-local value, which loom keeps apart for each of its threads.
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(loom)]
        loom::thread_local!($(#[$doc])* static $name: $type = $value);
        #[cfg(not(loom))]
        std::thread_local!($(#[$doc])* static $name: $type = const { $value });
    };
}
pub(crate) use per_thread;

/// Locks `mutex` whether or not a holder panicked. No value of this crate is left half-changed by a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// [`std::cell::UnsafeCell`] with the interface of loom's, which checks each access for races.
#[cfg(not(loom))]
#[derive(Debug)]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(loom))]
impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline(always)]
    pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    #[inline(always)]
    pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}
