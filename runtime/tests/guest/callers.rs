//! Calls from steps and from other threads, real-time threads, and a process that is narrowed while it runs.

use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use phasetree::{Barrier, Latch, Runtime, Width};
use phasetree_testkit::{in_own_process, this_test, watchdog};

use crate::{in_a_step_on_a_worker, is_emulated};

fn mask() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap().into_iter().map(|core| core.id).collect()
}

/// Slow tiles, which a worker would have time to take.
fn check_that_tiles_stay_here(runtime: &Runtime) {
    let here = thread::current().id();
    runtime.phase(0..4, |_, _| {
        thread::sleep(Duration::from_millis(2));
        assert_eq!(thread::current().id(), here);
    });
}

#[test]
fn a_nested_phase_stays_on_its_thread_however_the_outer_step_runs() {
    watchdog(|| {
        let [one, two, other] = [1, 2, 2].map(|threads| Runtime::builder().threads(threads).build().unwrap());
        two.phase(0..1, |_, _| check_that_tiles_stay_here(&two));
        one.phase(0..4, |_, _| check_that_tiles_stay_here(&two));
        // A team inside a step runs on new threads.
        two.phase(0..1, |_, _| drop(two.team(|_| check_that_tiles_stay_here(&other)).unwrap()));
        beside_another_caller(&two, || two.phase(0..2, |_, _| check_that_tiles_stay_here(&other)));
    });
}

/// Calls `action` while another thread's phase of two tiles has the pool.
fn beside_another_caller(runtime: &Runtime, action: impl FnOnce()) {
    let (started, finished) = (Latch::new(2), Latch::new(1));
    thread::scope(|scope| {
        scope.spawn(|| runtime.run_phases(1, |_| (started.count_down(1), finished.wait()).1));
        started.wait();
        action();
        finished.count_down(1);
    });
}

#[test]
fn statistics_count_the_tiles_that_a_second_caller_runs_alone() {
    watchdog(|| {
        let runtime = Runtime::builder().threads(2).statistics(true).build().unwrap();
        let tiles =
            || runtime.statistics().unwrap().workers().iter().map(|worker| worker.tiles()).sum::<u64>();
        beside_another_caller(&runtime, || runtime.grain(1).phase(0..100_000, |_, _| {}));
        assert_eq!((tiles(), runtime.statistics().unwrap().phases()), (100_002, 2));

        // This one starts alone, and gets the pool once its first tile has let the other caller go.
        let (started, go, gone) = (Latch::new(2), Latch::new(1), Latch::new(1));
        thread::scope(|scope| {
            scope.spawn(|| {
                (runtime.run_phases(1, |_| (started.count_down(1), go.wait()).1), gone.count_down(1))
            });
            started.wait();
            runtime.grain(1).phase(0..100_000, |tile, _| {
                _ = (tile.index() == 0).then(|| (go.count_down(1), gone.wait()))
            });
        });
        assert_eq!(tiles(), 200_004);
    });
}

#[test]
fn a_member_that_leaves_its_team_is_named_without_a_panic() {
    const MARK: &str = "TEAM_MEMBER_LEAVES";
    if std::env::var_os(MARK).is_some() {
        std::panic::set_hook(Box::new(|_| std::process::abort()));
        let runtime = Runtime::builder().threads(3).build().unwrap();
        return watchdog(|| {
            assert!(runtime.team(|worker| (worker.index() != 1).then(|| worker.barrier())).is_err())
        });
    }
    let output = this_test().env(MARK, "1").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && errors.matches("team member 1 returned").count() == 1, "{errors}");
}

