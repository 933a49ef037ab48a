//! Keeps signals that are sent to the process away from the pool's threads.
//!
//! The kernel gives such a signal to any thread that does not block it, so a program that blocks `SIGTERM` in order
//! to `sigwait` for it would die through a worker. The pool's threads therefore start with these signals blocked.
//!
//! But a child process inherits the mask of the thread that starts it, and `posix_spawn` has no hook at which to
//! repair that. So a worker takes on the caller's mask while it runs tiles that may be long enough to start a process.
//! That takes a lock of the whole process in the kernel, which is why short phases go without. At no time does a
//! worker accept a signal that its caller blocks.

use std::cell::Cell;

thread_local! {
    /// In a thread of the pool, while it blocks signals: the mask of the thread that built the runtime.
    static INHERITED: Cell<Option<SignalMask>> = const { Cell::new(None) };
}

/// The signals that a thread blocks. Bit `n` is signal `n + 1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SignalMask(u64);

impl SignalMask {
    /// The calling thread's. It makes one system call.
    pub(crate) fn current() -> Self {
        Self(system::block(0))
    }

    /// Gives this mask to the calling thread, if it is one of the pool's that blocks signals, until the result is dropped.
    pub(crate) fn lend(self) -> Option<LentMask> {
        let lend = |inherited| LentMask { mask: Self(system::replace(self.0)), inherited: Some(inherited) };
        INHERITED.take().map(lend)
    }
}

/// Gives a thread back its state when dropped.
pub(crate) struct LentMask {
    mask: SignalMask,
    inherited: Option<SignalMask>,
}

impl Drop for LentMask {
    fn drop(&mut self) {
        system::replace(self.mask.0);
        INHERITED.set(self.inherited);
    }
}

/// Calls `spawn` with asynchronous signals blocked, so that a thread that it starts is never open to them.
/// That thread must pass the argument to [`enter_thread`].
pub(crate) fn while_blocked<R>(spawn: impl FnOnce(SignalMask) -> R) -> R {
    let restore =
        LentMask { mask: SignalMask(system::block(system::asynchronous())), inherited: INHERITED.get() };
    spawn(restore.inherited.unwrap_or(restore.mask))
}

/// Marks the calling thread as one of the pool's that blocks signals.
pub(crate) fn enter_thread(inherited: SignalMask) {
    INHERITED.set(Some(inherited));
}

/// In the child of a `fork` by one of the pool's threads, takes back what the pool blocked.
#[cfg(unix)]
pub(super) fn unblock_in_child() {
    if let Some(inherited) = INHERITED.take() {
        system::replace(inherited.0);
    }
}

#[cfg(unix)]
mod system {
    use libc::{c_int, sigset_t};

    /// Signals that a thread causes itself, and the timers of sampling profilers, which must see the workers.
    const LEFT_OPEN: [c_int; 13] = [
        libc::SIGABRT,
        libc::SIGBUS,
        libc::SIGFPE,
        libc::SIGILL,
        libc::SIGPIPE,
        libc::SIGSEGV,
        libc::SIGSYS,
        libc::SIGTRAP,
        libc::SIGTTIN,
        libc::SIGTTOU,
        libc::SIGXFSZ,
        libc::SIGPROF,
        libc::SIGVTALRM,
    ];

    fn bit(signal: c_int) -> u64 {
        1 << (signal - 1)
    }

    pub(super) fn asynchronous() -> u64 {
        LEFT_OPEN.into_iter().fold(u64::MAX, |bits, signal| bits & !bit(signal))
    }

    /// Adds to the calling thread's mask, and returns the earlier one.
    pub(super) fn block(bits: u64) -> u64 {
        change(libc::SIG_BLOCK, bits)
    }

    /// Sets the calling thread's mask, and returns the earlier one.
    pub(super) fn replace(bits: u64) -> u64 {
        change(libc::SIG_SETMASK, bits)
    }

    fn change(how: c_int, bits: u64) -> u64 {
        let signals = || (1..=64).take(8 * size_of::<sigset_t>());
        // SAFETY: a `sigset_t` is plain integers, for which zero is valid. The calls touch only these two sets, and
        // refuse a number that is no signal.
        unsafe {
            let (mut new, mut old): (sigset_t, sigset_t) = std::mem::zeroed();
            libc::sigemptyset(&raw mut new);
            for signal in signals().filter(|&signal| bits & bit(signal) != 0) {
                libc::sigaddset(&raw mut new, signal);
            }
            libc::pthread_sigmask(how, &raw const new, &raw mut old);
            signals().filter(|&signal| libc::sigismember(&raw const old, signal) == 1).map(bit).sum()
        }
    }
}

#[cfg(not(unix))]
mod system {
    pub(super) fn asynchronous() -> u64 {
        0
    }

    pub(super) fn block(_: u64) -> u64 {
        0
    }

    pub(super) fn replace(_: u64) -> u64 {
        0
    }
}
