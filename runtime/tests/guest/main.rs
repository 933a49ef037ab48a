//! The runtime inside somebody else's process: signals, affinity, forks and other libraries.
#![cfg(target_os = "linux")]

mod affinity;
mod callers;
mod fork;
mod libraries;
#[cfg(all(target_arch = "x86_64", target_env = "gnu"))]
mod seccomp;
mod signals;

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use phasetree::Runtime;

/// Calls `action` in one ordinary phase, on a thread of the pool, and returns its result.
fn in_a_step_on_a_worker<R: Send>(runtime: &Runtime, action: impl Fn() -> R + Sync) -> R {
    let (caller, started, result) = (std::thread::current().id(), AtomicUsize::new(0), Mutex::new(None));
    runtime.run_phases(1, |_| {
        if std::thread::current().id() != caller && started.fetch_add(1, Relaxed) == 0 {
            *result.lock().unwrap() = Some(action());
        }
        while started.load(Relaxed) == 0 {
            std::thread::yield_now();
        }
    });
    result.into_inner().unwrap().unwrap()
}

/// Whether the tests run in an emulator, which has its own threads, signals and libraries.
fn is_emulated() -> bool {
    std::env::var_os("PHASETREE_TEST_RUNNER").is_some()
}
