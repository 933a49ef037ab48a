//! No thread's shared accesses, and no cache line's users, grow faster than fan-out times height.

use std::hint::black_box;
use std::ops::ControlFlow::Continue;
use std::time::Duration;

use phasetree_simulator::{Counts, count, thread, work};

use super::Server;
use crate::{Runtime, Width};

const MICROSECOND: Duration = Duration::from_micros(1);
pub(super) const PARKED: Duration = Duration::from_millis(50);

/// The most accesses of a thread in a phase, and the most users of a line, for each unit of fan-out times height.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) accesses: usize,
    pub(super) users: usize,
    /// The lines of the user's own closure, which every worker has to read.
    pub(super) closure_lines: usize,
}

const PLAIN: Limits = Limits { accesses: 6, users: 1, closure_lines: 0 };
/// Waking a thread takes five accesses, and workers that wake late are adopted from.
const WAKING: Limits = Limits { accesses: 10, users: 2, closure_lines: 0 };

/// Checks the counts that `program` returns for `phases` phases, on 16, 128 and 1,024 workers.
pub(super) fn check(limits: Limits, phases: usize, program: fn(&Runtime) -> Counts) {
    for cpus in [16, 128, 1_024] {
        let server = Server::with_cpus(cpus).with_settings(|builder| builder.width(Width::All));
        // No node of either tree has more than eight children.
        let (counts, size) =
            server.run(move |runtime| (program(runtime), 8 * runtime.plan().tree().height()));
        let (accesses, users) = (counts.most_accesses / phases, counts.users[limits.closure_lines]);
        println!("{cpus} workers: {accesses} accesses, {users} users, {} wakes by one", counts.most_wakes);
        assert!(accesses <= limits.accesses * size, "{accesses} accesses by one of {cpus} workers");
        assert!(users <= limits.users * size, "{users} users of one line among {cpus} workers");
        assert!(counts.most_wakes <= size, "{} wakes by one of {cpus} workers", counts.most_wakes);
    }
}

/// Counts `action` once it has run often enough for every worker to be awake.
pub(super) fn count_warm(action: impl FnMut()) -> Counts {
    count_after(40, Duration::ZERO, action)
}

/// Runs `action` so many times, pauses, and counts it once more.
fn count_after(runs: usize, pause: Duration, mut action: impl FnMut()) -> Counts {
    // One copy of the code is one call site.
    let action: &mut dyn FnMut() = black_box(&mut action);
    (0..runs).for_each(|_| action());
    thread::sleep(pause);
    count(action)
}

#[test]
fn phases_that_the_last_arrival_leads() {
    check(PLAIN, 4, |runtime| count_warm(|| _ = runtime.run_phases(4, |_| work(2 * MICROSECOND))));
}

#[test]
fn phases_with_a_sum_and_a_completion_function() {
    check(PLAIN, 4, |runtime| {
        let mut items = vec![1; 2 * runtime.workers()];
        count_warm(|| {
            let step = |_, _: &(), items: &mut [usize]| (work(MICROSECOND), items[0]).1;
            let run = runtime.grain(1).over(&mut items).step(step).par_reduce(|a, b| a + b);
            run.par_between(|items, sum| {
                assert_eq!(sum, items.len());
                Continue::<()>(())
            })
            .run_phases(4);
        })
    });
}

#[test]
fn phase_that_the_caller_leads() {
    check(Limits { closure_lines: 2, ..PLAIN }, 1, |runtime| {
        count_warm(|| runtime.grain(1).phase(0..4 * runtime.workers(), |_, _| work(MICROSECOND)))
    });
}

#[test]
fn phase_in_which_all_wait_for_one() {
    check(PLAIN, 1, |runtime| {
        let slow = runtime.workers() * 5 / 7;
        count_warm(|| {
            _ = runtime.run_phases(1, |tile| work(MICROSECOND * if tile.index() == slow { 50 } else { 2 }))
        })
    });
}

#[test]
fn team_with_a_barrier() {
    check(PLAIN, 1, |runtime| count_warm(|| drop(runtime.team(|worker| worker.barrier()).unwrap())));
}

#[test]
fn team_that_wakes_everybody() {
    check(WAKING, 1, |runtime| {
        let counts = count_after(10, PARKED, || drop(runtime.team(|_| {}).unwrap()));
        assert!(counts.wakes >= runtime.workers() - 1);
        counts
    });
}

#[test]
fn phase_that_wakes_everybody() {
    check(WAKING, 1, |runtime| {
        count_after(3, PARKED, || _ = runtime.run_phases(1, |_| work(300 * MICROSECOND)))
    });
}

#[test]
fn phase_of_two_tiles_wakes_one_worker() {
    for server in [3, 16, 100, 1_024].map(Server::with_cpus).into_iter().chain(Server::measured()) {
        let wakes = server.run(|runtime| {
            thread::sleep(PARKED);
            count(|| runtime.grain(1).phase(0..2, |_, _| work(50 * MICROSECOND))).wakes
        });
        assert_eq!(wakes, 1, "on {}", server.name);
    }
}
