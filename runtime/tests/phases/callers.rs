//! Calls from inside phases, and from many threads at once.

use std::ops::ControlFlow::Continue;
use std::sync::Once;
use std::thread;

use phasetree::{Latch, Runtime};

use crate::teams::check_team;
use crate::{on_each_worker, on_every_runtime};

pub fn check_sum(runtime: &Runtime) {
    assert_eq!(runtime.phase_reduce(0..1000, |_, numbers| numbers.sum::<usize>(), |a, b| a + b), 499_500);
}

#[test]
fn call_from_a_step_runs_on_that_thread() {
    let other = Runtime::builder().threads(2).build().unwrap();
    on_every_runtime(|runtime| {
        on_each_worker(runtime, |outer| {
            let thread = thread::current().id();
            runtime.run_phases(2, |inner| {
                assert_eq!((thread::current().id(), inner.worker()), (thread, outer.worker()))
            });
            other.run_phases(2, |inner| assert!(inner.worker() < 2));
            check_sum(runtime);
        });
    });
}

#[test]
fn call_from_a_completion_function_has_all_the_workers() {
    on_every_runtime(|runtime| {
        let mut cells = [0; 4];
        let run = runtime.over(&mut cells).step(|_, _, _| {}).between(|_, ()| {
            on_each_worker(runtime, |_| {});
            check_team(runtime);
            Continue::<()>(())
        });
        assert_eq!(run.run_phases(2).phases(), 2);
    });
}

#[test]
fn team_inside_a_step_or_a_team_has_its_threads() {
    on_every_runtime(|runtime| {
        runtime.phase(0..2, |_, _| check_team(runtime));
        runtime.team(|worker| (worker.index() < 2).then(|| check_team(runtime))).unwrap();
    });
}

#[test]
fn eight_threads_can_call_at_once() {
    on_every_runtime(|runtime| {
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    (0..200).for_each(|_| check_sum(runtime));
                    check_team(runtime);
                });
            }
        });
    });
}

#[test]
fn step_may_wait_for_a_thread_that_calls_the_runtime() {
    on_every_runtime(|runtime| {
        runtime.phase(0..2, |_, _| {
            thread::scope(|scope| _ = scope.spawn(|| (0..1000).for_each(|_| check_sum(runtime))));
        });
    });
}

#[test]
fn caller_that_started_alone_gets_the_workers_once_they_are_free() {
    phasetree_testkit::watchdog(|| {
        let runtime = crate::wide(2).build().unwrap();
        for tiles in [3, 100_000] {
            let [taken, started, freed, helped] = [(); 4].map(|()| Latch::new(1));
            let (mut runs, once) = (vec![0; tiles], Once::new());
            thread::scope(|scope| {
                scope.spawn(|| {
                    runtime.run_phases(1, |tile| {
                        taken.count_down(usize::from(tile.index() == 0));
                        started.wait();
                    });
                    freed.count_down(1);
                });
                taken.wait();
                runtime.grain(1).phase(&mut runs, |tile, runs| {
                    runs[0] += 1;
                    match (tile.index(), tile.worker()) {
                        (0, _) => (started.count_down(1), freed.wait()).1,
                        (_, 1) => once.call_once(|| helped.count_down(1)),
                        (index, _) if index > tiles / 4 => helped.wait(),
                        _ => {}
                    }
                });
            });
            assert!(helped.is_ready() && runs.iter().all(|&count| count == 1));
        }
    });
}
