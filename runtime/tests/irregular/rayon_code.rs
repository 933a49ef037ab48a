use std::collections::HashSet;
use std::ops::ControlFlow::Continue;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use phasetree::{Runtime, WorkList};
use phasetree_testkit::{panic_message, watchdog};
use rayon::prelude::*;

use crate::{rendezvous, runtime};

const SUM: usize = 49_995_000;

fn rayon_sum() -> usize {
    (0..10_000_usize).into_par_iter().sum()
}

fn phase_sum(runtime: &Runtime) -> usize {
    runtime.phase_reduce(0..10_000, |_, numbers| numbers.sum::<usize>(), |a, b| a + b)
}

#[test]
fn rayon_runs_on_the_workers_own_threads() {
    watchdog(|| {
        for workers in [1, 2, 5] {
            let runtime = runtime(workers);
            let threads = runtime.team(|_| thread::current().id()).unwrap();
            let (caller, rayons) =
                runtime.install(|| (thread::current().id(), rayon::broadcast(|_| thread::current().id())));
            assert_eq!((caller, &rayons), (thread::current().id(), &threads));
            assert_eq!(HashSet::<_>::from_iter(rayons).len(), workers);
            assert_eq!(rayon::current_thread_index(), None);
        }
    });
}

#[test]
fn both_sides_of_a_join_run_at_once() {
    watchdog(|| {
        let present = AtomicUsize::new(0);
        let side = || (rendezvous(&present, 2), rayon::current_thread_index()).1;
        assert_eq!(runtime(2).install(|| rayon::join(side, side)), (Some(0), Some(1)));
    });
}

#[test]
fn rayon_runs_in_a_completion_function() {
    watchdog(|| {
        let (runtime, mut cells) = (runtime(3), vec![0_u64; 5000]);
        runtime
            .over(&mut cells)
            .step(|_, (), cells| cells.iter_mut().for_each(|cell| *cell += 1))
            .between(|cells, ()| {
                runtime.install(|| {
                    assert_eq!(rayon::current_num_threads(), 3);
                    cells.par_iter_mut().for_each(|cell| *cell *= 2);
                });
                Continue::<()>(())
            })
            .run_phases(20);
        assert_eq!(cells, [(1 << 21) - 2; 5000]);
    });
}

#[test]
fn runtime_can_be_called_from_rayon_tasks() {
    watchdog(|| {
        let runtime = runtime(3);
        let nested = || {
            (0..40).into_par_iter().for_each(|_| {
                assert_eq!((phase_sum(&runtime), runtime.install(rayon_sum)), (SUM, SUM));
                assert_eq!(runtime.run_tasks(&mut WorkList::from_iter([1]), |_, _, _| {}).phases(), 1);
            });
            assert_eq!(runtime.team(|worker| worker.index()).unwrap(), [0, 1, 2]);
        };
        runtime.install(nested);
        rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap().install(nested);
    });
}

#[test]
fn inside_a_step_the_pool_is_that_thread() {
    watchdog(|| {
        let runtime = runtime(3);
        runtime.run_phases(10, |_| {
            assert_eq!(runtime.install(|| (rayon_sum(), rayon::broadcast(|_| ()).len())), (SUM, 1));
        });
    });
}

#[test]
fn concurrent_callers_get_their_own_results() {
    watchdog(|| {
        let runtime = runtime(3);
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    (0..20).for_each(|_| assert_eq!(runtime.install(rayon_sum), phase_sum(&runtime)))
                });
            }
        });
    });
}

#[test]
fn spawned_tasks_end_before_the_call_does() {
    static DONE: AtomicUsize = AtomicUsize::new(0);
    watchdog(|| {
        for workers in [1, 3] {
            runtime(workers)
                .install(|| (0..100).for_each(|_| rayon::spawn(|| _ = DONE.fetch_add(1, Relaxed))));
            assert_eq!(DONE.swap(0, Relaxed), 100);
        }
    });
}

#[test]
fn panic_reaches_the_caller_and_leaves_all_workers() {
    watchdog(|| {
        let runtime = runtime(3);
        let fatal = || (0..1000).into_par_iter().for_each(|item| assert!(item != 900, "fatal item"));
        assert_eq!(panic_message(|| runtime.install(fatal)), "fatal item");
        assert_eq!(runtime.install(|| rayon::broadcast(|thread| thread.index())), [0, 1, 2]);
        assert_eq!(phase_sum(&runtime), SUM);
    });
}

#[test]
fn panic_in_a_spawned_task_reaches_the_caller() {
    watchdog(|| {
        let runtime = runtime(2);
        assert_eq!(panic_message(|| runtime.install(|| rayon::spawn(|| panic!("spawned")))), "spawned");
        assert_eq!(runtime.install(rayon::current_num_threads), 2);
    });
}

#[test]
fn pool_has_all_its_threads_while_another_caller_holds_the_workers() {
    watchdog(|| {
        let runtime = runtime(3);
        let from_another_thread =
            || thread::scope(|scope| scope.spawn(|| runtime.install(rayon::current_num_threads)).join());
        runtime.run_phases(1, |_| assert_eq!(from_another_thread().unwrap(), 3));
    });
}
