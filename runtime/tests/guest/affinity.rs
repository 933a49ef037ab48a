//! Threads that something else has pinned, and very large machines.

use std::ffi::c_int;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use phasetree::{Runtime, unpin_thread};
use phasetree_testkit::{in_own_process, this_test, watchdog};

use crate::{in_a_step_on_a_worker, is_emulated};

fn mask() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap().into_iter().map(|core| core.id).collect()
}

/// On a thread with one CPU out of `all`: the warning names `cause`, and both ways out that it names work.
fn check_warning_and_ways_out(cause: &str, all: &[usize]) {
    let narrow = Runtime::new().unwrap();
    assert_eq!(narrow.workers(), 1);
    assert!(narrow.warnings().iter().any(|warning| warning.contains(cause)), "{:?}", narrow.warnings());
    assert!(Runtime::builder().threads(1).build().unwrap().warnings().is_empty());

    let own = mask();
    for pin in [true, false] {
        let listed = Runtime::builder().cpus(all.iter().copied()).pin(pin).build().unwrap();
        assert!(listed.workers() > 1 && listed.warnings().is_empty(), "{:?}", listed.warnings());
        // A team inside a step runs on new threads, which are not pinned.
        let is_pinned = pin && !cause.contains("a pinned worker");
        assert_eq!(listed.team(|_| mask()).unwrap()[1].len(), if is_pinned { 1 } else { all.len() });
        assert_eq!(mask(), own);
    }

    assert!(unpin_thread());
    assert_eq!(mask(), all);
    let wide = Runtime::new().unwrap();
    assert!(wide.workers() > 1 && wide.warnings().is_empty());
}

#[test]
fn a_runtime_built_inside_a_step_says_why_it_is_small() {
    in_own_process(|| {
        let (all, outer) = (mask(), Runtime::builder().pin(true).build().unwrap());
        if outer.workers() > 1 {
            in_a_step_on_a_worker(&outer, || {
                std::thread::scope(|scope| {
                    scope.spawn(|| check_warning_and_ways_out("started inside a step", &all));
                });
                check_warning_and_ways_out("a pinned worker, inside a step", &all);
            });
        }
    });
}

#[test]
fn a_thread_that_openmp_has_bound_says_why_its_runtime_is_small() {
    const CPUS: &str = "CPUS_BEFORE_OPENMP";
    if let Ok(cpus) = std::env::var(CPUS) {
        let all: Vec<usize> = cpus.split(',').map(|cpu| cpu.parse().unwrap()).collect();
        if std::env::var_os("LD_PRELOAD").is_none() {
            // SAFETY: the name ends in a zero, and the library's start-up only reads variables and binds this thread.
            assert!(!unsafe { libc::dlopen(c"libgomp.so.1".as_ptr(), libc::RTLD_NOW) }.is_null());
        }
        return watchdog(|| check_warning_and_ways_out("OMP_PROC_BIND", &all));
    }
    if is_emulated() || Runtime::new().unwrap().workers() == 1 {
        return;
    }
    let cpus: Vec<String> = mask().iter().map(usize::to_string).collect();
    for preload in [Some(("LD_PRELOAD", "libgomp.so.1")), None] {
        let mut test = this_test();
        let output =
            test.env(CPUS, cpus.join(",")).env("OMP_PROC_BIND", "true").envs(preload).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }
}

/// Whether the two functions below play a machine with the CPUs of `HIGH_CPUS`.
static MOCKING: AtomicBool = AtomicBool::new(false);
const HIGH_CPUS: [usize; 4] = [1023, 1024, 5000, 9000];
static MOCKED_PINS: Mutex<Vec<usize>> = Mutex::new(Vec::new());

/// Replaces the C library's function in this program.
#[unsafe(no_mangle)]
unsafe extern "C" fn sched_getaffinity(thread: libc::pid_t, size: usize, mask: *mut u8) -> c_int {
    // SAFETY: the function's contract gives it `size` bytes to write.
    let bytes = unsafe { std::slice::from_raw_parts_mut(mask, size) };
    bytes.fill(0);
    if !MOCKING.load(Relaxed) {
        // SAFETY: the kernel writes at most `size` bytes.
        return unsafe { libc::syscall(libc::SYS_sched_getaffinity, thread, size, bytes.as_mut_ptr()) }.min(0)
            as c_int;
    }
    if size * 8 <= HIGH_CPUS[3] {
        return -1;
    }
    HIGH_CPUS.iter().for_each(|cpu| bytes[cpu / 8] |= 1 << (cpu % 8));
    0
}

/// Replaces the C library's function in this program.
#[unsafe(no_mangle)]
unsafe extern "C" fn sched_setaffinity(thread: libc::pid_t, size: usize, mask: *const u8) -> c_int {
    if !MOCKING.load(Relaxed) {
        // SAFETY: the function's contract gives it `size` bytes to read.
        return unsafe { libc::syscall(libc::SYS_sched_setaffinity, thread, size, mask) } as c_int;
    }
    // SAFETY: the function's contract gives it `size` bytes to read.
    let bytes = unsafe { std::slice::from_raw_parts(mask, size) };
    let cpus: Vec<usize> = (0..size * 8).filter(|cpu| bytes[cpu / 8] >> (cpu % 8) & 1 == 1).collect();
    if let [cpu] = cpus[..] {
        MOCKED_PINS.lock().unwrap().push(cpu);
    }
    0
}

#[test]
fn cpus_from_1024_up_are_pinned() {
    in_own_process(|| {
        MOCKING.store(true, Relaxed);
        let runtime = Runtime::builder().pin(true).set("claims", "off").unwrap().build().unwrap();
        // A quota may leave room for fewer workers.
        let planned = &HIGH_CPUS[1..runtime.workers()];
        assert!(planned.iter().all(|cpu| MOCKED_PINS.lock().unwrap().contains(cpu)), "{MOCKED_PINS:?}");
        assert!(!runtime.warnings().iter().any(|warning| warning.contains("refused")));
    });
}
