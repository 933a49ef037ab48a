//! Work lists: their shared accesses, how far their tasks spread, and preemption.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use phasetree_simulator::{Counts, count, work};
use phasetree_testkit::mix;

use super::counts::{Limits, check};
use super::workloads::on_all_workers;
use super::{Server, time};
use crate::{Runtime, Tasks, Tile, Width, WorkList};

const MICROSECOND: Duration = Duration::from_micros(1);
const WARM_UP_PHASES: usize = 3;

/// A list that is the same in each of its phases.
#[derive(Clone, Copy, Debug)]
enum Load {
    /// So many tasks, each of which lists itself again.
    Tasks(usize),
    /// So many for each worker.
    Balanced(usize),
    /// As many, which the caller gathers before each phase.
    InOneLane(usize),
    /// One task that adds one more to its phase.
    Chain,
    /// One task that is the root of a binary tree, with so many leaves for each worker.
    Tree(usize),
}

/// What one phase of a load took, after some like it.
struct Observed {
    counts: Counts,
    time: Duration,
    workers_used: usize,
    /// The time if the tasks were shared evenly at no cost.
    ideal: Duration,
}

/// Each task that adds none to its phase takes `cost`.
fn observe(runtime: &Runtime, load: Load, cost: Duration) -> Observed {
    let workers = runtime.workers();
    let (listed, leaves) = match load {
        Load::Tasks(tasks) => (tasks, 1),
        Load::Balanced(each) | Load::InOneLane(each) => (each * workers, 1),
        Load::Chain => (1, 1),
        Load::Tree(each) => (1, each * workers),
    };
    let used = Vec::from_iter((0..workers).map(|_| AtomicBool::new(false)));
    let step = |tile: Tile, (is_listed, leaves): (bool, usize), tasks: &mut Tasks<_>| {
        if is_listed {
            tasks.push_next((true, leaves));
        }
        if leaves > 1 {
            tasks.push_now((false, leaves / 2));
            tasks.push_now((false, leaves - leaves / 2));
        } else if is_listed && matches!(load, Load::Chain) {
            tasks.push_now((false, 1));
        } else {
            used[tile.worker()].store(true, Relaxed);
            work(cost);
        }
    };
    let mut list = WorkList::from(vec![(true, leaves); listed]);
    let mut phase = || {
        if matches!(load, Load::InOneLane(_)) {
            list.gather();
        }
        used.iter().for_each(|used| used.store(false, Relaxed));
        let mut elapsed = Duration::ZERO;
        let counts = count(|| elapsed = time(|| runtime.phase_tasks(&mut list, step)));
        assert_eq!(list.len(), listed);
        let workers_used = used.iter().filter(|used| used.load(Relaxed)).count();
        Observed {
            counts,
            time: elapsed,
            workers_used,
            ideal: cost * (listed * leaves).div_ceil(workers) as u32,
        }
    };
    (0..WARM_UP_PHASES).for_each(|_| _ = phase());
    phase()
}

/// A lane looks at three words of each partner, asks each, and looks again. That comes on top of the pool's accesses.
const IN_PLACE: Limits = Limits { accesses: 24, users: 2, closure_lines: 0 };
/// Each steal adds a search of the partners, and a credit that may go up the tree.
const MOVING: Limits = Limits { accesses: 100, users: 5, closure_lines: 0 };

/// The counts of a phase that has given tasks to at least so many workers.
fn counts_if_spread(runtime: &Runtime, load: Load, cost: Duration, workers: usize) -> Counts {
    let Observed { counts, workers_used, .. } = observe(runtime, load, cost);
    assert!(workers_used >= workers, "{workers_used} of {} workers ran tasks", runtime.workers());
    counts
}

#[test]
fn one_task_stays_on_the_caller() {
    check(Limits { accesses: 2, ..IN_PLACE }, 1, |runtime| {
        let counts = observe(runtime, Load::Tasks(1), MICROSECOND).counts;
        assert_eq!(counts.wakes, 0);
        counts
    });
}

#[test]
fn few_tasks_get_a_worker_each() {
    check(IN_PLACE, 1, |runtime| counts_if_spread(runtime, Load::Tasks(6), MICROSECOND, 6));
}

#[test]
fn balanced_list() {
    check(IN_PLACE, 1, |runtime| {
        counts_if_spread(runtime, Load::Balanced(8), MICROSECOND, runtime.workers())
    });
}

#[test]
fn open_round_in_which_nearly_all_lanes_wait() {
    check(IN_PLACE, 1, |runtime| observe(runtime, Load::Chain, MICROSECOND).counts);
}

#[test]
fn tasks_in_one_lane_spread() {
    check(MOVING, 1, |runtime| {
        counts_if_spread(runtime, Load::InOneLane(4), 30 * MICROSECOND, runtime.workers() * 9 / 10)
    });
}

#[test]
fn last_tasks_reach_idle_lanes_that_are_no_partners_of_theirs() {
    for cpus in [16, 64] {
        let phase = |runtime: &Runtime| observe(runtime, Load::InOneLane(1), 300 * MICROSECOND);
        assert_eq!(on_all_workers(&Server::with_cpus(cpus)).run(phase).workers_used, cpus);
    }
}

