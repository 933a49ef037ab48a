//! Publishing, claiming, adopting, arriving, parking and waking in the pool.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use loom::thread;

use super::{Plain, check};
use crate::pool::meter::Label;
use crate::pool::{Batch, Pool};
use crate::topology::Topology;
use crate::{Builder, Latch, Release};

fn workers(count: usize) -> Builder {
    Builder::default().topology(Topology::flat(count)).threads(count).fan_out(2)
}

fn on_pool(preemptions: usize, settings: Builder, model: impl Fn(Arc<Pool>) + Send + Sync + 'static) {
    let settings = settings.resolve().unwrap();
    check(preemptions, move || {
        let pool = Arc::new(Pool::start(&settings).unwrap().0);
        model(Arc::clone(&pool));
        // Closing has a model of its own.
        loom::stop_exploring();
    });
}

/// Runs a phase for each of `sizes`. Every tile reads what the caller wrote before, and the caller reads
/// and resets what every tile wrote. Returns how many tiles other workers than the caller ran.
fn phases(pool: &Pool, sizes: &[usize]) -> usize {
    let (input, outputs) = (&Plain::new(), &[(); 4].map(|()| Plain::new()));
    let helped = &AtomicUsize::new(0);
    for (phase, &tiles) in sizes.iter().enumerate() {
        input.set(phase + 1);
        pool.run(Label::default(), tiles, move |batch: Batch| {
            for tile in batch.tiles(tiles) {
                outputs[tile].set(outputs[tile].get() + input.get());
                helped.fetch_add(usize::from(batch.worker() > 0), Relaxed);
            }
        });
        for (tile, output) in outputs.iter().enumerate() {
            assert_eq!(output.get(), if tile < tiles { phase + 1 } else { 0 });
            output.set(0);
        }
    }
    helped.load(Relaxed)
}

#[test]
fn two_workers_run_each_tile_once_whoever_adopts() {
    static SHARES: AtomicUsize = AtomicUsize::new(0);
    on_pool(2, workers(2), |pool| _ = SHARES.fetch_or(1 << phases(&pool, &[2, 2]), Relaxed));
    assert_eq!(SHARES.load(Relaxed), 0b1_1111, "the schedules include every share of the work");
}

#[test]
fn owner_and_adopter_meet_inside_a_home() {
    on_pool(1, workers(2), |pool| _ = phases(&pool, &[4, 3]));
}

#[test]
fn arrivals_combine_in_an_inner_node() {
    on_pool(1, workers(3), |pool| _ = phases(&pool, &[3, 3]));
}

#[test]
fn late_worker_cannot_claim_from_a_home_that_a_phase_left_empty() {
    on_pool(1, workers(3), |pool| _ = phases(&pool, &[2, 3]));
}

#[test]
fn phases_are_passed_down_the_tree() {
    on_pool(1, workers(4).release(Release::Tree), |pool| _ = phases(&pool, &[4]));
}

/// Each member waits for all the others, so a lost wake-up is a deadlock.
fn team(pool: &Pool) {
    let (present, marks) = (Latch::new(pool.workers()), [(); 4].map(|()| Plain::new()));
    let member = |worker: usize| {
        marks[worker].set(1);
        present.count_down_and_wait();
    };
    assert!(pool.try_team(Label::default(), &member));
    assert_eq!(marks.iter().map(Plain::get).sum::<usize>(), pool.workers());
}

#[test]
fn team_wakes_every_parked_worker() {
    on_pool(1, workers(2), |pool| {
        phases(&pool, &[2]);
        team(&pool);
    });
    on_pool(0, workers(4).release(Release::Tree), |pool| team(&pool));
}

#[test]
fn team_calls_the_reserve() {
    on_pool(1, workers(1).threads(2), |pool| {
        team(&pool);
        phases(&pool, &[2]);
        team(&pool);
    });
}

#[test]
fn closing_ends_every_worker_wherever_it_is() {
    for settings in [workers(2), workers(1).threads(2), workers(3).release(Release::Tree)] {
        let settings = settings.resolve().unwrap();
        check(2, move || drop(Pool::start(&settings)));
    }
}

#[test]
fn two_callers_take_turns() {
    on_pool(1, workers(2), |pool| {
        let other = Arc::clone(&pool);
        let other = thread::spawn(move || _ = phases(&other, &[2]));
        phases(&pool, &[2]);
        other.join().unwrap();
    });
}

#[test]
fn panic_reaches_the_caller_and_the_next_phase_is_whole() {
    on_pool(1, workers(2), |pool| {
        let fail = |batch: Batch| {
            if batch.tiles(2).contains(&1) {
                resume_unwind(Box::new(7));
            }
        };
        let payload = catch_unwind(AssertUnwindSafe(|| pool.run(Label::default(), 2, fail))).unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&7));
        phases(&pool, &[2]);
    });
}
