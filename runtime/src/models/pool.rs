//! Posting, claiming, telling, adopting, arriving, leading, parking and waking in the pool.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use loom::thread;

use super::{Plain, check};
use crate::pool::{Batch, Label, Pool, Widths};
use crate::topology::{Level, Topology};
use crate::{Builder, Latch, Release};

const ALL: Widths = Widths::Only(usize::MAX);
const CALLER_ALONE: Widths = Widths::Only(0);

fn workers(count: usize) -> Builder {
    Builder::default().topology(Topology::flat(count)).threads(count).fan_out(2)
}

/// The caller has a cache to itself, and worker 1 passes news on to worker 2.
fn with_a_follower() -> Builder {
    let caches = [(Level::L3, 0..1), (Level::L3, 1..3)];
    let machine = Topology::from_domains((0..3).map(|cpu| (cpu, 0)), caches).unwrap();
    Builder::default().topology(machine).threads(3)
}

fn on_pool(
    preemptions: usize,
    settings: Builder,
    widths: Widths,
    model: impl Fn(Arc<Pool>) + Send + Sync + 'static,
) {
    let settings = settings.resolve().unwrap();
    check(preemptions, move || {
        let pool = Arc::new(Pool::start_with(&settings, widths).unwrap().0);
        model(Arc::clone(&pool));
        // Closing has a model of its own.
        loom::stop_exploring();
    });
}

/// Every tile reads what was written before its phase, and the code after it reads and resets what every tile wrote.
struct Cells {
    input: Plain,
    outputs: [Plain; 4],
    /// How many tiles other workers than the caller ran.
    helped: AtomicUsize,
}

impl Cells {
    fn new() -> Self {
        Self { input: Plain::new(), outputs: [(); 4].map(|()| Plain::new()), helped: AtomicUsize::new(0) }
    }

    fn job(&self, phase: usize, tiles: usize) -> impl Fn(Batch) + Copy + Sync {
        self.input.set(phase + 1);
        move |batch: Batch| {
            for tile in batch.tiles(tiles) {
                assert_eq!(self.input.get(), phase + 1, "the job is that of the open phase");
                self.outputs[tile].set(self.outputs[tile].get() + phase + 1);
                self.helped.fetch_add(usize::from(batch.worker() > 0), Relaxed);
            }
        }
    }

    fn check(&self, phase: usize, tiles: usize) {
        for (tile, output) in self.outputs.iter().enumerate() {
            assert_eq!(output.get(), if tile < tiles { phase + 1 } else { 0 });
            output.set(0);
        }
    }
}

/// Runs a phase for each of `sizes`. Returns how many tiles other workers than the caller ran.
fn phases(pool: &Pool, sizes: &[usize]) -> usize {
    let cells = Cells::new();
    for (phase, &tiles) in sizes.iter().enumerate() {
        pool.run(Label::default(), tiles, cells.job(phase, tiles));
        cells.check(phase, tiles);
    }
    cells.helped.into_inner()
}

/// Runs `count` phases as a series. Returns how many of them another thread than the caller opened.
fn series(pool: &Pool, tiles: usize, count: usize) -> usize {
    let (cells, caller, mut led) = (&Cells::new(), thread::current().id(), 0);
    let next = |ended: usize| {
        cells.check(ended - 1, tiles);
        led += usize::from(thread::current().id() != caller);
        Some(cells.job(ended, tiles))
    };
    let ran = pool.run_series(Label::default(), tiles, count, cells.job(0, tiles), next);
    cells.check(ran - 1, tiles);
    led
}

#[test]
fn two_workers_run_each_tile_once_whoever_adopts() {
    static SHARES: AtomicUsize = AtomicUsize::new(0);
    on_pool(2, workers(2), ALL, |pool| _ = SHARES.fetch_or(1 << phases(&pool, &[2, 2]), Relaxed));
    assert_eq!(SHARES.load(Relaxed), 0b111, "the worker runs its tile in neither phase, in one or in both");
}

