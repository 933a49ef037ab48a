//! What depends on the clock, and so is beyond loom: preemption, widths, naps, surplus workers and timeouts.

use std::ops::ControlFlow::{Break, Continue};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use phasetree_simulator::{count, thread, work};
use phasetree_testkit::mix;

use super::workloads::run_with_work;
use super::{Server, time};
use crate::{Ending, Error, Latch, Release, Runtime, Tile, Width};

const MICROSECOND: Duration = Duration::from_micros(1);
const MILLISECOND: Duration = Duration::from_millis(1);

/// One of every kind of call, with sizes and costs from `seed`. Each checks that every tile ran once, in order.
fn mixed_program(runtime: &Runtime, seed: u64) {
    let tiles = 1 + mix([seed, 0]) as usize % (3 * runtime.workers());
    let cost = |tile: Tile| work(Duration::from_nanos(mix([seed, tile.index() as u64]) % (20 << (seed % 8))));
    let mut counts = vec![0_usize; tiles];
    let step = |tile: Tile, _: &(), count: &mut [usize]| {
        cost(tile);
        count[0] += 1;
        count[0]
    };
    let run = runtime.grain(1).over(&mut counts).step(step).par_reduce(|a, b| a + b);
    let check = |counts: &mut Vec<usize>, sum| {
        assert!(counts.iter().all(|&count| count * tiles == sum));
        if counts[0] == 60 { Break(sum) } else { Continue(()) }
    };
    assert_eq!(run.par_between(check).run_phases(100).value(), Some(&(60 * tiles)));
    for phase in 61..90 {
        runtime.grain(1).phase(&mut counts, |tile, count| assert_eq!(step(tile, &(), count), phase));
    }

    let (stop, calls) = (AtomicBool::new(false), AtomicUsize::new(0));
    let outcome = runtime.cancelled_by(&stop).run_phases(usize::MAX, |tile| {
        assert_eq!(calls.fetch_add(1, Relaxed) / tile.count(), tile.phase());
        stop.fetch_or(tile.phase() == 30, Relaxed);
        cost(tile);
    });
    assert_eq!((outcome.phases(), outcome.ending()), (31, Ending::Cancelled));

    let fail = |tile: Tile| {
        assert!(tile.phase() <= 20);
        if (tile.phase(), tile.index()) == (20, tiles % tile.count()) {
            resume_unwind(Box::new(seed));
        }
    };
    let payload = catch_unwind(AssertUnwindSafe(|| runtime.run_phases(50, fail))).unwrap_err();
    assert_eq!(payload.downcast_ref(), Some(&seed));
    let leaders = runtime.team(|worker| (0..3).filter(|_| worker.barrier().is_leader()).count()).unwrap();
    assert_eq!(leaders.iter().sum::<usize>(), 3);
}

#[test]
fn preemption_at_any_point_changes_no_result() {
    let seeds = std::env::var("PHASETREE_SIMULATED_SEEDS").map_or(96, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let choice = |key: u64, count: usize| mix([seed, key]) as usize % count;
        let server = Server { seed, ..Server::with_cpus([2, 3, 8, 13, 20][choice(1, 5)]) };
        let workers = server.machine.cpus() + [0, 0, 0, 5][choice(2, 4)];
        let stalls = [(30, 20 * MICROSECOND), (1_000, 4 * MILLISECOND)][choice(3, 2)];
        let server = server.with_machine(|machine| machine.with_stalls(stalls.0, stalls.1));
        let server = server.with_settings(|builder| {
            let builder = builder.threads(workers).fan_out(2 + choice(4, 3));
            let builder = builder.release([Release::Tree, Release::Flag][choice(5, 2)]);
            builder
                .width([Width::Auto, Width::All][choice(6, 2)])
                .spin([0, 5, 80][choice(7, 3)] * MICROSECOND)
        });
        server.run(move |runtime| (0..2).for_each(|round| mixed_program(runtime, mix([seed, round]))));
    }
}

/// Runs a phase with a tile for each worker and no work, whose tiles wait for each other if `block` is set.
/// Returns how many workers ran tiles.
// One copy of the code is one call site.
#[inline(never)]
fn workers_used(runtime: &Runtime, block: bool) -> usize {
    let (all, used) = (
        Latch::new(runtime.workers()),
        Vec::from_iter((0..runtime.workers()).map(|_| AtomicBool::new(false))),
    );
    runtime.grain(1).phase(0..runtime.workers(), |tile, _| {
        used[tile.worker()].store(true, Relaxed);
        if block {
            all.count_down_and_wait();
        }
    });
    used.iter().filter(|used| used.load(Relaxed)).count()
}

#[test]
fn cheap_phases_stay_on_few_workers_until_their_tiles_block() {
    for (cpus, pause) in [(2, 0), (24, 0), (24, 1_000)] {
        Server::with_cpus(cpus).run(move |runtime| {
            (0..2_000).for_each(|_| _ = workers_used(runtime, false));
            // A trial of more workers lasts hundreds of these phases, so a few in a row would say nothing.
            let few = cpus.div_ceil(3);
            let narrow = (0..30_000).filter(|_| workers_used(runtime, false) <= few).count();
            assert!(narrow > 24_000, "{narrow} narrow phases on {cpus} CPUs");
            while workers_used(runtime, false) > few {}
            thread::sleep(pause * MILLISECOND);
            let elapsed = time(|| assert_eq!(workers_used(runtime, true), cpus));
            assert!(elapsed < 2 * MILLISECOND, "{elapsed:?}");
            assert!(time(|| workers_used(runtime, true)) < 200 * MICROSECOND, "the next is wide at once");
        });
    }
}