#[test]
fn added_tasks_spread() {
    check(MOVING, 1, |runtime| {
        counts_if_spread(runtime, Load::Tree(16), 5 * MICROSECOND, runtime.workers() * 9 / 10)
    });
}

#[test]
#[ignore = "prints a table"]
fn report_work_lists() {
    println!(
        "| list | a task, µs | workers | phase, µs | ideal | workers used | accesses | transfers | users |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    let loads = [
        (Load::Tasks(1), 1),
        (Load::Tasks(6), 1),
        (Load::Tasks(100), 20),
        (Load::Chain, 1),
        (Load::Balanced(8), 1),
        (Load::InOneLane(1), 100),
        (Load::InOneLane(32), 2),
        (Load::Tree(16), 5),
    ];
    for (load, cost) in loads {
        for cpus in [16, 128, 1_024] {
            let Observed { counts, time, workers_used, ideal } = on_all_workers(&Server::with_cpus(cpus))
                .run(move |runtime| observe(runtime, load, cost * MICROSECOND));
            let (time, ideal) = (time.as_secs_f64() * 1e6, ideal.as_micros());
            let Counts { most_accesses, most_transfers, users, .. } = counts;
            let users = users.first().unwrap_or(&0);
            println!(
                "| {load:?} | {cost} | {cpus} | {time:.1} | {ideal} | {workers_used} | {most_accesses} | {most_transfers} | {users} |"
            );
        }
    }
}

/// Walks a ternary tree whose nodes join their parent's phase or the next, and checks that each runs once in its
/// phase. Between phases the caller sometimes takes a hand in the list.
fn walk(runtime: &Runtime, list: &mut WorkList<Box<usize>>, seed: u64, fatal: Option<usize>) {
    const NODES: usize = 600;
    let random = |key: usize, count: usize| mix([seed, key as u64]) as usize % count;
    let first_to_join = [0, 5, 100, NODES][random(NODES, 4)];
    let is_now = |node: usize| node >= first_to_join && random(node, 3) == 0;
    let mut phases = vec![0; NODES];
    (1..NODES).for_each(|node| phases[node] = phases[(node - 1) / 3] + usize::from(!is_now(node)));
    let runs = Vec::from_iter((0..NODES).map(|_| AtomicUsize::new(0)));
    let in_use = Vec::from_iter((0..runtime.workers()).map(|_| AtomicBool::new(false)));
    list.push(Box::new(0));
    for phase in 0..=*phases.iter().max().unwrap() {
        assert_eq!(list.len(), list.iter().count());
        if random(phase, 4) == 0 {
            list.gather();
        }
        runtime.grain(1 + random(phase, 5)).phase_tasks(list, |tile, node, tasks| {
            if Some(*node) == fatal {
                resume_unwind(node);
            }
            assert_eq!((phases[*node], tile.count()), (phase, in_use.len()));
            assert!(!in_use[tile.index()].swap(true, Relaxed));
            runs[*node].fetch_add(1, Relaxed);
            work(Duration::from_nanos(random(*node, 20 << (seed % 10)) as u64));
            for child in (3 * *node + 1..NODES).take(3) {
                if is_now(child) { tasks.push_now(Box::new(child)) } else { tasks.push_next(Box::new(child)) }
            }
            in_use[tile.index()].store(false, Relaxed);
        });
    }
    assert!(list.is_empty() && runs.iter().all(|runs| runs.load(Relaxed) == 1));
}

#[test]
fn preemption_at_any_point_loses_no_task() {
    let seeds = std::env::var("PHASETREE_SIMULATED_SEEDS").map_or(96, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let choice = move |key: u64, count: usize| mix([seed, key]) as usize % count;
        let server = Server { seed, ..Server::with_cpus([2, 3, 8, 9, 13, 20, 70][choice(1, 7)]) };
        let workers = server.machine.cpus() + [0, 0, 0, 7][choice(2, 4)];
        let stalls = [(30, 20 * MICROSECOND), (1_000, 4_000 * MICROSECOND)][choice(3, 2)];
        let server = server.with_machine(|machine| machine.with_stalls(stalls.0, stalls.1));
        let server = server.with_settings(|builder| {
            let builder = builder.threads(workers).fan_out([2, 3, 8][choice(4, 3)]);
            builder
                .width([Width::Auto, Width::All][choice(5, 2)])
                .spin([0, 5, 80][choice(6, 3)] * MICROSECOND)
        });
        server.run(move |runtime| {
            let (mut list, fatal) = (WorkList::new(), choice(7, 600));
            let failing = AssertUnwindSafe(|| walk(runtime, &mut list, seed, Some(fatal)));
            assert_eq!(catch_unwind(failing).unwrap_err().downcast_ref(), Some(&fatal));
            (0..2).for_each(|turn| walk(runtime, &mut list, mix([seed, turn]), None));
        });
    }
}