#[test]
fn a_process_that_taskset_narrows_stays_inside_and_uses_fewer_workers_until_it_is_widened() {
    if is_emulated() || mask().len() < 2 {
        return;
    }
    let taskset = |cpus: &[usize]| {
        let list = Vec::from_iter(cpus.iter().map(usize::to_string)).join(",");
        let mut command = Command::new("taskset");
        assert!(
            command.args(["-apc", &list, &std::process::id().to_string()]).output().unwrap().status.success()
        );
    };
    in_own_process(|| {
        let all = mask();
        let runtime =
            Runtime::builder().threads(2).pin(true).width(Width::All).statistics(true).build().unwrap();
        let masks = Mutex::new(Vec::new());
        // The tiles that worker 1 runs in 200 phases that are long enough for it to wake.
        let helped = || {
            let before = runtime.statistics().unwrap().workers()[1].tiles();
            runtime.run_phases(200, |_| {
                masks.lock().unwrap().push(mask());
                thread::sleep(Duration::from_micros(100));
            });
            runtime.statistics().unwrap().workers()[1].tiles() - before
        };
        for cpu in [0, 1].map(|worker| runtime.plan().cpu(worker).unwrap()) {
            taskset(&[cpu]);
            masks.lock().unwrap().clear();
            while helped() > 10 {}
            assert!(masks.lock().unwrap().iter().all(|mask| *mask == [cpu]));
            taskset(&all);
            while helped() < 100 {}
        }
    });
}

#[test]
fn a_worker_leaves_the_callers_cpu_before_its_first_tile_of_a_long_phase() {
    if is_emulated() || mask().len() < 2 {
        return;
    }
    in_own_process(|| {
        let runtime = Runtime::builder().threads(2).pin(true).build().unwrap();
        let [first, second] = [0, 1].map(|worker| runtime.plan().cpu(worker).unwrap());
        for (callers, workers) in [(first, second), (second, first), (first, second)] {
            let call = || {
                assert!(core_affinity::set_for_current(core_affinity::CoreId { id: callers }));
                in_a_step_on_a_worker(&runtime, || (thread::sleep(Duration::from_millis(1)), mask()).1)
            };
            assert_eq!(thread::scope(|scope| scope.spawn(call).join().unwrap()), [workers]);
        }
    });
}

#[test]
fn a_team_member_leaves_the_cpu_that_the_caller_comes_to_between_two_barriers() {
    if is_emulated() || mask().len() < 2 {
        return;
    }
    in_own_process(|| {
        let runtime = Runtime::builder().threads(2).pin(true).build().unwrap();
        let [first, second] = [0, 1].map(|worker| runtime.plan().cpu(worker).unwrap());
        let masks = runtime.team(|member| {
            [first, second, first].map(|callers| {
                if member.index() == 0 {
                    assert!(core_affinity::set_for_current(core_affinity::CoreId { id: callers }));
                }
                // The caller finds out after the first, and the worker after the second at the latest.
                (0..2).for_each(|_| _ = member.barrier());
                // A nested team has other threads, and moves nobody.
                runtime.team(|nested| _ = nested.barrier()).unwrap();
                (0..2).for_each(|_| _ = member.barrier());
                let own = mask();
                member.barrier();
                own
            })
        });
        assert_eq!(masks.unwrap()[1], [[second], [first], [second]]);
    });
}

#[test]
fn a_real_time_thread_stops_spinning_for_a_partner_on_its_own_cpu() {
    const ROUNDS: usize = 500;
    fn cpu_time() -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call writes one `timespec`.
        unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }
    watchdog(|| {
        let (barrier, cpu, rounds) =
            (Barrier::new(2), core_affinity::get_core_ids().unwrap()[0], AtomicUsize::new(0));
        let meet = |real_time: bool| {
            core_affinity::set_for_current(cpu);
            // SAFETY: zero is a valid `sched_param`, and the call only reads it.
            let is_real_time = real_time
                && unsafe {
                    let mut priority: libc::sched_param = std::mem::zeroed();
                    priority.sched_priority = 1;
                    libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &raw const priority)
                        == 0
                };
            let start = cpu_time();
            (0..ROUNDS)
                .for_each(|_| _ = rounds.fetch_add(barrier.arrive_and_wait().is_leader().into(), Relaxed));
            is_real_time.then(|| cpu_time() - start)
        };
        let spun = thread::scope(|scope| {
            [false, true]
                .map(|real_time| scope.spawn(move || meet(real_time)))
                .map(|thread| thread.join().unwrap())
        });
        assert_eq!(rounds.into_inner(), ROUNDS);
        // It is the thread's own CPU time, which no other program adds to. A spin stretched in full is 5 ms a round.
        match spun[1] {
            Some(spun) => assert!(spun < Duration::from_micros(500) * ROUNDS as u32 / 2, "{spun:?}"),
            None => eprintln!("skipped: this process may not use SCHED_FIFO"),
        }
    });
}
