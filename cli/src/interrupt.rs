//! Ctrl-C as a flag, so that a run can stop at a phase boundary.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use signal_hook::consts::{SIGINT, SIGTERM};

/// The exit status after an interruption: 128 plus SIGINT, as shells report it.
pub const STATUS: u8 = 130;

static FLAG: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// A flag that Ctrl-C or SIGTERM sets from now on. A second signal ends the process at once.
///
/// A command that sees it set reports what it has finished and returns; `main` picks the exit status.
pub fn flag() -> &'static AtomicBool {
    FLAG.get_or_init(|| {
        let flag = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            // If a handler is refused, the signal keeps its default of ending the process.
            let _ = signal_hook::flag::register_conditional_shutdown(signal, STATUS.into(), flag.clone())
                .and_then(|_| signal_hook::flag::register(signal, flag.clone()));
        }
        flag
    })
}

/// Whether the flag has been set.
pub fn happened() -> bool {
    FLAG.get().is_some_and(|flag| flag.load(Ordering::Relaxed))
}