#[test]
fn width_all_keeps_cheap_phases_on_every_worker() {
    Server::with_cpus(24).with_settings(|builder| builder.width(Width::All)).run(|runtime| {
        (0..2_000).for_each(|_| _ = workers_used(runtime, false));
        assert_eq!(workers_used(runtime, false), 24);
    });
}

#[test]
fn phases_that_grow_get_their_workers_back() {
    Server::with_cpus(32).run(|runtime| {
        run_with_work(runtime, 64, MICROSECOND / 10, 3_000);
        run_with_work(runtime, 64, 128 * MICROSECOND, 400);
        assert!(time(|| run_with_work(runtime, 64, 128 * MICROSECOND, 200)) < 200 * 8 * MICROSECOND);
    });
}

#[test]
fn long_and_short_phases_in_turn_keep_all_workers() {
    Server::with_cpus(4).run(|runtime| {
        let step = |tile: Tile| {
            work(if tile.phase().is_multiple_of(2) { 100 * MICROSECOND } else { Duration::ZERO })
        };
        let elapsed = time(|| runtime.run_phases(400, step));
        assert!(elapsed < 200 * 103 * MICROSECOND, "{elapsed:?}");
    });
}

#[test]
fn idle_pool_does_nothing() {
    Server::with_cpus(8).run(|runtime| {
        (0..2_000).for_each(|_| _ = workers_used(runtime, false));
        thread::sleep(100 * MILLISECOND);
        assert_eq!(count(|| thread::sleep(Duration::from_secs(5))).most_accesses, 0);
    });
}

#[test]
fn surplus_workers_sleep_unless_tiles_block() {
    Server::with_cpus(4).with_settings(|builder| builder.threads(19).width(Width::All)).run(|runtime| {
        (0..100).for_each(|_| _ = workers_used(runtime, false));
        assert_eq!(count(|| assert_eq!(workers_used(runtime, false), 4)).wakes, 0);
        assert_eq!(workers_used(runtime, true), 19);
    });
}

#[test]
fn worker_beside_another_program_does_not_idle_its_followers() {
    Server::with_cpus(16).run(|runtime| {
        // Worker 8 is the one that tells the second cache of each phase.
        thread::compete_for(8);
        run_with_work(runtime, 128, 160 * MICROSECOND, 1_000);
        let each = time(|| run_with_work(runtime, 128, 160 * MICROSECOND, 4_000)) / 4_000;
        assert!(each < 15 * MICROSECOND, "{each:?}");
        // It is napping, which a team cuts short.
        assert!(time(|| runtime.team(|worker| worker.barrier())) < 8 * MILLISECOND);
    });
}

#[test]
fn slow_cpu_is_helped_by_its_neighbours() {
    Server::with_cpus(16).with_machine(|machine| machine.with_slow_cpu(5, 3.0)).run(|runtime| {
        let each = time(|| run_with_work(runtime, 16 * 64, 16 * MILLISECOND, 10)) / 10;
        assert!(each < 1_200 * MICROSECOND, "{each:?}");
    });
}

#[test]
fn one_heavy_home_is_shared_among_all() {
    Server::with_cpus(64).run(|runtime| {
        let step =
            |tile: Tile, _| work(if tile.index() / 255 == 40 { 100 * MICROSECOND } else { Duration::ZERO });
        // The owner holds a third of its home, and the first adopter half of the rest.
        let elapsed = time(|| runtime.grain(1).phase(0..64 * 255, step));
        assert!(elapsed < 90 * 100 * MICROSECOND, "{elapsed:?}");
    });
}

#[test]
fn second_caller_starts_at_once_and_gets_the_next_turn() {
    Server::with_cpus(9).with_settings(|builder| builder.threads(8)).run(|runtime| {
        let (looping, stop) = (runtime.clone(), std::sync::Arc::new(AtomicBool::new(false)));
        let flag = stop.clone();
        let other = thread::spawn_on(8, move || {
            looping.cancelled_by(&flag).run_phases(usize::MAX, |_| work(200 * MICROSECOND))
        });
        thread::sleep(5 * MILLISECOND);
        assert!(time(|| runtime.phase(0..16, |_, _| {})) < 5 * MICROSECOND);
        assert!(time(|| runtime.grain(1).phase(0..160, |_, _| work(100 * MICROSECOND))) < 3 * MILLISECOND);
        stop.store(true, Relaxed);
        other.join().unwrap();
    });
}

#[test]
fn member_that_returns_is_named_and_the_next_team_is_whole() {
    Server::with_cpus(20).run(|runtime| {
        let left = runtime.team(|worker| (worker.index() != 11).then(|| worker.barrier()));
        assert!(matches!(left, Err(Error::TeamMemberLeft { worker: 11 })));
        let slow = |worker: &crate::Worker| (work(MILLISECOND * worker.index() as u32), worker.barrier());
        assert!(runtime.team(slow).is_ok() && runtime.team(slow).is_ok());
    });
}

#[test]
fn timeouts_end_on_time() {
    Server::with_cpus(2).run(|_| {
        let elapsed = time(|| assert!(!Latch::new(1).wait_timeout(30 * MILLISECOND)));
        assert_eq!(elapsed.as_millis(), 30);
        let mut handles = crate::TreeBarrier::new(2, 2).unwrap().into_handles();
        let elapsed = time(|| assert!(handles[0].arrive().wait_timeout(7 * MILLISECOND).is_err()));
        assert_eq!(elapsed.as_millis(), 7);
    });
}
