use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use phasetree::topology::Topology;
use phasetree::{Ending, Runtime, Scratch, Tasks, WorkList};
use phasetree_testkit::{panic_message, watchdog};

use crate::{rendezvous, runtime};

const NODES: usize = 20_000;

/// The children of `node` in a ternary tree.
fn children(node: usize) -> impl Iterator<Item = usize> {
    (3 * node + 1..3 * node + 4).filter(|&child| child < NODES)
}

/// Walks the tree, and checks that each node runs once, in the phase that `is_now` implies.
fn walk(runtime: &Runtime, is_now: impl Fn(usize) -> bool + Sync) {
    let mut expected = vec![0; NODES];
    (1..NODES).for_each(|node| expected[node] = expected[(node - 1) / 3] + usize::from(!is_now(node)));
    let runs: Vec<_> = (0..NODES).map(|_| AtomicUsize::new(0)).collect();
    let mut list = WorkList::from_iter([Box::new(0)]);
    let outcome = runtime.run_tasks(&mut list, |tile, node, tasks| {
        assert_eq!(tile.phase(), expected[*node]);
        runs[*node].fetch_add(1, Relaxed);
        for child in children(*node) {
            if is_now(child) { tasks.push_now(Box::new(child)) } else { tasks.push_next(Box::new(child)) }
        }
    });
    assert!(runs.iter().all(|runs| runs.load(Relaxed) == 1));
    assert_eq!((outcome.phases(), outcome.ending()), (expected.iter().max().unwrap() + 1, Ending::Finished));
    assert!(list.is_empty());
}

#[test]
fn every_task_runs_once_in_its_phase() {
    watchdog(|| {
        let crowded = Runtime::builder().topology(Topology::flat(2)).threads(9).build().unwrap();
        for runtime in [runtime(1), runtime(2), runtime(3), runtime(8), runtime(21), crowded] {
            for _ in 0..5 {
                walk(&runtime, |_| true);
                walk(&runtime, |_| false);
                walk(&runtime, |node| node % 5 < 2);
                // The first to join its own phase comes after several phases without any.
                walk(&runtime, |node| node > 400 && node % 2 == 0);
            }
        }
    });
}

#[test]
fn phase_ends_when_only_the_calling_thread_runs() {
    watchdog(|| {
        for runtime in [runtime(4), runtime(21)] {
            runtime.run_phases(1, |_| walk(&runtime, |node| node % 5 < 2));
        }
    });
}

#[test]
fn sorted_next_list_is_the_same_at_any_worker_count_and_grain() {
    watchdog(|| {
        let mut expected: Vec<u32> = (0..5000).filter(|n| n % 3 > 0).map(|n| n * 7919 % 1000).collect();
        expected.sort_unstable();
        for (workers, grain) in [(1, 1), (2, 7), (5, 1), (5, usize::MAX), (21, 3)] {
            let mut list: WorkList<u32> = (0..5000).collect();
            runtime(workers).grain(grain).phase_tasks(&mut list, |_, n, tasks| {
                if n % 3 > 0 {
                    tasks.push_next(n * 7919 % 1000);
                }
            });
            assert_eq!((list.len(), list.iter().count()), (expected.len(), expected.len()));
            assert_eq!(list.sort(), expected);
        }
    });
}

/// Every worker takes one of the tasks that a single task adds, even after it has gone to sleep.
#[test]
fn idle_workers_wake_for_added_tasks() {
    watchdog(|| {
        let runtime = runtime(4);
        for quiet_phases in [0, 3] {
            let (present, workers) = (AtomicUsize::new(0), Mutex::new(BTreeSet::new()));
            runtime.run_tasks(&mut WorkList::from_iter([true]), |tile, is_source, tasks| {
                if tile.phase() < quiet_phases {
                    tasks.push_next(true);
                } else if is_source {
                    thread::sleep(Duration::from_millis(20));
                    (0..4).for_each(|_| tasks.push_now(false));
                } else {
                    workers.lock().unwrap().insert(tile.worker());
                    rendezvous(&present, 4);
                }
            });
            assert_eq!(workers.into_inner().unwrap().len(), 4);
        }
    });
}

#[test]
fn worker_without_a_task_parks() {
    watchdog(|| {
        let runtime =
            Runtime::builder().topology(Topology::flat(2)).threads(2).statistics(true).build().unwrap();
        let caller_parks = || {
            let present = AtomicUsize::new(0);
            runtime.phase_tasks(&mut WorkList::from_iter([(), ()]), |tile, (), _| {
                rendezvous(&present, 2);
                if tile.worker() == 1 {
                    thread::sleep(Duration::from_millis(200));
                }
            });
            runtime.statistics().unwrap().workers()[0].parks() > 0
        };
        // A caller that has no CPU for all of that time has nothing left to wait for.
        assert!((0..5).any(|_| caller_parks()));
    });
}

