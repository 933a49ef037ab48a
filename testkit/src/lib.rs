//! What the tests of every crate share: a watchdog, and the way to the reference data.

use std::io::{Write, stderr};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;
use std::{env, process, thread};

/// Long enough for the slowest test under an emulator on a busy machine.
const PATIENCE: Duration = Duration::from_secs(240);

/// Runs `test`, and ends the process with a failure if it hangs.
pub fn watchdog<R>(test: impl FnOnce() -> R) -> R {
    let name = current_test();
    let (_alive, ended) = channel::<()>();
    thread::spawn(move || {
        if ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            tell(&format!("watchdog: {name} is still running after {PATIENCE:?}"));
            process::exit(101);
        }
    });
    test()
}

/// The path of a reference file or folder, or `None` and a note if `PHASETREE_REFERENCE_DATA` is not set.
///
/// # Panics
/// If the variable is set and the file is missing.
pub fn reference(relative: impl AsRef<Path>) -> Option<PathBuf> {
    let Some(folder) = env::var_os("PHASETREE_REFERENCE_DATA") else {
        tell(&format!("skipped {}: PHASETREE_REFERENCE_DATA is not set", current_test()));
        return None;
    };
    let path = Path::new(&folder).join(relative);
    assert!(path.exists(), "the reference file {} is missing", path.display());
    Some(path)
}

/// The message that `action` panics with.
///
/// # Panics
/// If `action` does not.
#[track_caller]
pub fn panic_message<R>(action: impl FnOnce() -> R) -> String {
    let Err(payload) = catch_unwind(AssertUnwindSafe(action)) else { panic!("expected a panic") };
    let text =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    text.unwrap_or("a payload that is not text").to_owned()
}

fn current_test() -> String {
    thread::current().name().unwrap_or("a test").to_owned()
}

/// Writes past the test harness, which hides `eprintln!`.
fn tell(line: &str) {
    let _ = writeln!(stderr(), "{line}");
}
