//! Signals as a flag, so that a run can stop at a phase boundary.

use std::ffi::c_int;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::low_level;

/// The exit status after an interruption: 128 plus SIGINT, as shells report it.
pub const STATUS: u8 = 130;

/// A repeat within so many milliseconds is the same request: `timeout` signals its child and then its whole group,
/// and a launcher forwards a Ctrl-C that the terminal has sent too.
const SAME_REQUEST: u64 = 1000;

static FLAG: AtomicBool = AtomicBool::new(false);

/// When the first SIGINT or SIGTERM came, in milliseconds since the handlers were installed.
static FIRST_REQUEST: AtomicU64 = AtomicU64::new(u64::MAX);

/// A flag that Ctrl-C, SIGTERM or a scheduler's warning sets from now on. A later Ctrl-C or SIGTERM ends the
/// process at once.
///
/// A command that sees it set reports what it has finished and returns; `main` picks the exit status.
pub fn flag() -> &'static AtomicBool {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let installed = Instant::now();
        for signal in [SIGINT, SIGTERM] {
            // SAFETY: the handler only reads the clock, uses atomics and calls `_exit`, which are async-signal-safe.
            unsafe { handle(signal, move || request_stop(installed.elapsed().as_millis() as u64)) };
        }
        #[cfg(unix)]
        handle_unix_signals();
    });
    &FLAG
}

/// Whether the flag has been set.
pub fn happened() -> bool {
    FLAG.load(Relaxed)
}

fn request_stop(now: u64) {
    FLAG.store(true, Relaxed);
    if now.saturating_sub(FIRST_REQUEST.fetch_min(now, Relaxed)) > SAME_REQUEST {
        low_level::exit(STATUS.into());
    }
}

/// # Safety
/// `handler` must be async-signal-safe.
unsafe fn handle(signal: c_int, handler: impl Fn() + Send + Sync + 'static) {
    // SAFETY: the caller passes an async-signal-safe handler. If it is refused, the signal keeps its default action.
    let _ = unsafe { low_level::register(signal, handler) };
}

#[cfg(unix)]
fn handle_unix_signals() {
    use signal_hook::consts::{SIGALRM, SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ};

    // These may repeat without a user who insists: SIGXCPU comes every second. `nohup` ignores SIGHUP on purpose.
    for signal in
        [SIGHUP, SIGXCPU, SIGUSR1, SIGUSR2, SIGALRM].into_iter().filter(|&signal| !is_ignored(signal))
    {
        // SAFETY: an atomic store is async-signal-safe.
        unsafe { handle(signal, || FLAG.store(true, Relaxed)) };
    }
    // SAFETY: the handler does nothing. A write past `ulimit -f` then fails as one to a full disk does.
    unsafe { handle(SIGXFSZ, || {}) };
}

#[cfg(unix)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and with a null new action the call only fills in the old one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}