#[test]
fn owner_and_adopter_meet_inside_a_home() {
    on_pool(1, workers(2), ALL, |pool| _ = phases(&pool, &[4, 3]));
}

#[test]
fn arrivals_combine_in_an_inner_node() {
    on_pool(1, workers(3).release(Release::Flag), ALL, |pool| _ = phases(&pool, &[3, 3]));
}

#[test]
fn late_worker_cannot_claim_from_a_home_that_a_phase_left_empty() {
    on_pool(1, workers(3), ALL, |pool| _ = phases(&pool, &[2, 3]));
}

#[test]
fn whoever_opens_a_home_tells_its_followers() {
    on_pool(1, with_a_follower(), ALL, |pool| _ = phases(&pool, &[3, 3]));
}

#[test]
fn opener_posts_to_another_block() {
    // Here each worker is a block, and two are few enough to need no relay.
    on_pool(1, workers(3), Widths::Only(1), |pool| _ = series(&pool, 2, 2));
}

#[test]
fn last_arrival_opens_the_next_phase() {
    static LED: AtomicUsize = AtomicUsize::new(0);
    on_pool(2, workers(2), ALL, |pool| _ = LED.fetch_or(1 << series(&pool, 2, 3), Relaxed));
    assert_eq!(LED.load(Relaxed), 0b111, "either thread leads each phase in some schedule");
}

#[test]
fn follower_leads_and_the_caller_goes_on_after_the_series() {
    on_pool(1, with_a_follower(), ALL, |pool| _ = series(&pool, 3, 2));
    on_pool(1, workers(2), ALL, |pool| _ = series(&pool, 2, 2) + phases(&pool, &[2]));
}

#[test]
fn watcher_adopts_from_the_caller_alone_and_calls_the_others() {
    static HELPED: AtomicUsize = AtomicUsize::new(0);
    // It takes two preemptions for a worker to find the call before it parks.
    on_pool(2, workers(3), CALLER_ALONE, |pool| _ = HELPED.fetch_or(1 << phases(&pool, &[3]), Relaxed));
    assert_eq!(HELPED.load(Relaxed), 0b111);
    on_pool(1, workers(2), CALLER_ALONE, |pool| _ = series(&pool, 2, 2));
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
    on_pool(1, workers(2), ALL, |pool| {
        phases(&pool, &[2]);
        team(&pool);
    });
    for release in [Release::Flag, Release::Tree] {
        on_pool(1, with_a_follower().release(release), ALL, |pool| team(&pool));
    }
}

#[test]
fn team_wakes_surplus_workers() {
    on_pool(1, workers(1).threads(2), ALL, |pool| {
        team(&pool);
        team(&pool);
    });
}

#[test]
fn closing_ends_every_worker_wherever_it_is() {
    for settings in [workers(2), workers(1).threads(2), with_a_follower()] {
        let settings = settings.resolve().unwrap();
        check(2, move || drop(Pool::start(&settings)));
    }
}

#[test]
fn two_callers_take_turns() {
    on_pool(1, workers(2), ALL, |pool| {
        let other = Arc::clone(&pool);
        let other = thread::spawn(move || _ = phases(&other, &[2]));
        phases(&pool, &[2]);
        other.join().unwrap();
    });
}

#[test]
fn panic_reaches_the_caller_and_the_next_phase_is_whole() {
    let fail = |batch: Batch| {
        if batch.tiles(2).contains(&1) {
            resume_unwind(Box::new(7));
        }
    };
    for most in [1, 2] {
        on_pool(1, workers(2), ALL, move |pool| {
            let run = || {
                pool.run_series(Label::default(), 2, most, fail, |_| unreachable!("a panic ends a series"))
            };
            assert_eq!(catch_unwind(AssertUnwindSafe(run)).unwrap_err().downcast_ref(), Some(&7));
            phases(&pool, &[2]);
        });
    }
}
