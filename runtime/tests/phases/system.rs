//! What the pool does to threads and processes on Linux.

use std::hint::black_box;
use std::sync::Mutex;
use std::{fs, thread};

use phasetree::{Error, Runtime};
use phasetree_testkit::{in_own_process, panic_message, watchdog};

use crate::callers::check_sum;
use crate::teams::check_team;
use crate::{on_each_worker, on_every_runtime, wide};

fn affinity() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap().into_iter().map(|core| core.id).collect()
}

fn threads_named(prefix: &str) -> usize {
    let names = fs::read_dir("/proc/self/task")
        .unwrap()
        .filter_map(|task| fs::read_to_string(task.ok()?.path().join("comm")).ok());
    names.filter(|name| name.starts_with(prefix)).count()
}

#[test]
fn callers_affinity_is_the_same_in_and_after_a_run_a_panic_and_a_drop() {
    let before = affinity();
    on_every_runtime(|runtime| {
        on_each_worker(runtime, |tile| assert!(tile.worker() != 0 || affinity() == before));
        panic_message(|| runtime.run_phases(1, |_| panic!()));
        assert_eq!(affinity(), before);
    });
    assert_eq!(affinity(), before);
}

#[test]
fn thread_spawned_by_a_worker_inherits_its_pin_until_it_unpins() {
    watchdog(|| {
        let (all, runtime) = (affinity(), Runtime::new().unwrap());
        on_each_worker(&runtime, |tile| {
            let (own, plan) = (affinity(), runtime.plan());
            // A worker takes the caller's planned CPU while the caller is on its own.
            assert!(
                tile.worker() == 0 || [0, tile.worker()].iter().any(|&seat| own == [plan.cpu(seat).unwrap()])
            );
            let seen = thread::spawn(|| (affinity(), phasetree::unpin_thread(), affinity())).join().unwrap();
            assert_eq!(seen, (own, true, all.clone()));
        });
    });
}

#[test]
fn threads_have_the_given_name_and_stack() {
    #[inline(never)]
    fn use_stack() -> u8 {
        let mut buffer = [1_u8; 12 << 20];
        black_box(&mut buffer)[12_345]
    }
    watchdog(|| {
        let runtime = wide(3).thread_name("solver").stack_size(128 << 20).build().unwrap();
        let seen = runtime.team(|worker| {
            (worker.index() > 0).then(|| (thread::current().name().map(String::from), use_stack()))
        });
        assert_eq!(seen.unwrap()[2], Some((Some("solver-2".into()), 1)));
    });
}

#[test]
fn forked_child_can_use_and_drop_a_runtime() {
    in_own_process(|| {
        let runtime = wide(3).build().unwrap();
        check_team(&runtime);
        // SAFETY: the other threads hold no lock that the child needs, and the child never returns.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let failed = std::panic::catch_unwind(move || {
                check_sum(&runtime);
                // qemu's user mode cannot start a thread in a forked child.
                if std::env::var_os("PHASETREE_TEST_RUNNER").is_none() {
                    check_team(&runtime);
                    on_each_worker(&wide(2).build().unwrap(), |_| {});
                }
                drop(runtime);
            });
            // SAFETY: ends the child without the parent's exit handlers.
            unsafe { libc::_exit(failed.is_err().into()) };
        }
        let mut status = -1;
        // SAFETY: the call writes one integer.
        unsafe { libc::waitpid(child, &raw mut status, 0) };
        assert_eq!(status, 0);
        on_each_worker(&runtime, |_| {});
    });
}

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "qemu ignores limits on memory")]
fn refused_thread_is_an_error_and_the_others_are_joined() {
    in_own_process(|| {
        const STACK: u64 = 1 << 30;
        let pages: u64 =
            fs::read_to_string("/proc/self/statm").unwrap().split(' ').next().unwrap().parse().unwrap();
        let room = pages * 4096 + 3 * STACK + STACK / 2;
        let limit = libc::rlimit { rlim_cur: room, rlim_max: room };
        // SAFETY: the call reads one `rlimit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
        let error = wide(8).thread_name("doomed").stack_size(STACK as usize).build().unwrap_err();
        assert!(matches!(error, Error::Spawn { worker: 4, .. }), "{error}");
        while threads_named("doomed") > 0 {
            thread::yield_now();
        }
        // Only joining frees a thread's stack.
        assert_eq!(wide(4).stack_size(STACK as usize).build().unwrap().workers(), 4);
    });
}

#[test]
fn dropping_a_runtime_ends_its_threads() {
    // A listing of /proc can skip a thread while those of other tests end.
    in_own_process(|| {
        let runtime = Runtime::builder().threads(5).thread_name("mortal").build().unwrap();
        check_team(&runtime);
        assert!(threads_named("mortal") >= 4);
        drop(runtime);
        // A joined thread stays in /proc for a moment.
        while threads_named("mortal") > 0 {
            thread::yield_now();
        }
    });
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[test]
fn workers_use_the_callers_floating_point_mode() {
    fn flush_to_zero(on: bool) {
        // SAFETY: sets one control bit, for a thread whose arithmetic is behind `black_box`.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            std::arch::asm!("ldmxcsr [{}]", in(reg) &(0x1f80 | u32::from(on) << 15));
            #[cfg(target_arch = "aarch64")]
            std::arch::asm!("msr fpcr, {}", in(reg) u64::from(on) << 24);
        }
    }
    let flushes = || black_box(black_box(f64::MIN_POSITIVE) / black_box(4.0)).to_bits() == 0;
    on_every_runtime(|runtime| {
        for on in [true, false] {
            flush_to_zero(on);
            let seen = Mutex::new(runtime.team(|_| flushes()).unwrap());
            on_each_worker(runtime, |_| seen.lock().unwrap().push(flushes()));
            assert_eq!(seen.into_inner().unwrap(), vec![on; 2 * runtime.workers()]);
        }
    });
}
