//! What a forked child keeps of a runtime.

use std::io::{Read, pipe};
use std::os::fd::AsRawFd;

use phasetree::{Builder, Runtime};
use phasetree_testkit::in_own_process;
use tempfile::NamedTempFile;

fn claiming(file: &NamedTempFile) -> Builder {
    Runtime::builder().threads(1).pin(true).set("claims", file.path().to_str().unwrap()).unwrap()
}

fn is_claimed(file: &NamedTempFile) -> bool {
    let preview = claiming(file).preview().unwrap();
    preview.settings().iter().any(|setting| setting.reason().contains("other runtimes hold"))
}

/// Calls `child` in a new process, which then ends. Returns its id.
pub(crate) fn fork(child: impl FnOnce() -> bool) -> libc::pid_t {
    // SAFETY: the tests' other threads hold no lock that the child needs, and the child never returns.
    let id = unsafe { libc::fork() };
    if id == 0 {
        let passed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(child)).unwrap_or(false);
        // SAFETY: ends the child without the parent's exit handlers.
        unsafe { libc::_exit((!passed).into()) };
    }
    id
}

pub(crate) fn succeeds(child: libc::pid_t) -> bool {
    let mut status = -1;
    // SAFETY: the call writes one integer.
    unsafe { libc::waitpid(child, &raw mut status, 0) };
    status == 0
}

#[test]
fn claims_end_with_their_owner_although_its_child_lives_on() {
    in_own_process(|| {
        for drops_its_runtime in [true, false] {
            let file = NamedTempFile::new().unwrap();
            let (mut test_ended, test_runs) = pipe().unwrap();
            let owner = fork(|| {
                let runtime = claiming(&file).build().unwrap();
                let (mut child_started, child_starts) = pipe().unwrap();
                fork(|| {
                    for writer in [&test_runs, &child_starts] {
                        // SAFETY: this process ends without using or dropping the pipe.
                        unsafe { libc::close(writer.as_raw_fd()) };
                    }
                    test_ended.read(&mut [0]).is_ok()
                });
                drop(child_starts);
                let held = child_started.read(&mut [0]).is_ok() && is_claimed(&file);
                if drops_its_runtime {
                    drop(runtime);
                    return held && !is_claimed(&file);
                }
                std::mem::forget(runtime);
                held
            });
            assert!(succeeds(owner));
            assert!(!is_claimed(&file));
        }
    });
}

#[test]
fn a_child_that_drops_the_runtime_leaves_the_parents_claims_and_its_own_files() {
    in_own_process(|| {
        let file = NamedTempFile::new().unwrap();
        let mut runtime = Some(claiming(&file).build().unwrap());
        assert!(succeeds(fork(|| {
            // It gets the number that the claims had.
            let own = std::fs::File::open(file.path()).unwrap();
            runtime = None;
            own.metadata().is_ok()
        })));
        assert!(is_claimed(&file));
    });
}
