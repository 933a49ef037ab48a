//! What the tests of every crate share: a watchdog, the way to the reference data, a log and MPI jobs.

pub mod log;
pub mod mpi;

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
    watchdog_after(PATIENCE, test)
}

fn watchdog_after<R>(patience: Duration, test: impl FnOnce() -> R) -> R {
    let name = current_test();
    let (_alive, ended) = channel::<()>();
    let (starts, started) = channel::<()>();
    thread::spawn(move || {
        drop(starts);
        if ended.recv_timeout(patience) == Err(RecvTimeoutError::Timeout) {
            tell(&format!("watchdog: {name} is still running after {patience:?}"));
            process::exit(101);
        }
    });
    // A starting thread holds a lock of the standard library, which would stay locked in a child that `test` forks.
    let _ = started.recv();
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

/// A command that runs only the calling test, in the emulator that `PHASETREE_TEST_RUNNER` names, if any.
pub fn this_test() -> process::Command {
    let program = env::current_exe().expect("a test has a program");
    let mut words = env::var_os("PHASETREE_TEST_RUNNER").into_iter().chain([program.into()]);
    let mut command = process::Command::new(words.next().expect("there is the program"));
    command.args(words).args(["--exact", &current_test(), "--include-ignored"]);
    command
}

/// Runs the calling test again, alone in a new process, and calls `test` there under a watchdog.
///
/// # Panics
/// If `test` fails.
pub fn in_own_process(test: impl FnOnce()) {
    const MARK: &str = "PHASETREE_TEST_ALONE";
    if env::var_os(MARK).is_some() {
        return watchdog(test);
    }
    // A child of that process could hang, and keep the pipes open after the watchdog there has ended it.
    let output = watchdog_after(PATIENCE * 5 / 4, || this_test().env(MARK, "1").output());
    let output = output.expect("the test's program starts");
    let (out, err) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && out.contains(" 1 passed"), "{out}{err}");
}

/// A random-looking number that depends on `keys` alone, by the finaliser of SplitMix64.
pub fn mix<const N: usize>(keys: [u64; N]) -> u64 {
    keys.into_iter().fold(0, |state: u64, key| {
        let z = (state ^ key).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ z >> 31
    })
}
