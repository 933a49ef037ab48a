//! The back end that runs in virtual time. `native.rs` describes each item.

use std::sync::TryLockError;
pub(crate) use std::sync::{Mutex, MutexGuard};

pub(crate) use phasetree_simulator::futex::Futex;
pub(crate) use phasetree_simulator::memory::{
    prefetch, read as note_read, spin, spin_loop, write as note_write,
};
pub(crate) use phasetree_simulator::thread::{self, sleep as thread_sleep, yield_now};
pub(crate) use phasetree_simulator::{Instant, atomic, atomic as hint};

/// All virtual threads share one real thread, which must never block.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    note_write(std::ptr::from_ref(mutex).cast::<u8>());
    loop {
        match mutex.try_lock() {
            Ok(guard) => return guard,
            Err(TryLockError::Poisoned(guard)) => return guard.into_inner(),
            Err(TryLockError::WouldBlock) => yield_now(),
        }
    }
}
