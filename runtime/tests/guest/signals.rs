//! Which thread takes a signal, and what children inherit.

use std::ffi::c_int;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use phasetree::Runtime;
use phasetree_testkit::{in_own_process, watchdog};

use crate::fork::{fork, succeeds};
use crate::{in_a_step_on_a_worker, is_emulated};

/// Blocks `signal` on the calling thread, and returns the set that holds it.
fn block(signal: c_int) -> libc::sigset_t {
    // SAFETY: zero is a valid `sigset_t`, and the calls touch only that set.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&raw mut set);
        libc::sigaddset(&raw mut set, signal);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const set, std::ptr::null_mut());
        set
    }
}

fn is_blocked(signal: c_int) -> bool {
    // SAFETY: zero is a valid `sigset_t`, and the calls touch only that set.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &raw mut set);
        libc::sigismember(&raw const set, signal) == 1
    }
}

fn send_to_process(signal: c_int) {
    // SAFETY: the calls take no pointer.
    unsafe { libc::kill(libc::getpid(), signal) };
}

fn wait_for(set: &libc::sigset_t) -> c_int {
    let mut signal = 0;
    // SAFETY: the call reads one set and writes one integer.
    unsafe { libc::sigwait(set, &raw mut signal) };
    signal
}

/// The blocked signals in the text of a `status` file of `/proc`. Bit `n` is signal `n + 1`.
fn blocked_in(status: &str) -> u64 {
    let digits = status.lines().find_map(|line| line.strip_prefix("SigBlk:")).unwrap();
    u64::from_str_radix(digits.trim(), 16).unwrap()
}

fn blocked_here() -> u64 {
    blocked_in(&std::fs::read_to_string("/proc/thread-self/status").unwrap())
}

fn blocked_in_a_spawned_child() -> u64 {
    let output = Command::new("cat").arg("/proc/self/status").output().unwrap();
    blocked_in(&String::from_utf8(output.stdout).unwrap())
}

#[test]
fn a_signal_that_the_program_blocks_after_build_waits_for_sigwait() {
    if is_emulated() {
        return;
    }
    in_own_process(|| {
        // A forked child has none of the test harness's threads, which would take the signal.
        assert!(succeeds(fork(|| {
            let runtime =
                Runtime::builder().threads(4).stall_warning(Duration::from_secs(9)).build().unwrap();
            for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGHUP, libc::SIGUSR1, libc::SIGRTMIN() + 1] {
                runtime.team(|_| {}).unwrap();
                let set = block(signal);
                send_to_process(signal);
                assert_eq!(wait_for(&set), signal);
                runtime.team(|_| send_to_process(signal)).unwrap();
                in_a_step_on_a_worker(&runtime, || send_to_process(signal));
                assert_eq!(wait_for(&set), signal);
            }
            true
        })));
    });
}

#[test]
fn a_child_started_in_a_step_has_the_callers_signal_mask() {
    if is_emulated() {
        return;
    }
    watchdog(|| {
        let runtime = Runtime::builder().threads(3).build().unwrap();
        for signal in [libc::SIGUSR1, libc::SIGUSR2] {
            block(signal);
            let own = blocked_here();
            assert_eq!(in_a_step_on_a_worker(&runtime, blocked_in_a_spawned_child), own);
            assert_eq!(runtime.team(|_| blocked_in_a_spawned_child()).unwrap(), [own; 3]);
        }
    });
}

#[test]
fn a_child_forked_in_a_short_step_gets_its_signals_back() {
    if is_emulated() {
        return;
    }
    in_own_process(|| {
        let (own, runtime) = (blocked_here(), Runtime::builder().threads(2).build().unwrap());
        let caller = std::thread::current().id();
        // Teams are short phases that a worker is sure to take part in.
        let fork_if_blocked = |_: &phasetree::Worker| {
            let is_blocked = std::thread::current().id() != caller && is_blocked(libc::SIGTERM);
            is_blocked.then(|| succeeds(fork(|| blocked_here() == own)))
        };
        let mut outcomes = (0..10_000).filter_map(|_| runtime.team(fork_if_blocked).unwrap()[1]);
        assert_eq!(outcomes.next(), Some(true));
    });
}

#[test]
fn a_profilers_signal_reaches_a_waiting_worker() {
    static SAMPLES: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn sample(_: c_int) {
        SAMPLES.fetch_add(1, Relaxed);
    }
    in_own_process(|| {
        let runtime = Runtime::builder().threads(2).build().unwrap();
        // SAFETY: the call has no arguments and no effect.
        let worker = runtime.team(|_| unsafe { libc::pthread_self() } as usize).unwrap()[1];
        for (earlier, signal) in [libc::SIGPROF, libc::SIGVTALRM].into_iter().enumerate() {
            // SAFETY: the handler only adds to an atomic, and the worker lives as long as the runtime.
            unsafe {
                libc::signal(signal, sample as extern "C" fn(c_int) as libc::sighandler_t);
                libc::pthread_kill(worker as libc::pthread_t, signal);
            }
            while SAMPLES.load(Relaxed) == earlier {
                std::thread::yield_now();
            }
        }
        assert_eq!(runtime.phase_reduce(0..100, |_, items| items.len(), |a, b| a + b), 100);
    });
}

#[test]
fn blocking_can_be_turned_off_and_never_changes_the_callers_mask() {
    if is_emulated() {
        return;
    }
    watchdog(|| {
        let own = blocked_here();
        for (switch, blocks) in [("on", true), ("off", false)] {
            let runtime =
                Runtime::builder().threads(2).set("block-signals", switch).unwrap().build().unwrap();
            let folder = &runtime.team(|_| std::fs::canonicalize("/proc/thread-self").unwrap()).unwrap()[1];
            let waiting = blocked_in(&std::fs::read_to_string(folder.join("status")).unwrap());
            assert_eq!((waiting != own, blocked_here()), (blocks, own));
        }
    });
}