#[test]
fn panic_reaches_the_caller_and_drops_each_task_once() {
    watchdog(|| {
        for workers in [1, 2, 5, 21] {
            let (runtime, alive) = (runtime(workers), Arc::new(()));
            let mut list = WorkList::new();
            for fatal in [0, 700, 1500, 2999] {
                list.extend((0..1000).map(|number| (number, Arc::clone(&alive))));
                let step = |_, (number, alive): (usize, Arc<()>), tasks: &mut Tasks<_>| {
                    assert_ne!(number, fatal, "fatal task");
                    if number < 2000 {
                        tasks.push_now((number + 1000, Arc::clone(&alive)));
                        tasks.push_next((usize::MAX, alive));
                    }
                };
                assert!(panic_message(|| runtime.phase_tasks(&mut list, step)).contains("fatal task"));
                assert_eq!((list.len(), Arc::strong_count(&alive)), (0, 1));
            }
            list.extend((0..100).map(|number| (number, Arc::clone(&alive))));
            runtime.phase_tasks(&mut list, |_, task, tasks| tasks.push_next(task));
            assert_eq!(list.len(), 100);
            drop(list);
            assert_eq!(Arc::strong_count(&alive), 1);
        }
    });
}

#[test]
fn panic_stops_endless_tasks_on_other_workers() {
    watchdog(|| {
        let present = AtomicUsize::new(0);
        let step = |_, task: u8, tasks: &mut Tasks<u8>| {
            if task < 2 {
                rendezvous(&present, 2);
            }
            assert!(task > 0, "fatal task");
            tasks.push_now(2);
        };
        let message = panic_message(|| runtime(3).phase_tasks(&mut WorkList::from_iter([0, 1]), step));
        assert_eq!(message, "fatal task");
    });
}

#[test]
fn cancelled_run_finishes_its_phase_and_can_be_resumed() {
    watchdog(|| {
        let (runtime, stop, runs) = (runtime(3), AtomicBool::new(false), AtomicUsize::new(0));
        let mut list = WorkList::from_iter([0]);
        let step = |_, node, tasks: &mut Tasks<usize>| {
            runs.fetch_add(1, Relaxed);
            stop.fetch_or(node == 5, Relaxed);
            children(node).for_each(|child| tasks.push_next(child));
        };
        let outcome = runtime.cancelled_by(&stop).run_tasks(&mut list, step);
        assert_eq!((outcome.phases(), outcome.ending()), (3, Ending::Cancelled));
        assert!(list.sort().iter().copied().eq(13..40));
        // On a runtime of another size, too.
        assert_eq!(crate::runtime(2).run_tasks(&mut list, step).ending(), Ending::Finished);
        assert_eq!(runs.into_inner(), NODES);
    });
}

#[test]
fn empty_list_runs_no_phase() {
    let outcome = runtime(1).run_tasks(&mut WorkList::<()>::new(), |_, (), _| unreachable!());
    assert_eq!((outcome.phases(), outcome.ending()), (0, Ending::Finished));
}

#[test]
fn few_tasks_see_one_tile_a_worker_and_keep_their_successors() {
    watchdog(|| {
        for (workers, count) in [(2, 1), (5, 3), (21, 16), (21, 17)] {
            let (runtime, mut list) = (runtime(workers), WorkList::from_iter(0..count));
            for phase in 1..5 {
                runtime.phase_tasks(&mut list, |tile, number, tasks| {
                    assert!(tile.count() == workers && tile.index() < workers);
                    tasks.push_next(number + count);
                });
                assert_eq!(list.len(), count);
                assert_eq!(
                    BTreeSet::from_iter(list.iter().copied()),
                    (phase * count..(phase + 1) * count).collect()
                );
            }
        }
    });
}

#[test]
fn one_worker_runs_listed_tasks_in_order() {
    let (runtime, mut list) = (runtime(1), WorkList::from_iter(0..1000));
    for added in 1000..1003 {
        runtime.phase_tasks(&mut list, |_, number, tasks| tasks.push_next(number));
        list.push(added);
    }
    assert!(list.into_iter().eq(0..1003));
}

#[test]
fn tasks_can_use_scratch() {
    watchdog(|| {
        let runtime = runtime(3);
        let mut sums = Scratch::new(&runtime, || 0);
        runtime.phase_tasks(&mut (1..=1000).collect(), |tile, number: u32, _| {
            sums.with(tile, |sum| *sum += number)
        });
        assert_eq!(sums.iter_mut().map(|sum| *sum).sum::<u32>(), 500_500);
    });
}

#[cfg(target_pointer_width = "64")]
#[test]
fn list_that_is_too_long_is_refused() {
    let mut list = WorkList::new();
    *list.gather() = Vec::from([(); 1 << 32]);
    let message = panic_message(|| runtime(1).phase_tasks(&mut list, |_, (), _| {}));
    assert!(message.contains("cannot start with 4294967296 tasks"), "{message}");
}

#[test]
fn clearing_and_consuming_reach_the_tasks_of_every_worker() {
    watchdog(|| {
        let spread = || {
            let mut list = WorkList::from(Vec::from_iter(0..NODES));
            runtime(3).phase_tasks(&mut list, |_, node, tasks| tasks.push_next(node));
            list
        };
        assert_eq!(BTreeSet::from_iter(spread()), (0..NODES).collect());
        let mut list = spread();
        list.clear();
        assert!(list.is_empty());
    });
}
