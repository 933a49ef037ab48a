//! Loops over items, reductions and the forms that can fail, through the public API.

mod errors;
mod few_tiles;
mod forms;
mod handles;
mod odd_types;
mod reductions;
mod runs;

use std::ops::Range;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::time::Duration;

use phasetree::topology::Topology;
use phasetree::{Runtime, Width};
use phasetree_testkit::watchdog;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};

/// A runtime planned for a machine with a CPU for each worker, so that all of them compete for every phase.
fn wide(workers: usize) -> Runtime {
    let builder = Runtime::builder().topology(Topology::flat(workers)).threads(workers);
    // An even number may also narrow its phases, down to the caller alone.
    let builder = builder.width(if workers % 2 == 1 { Width::All } else { Width::Auto });
    builder.fan_out(4).spin(Duration::from_micros(if workers > 2 { 0 } else { 50 })).build().unwrap()
}

/// Runs `test` under a watchdog on runtimes of 1 to 64 workers.
fn on_every_runtime(mut test: impl FnMut(&Runtime)) {
    watchdog(|| [1, 2, 3, 7, 64].into_iter().for_each(|workers| test(&wide(workers))));
}

/// Checks `property` for seeded runtimes of 1 to 64 workers, seeded numbers of many lengths, and a further seed.
fn for_any_loop(property: impl Fn(&Runtime, &[u64], u64) -> TestCaseResult) {
    let config =
        Config { cases: 120, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let workers = prop_oneof![1..=4_usize, 1..=64_usize];
    let near_a_power_of_two = (0..14_u32, 0..3_usize).prop_map(|(log, above)| (1 << log) + above - 1);
    let len = prop_oneof![0..70_usize, 0..20_000_usize, near_a_power_of_two];
    let check = |(workers, len, seed)| {
        let numbers: Vec<u64> = (0..len as u64).map(|index| mix(seed, index)).collect();
        property(&wide(workers), &numbers, seed)
    };
    watchdog(|| TestRunner::new(config).run(&(workers, len, any::<u64>()), check).unwrap());
}

/// The reduction of the values of `items` in the documented shape, on one thread.
fn pairwise<T>(items: Range<usize>, value: &impl Fn(usize) -> T, combine: &impl Fn(T, T) -> T) -> T {
    let mut level: Vec<T> = items.map(value).collect();
    while level.len() > 1 {
        let mut values = std::mem::take(&mut level).into_iter();
        while let Some(left) = values.next() {
            level.push(match values.next() {
                Some(right) => combine(left, right),
                None => left,
            });
        }
    }
    level.pop().unwrap()
}

/// Neither commutative nor associative, so any other shape or order gives another result.
fn mix(left: u64, right: u64) -> u64 {
    phasetree_testkit::mix([left, right])
}

/// Counts the values that are alive.
#[derive(Debug, Default)]
struct Census {
    alive: AtomicIsize,
    peak: AtomicIsize,
}

#[derive(Debug)]
struct Counted<'a>(&'a Census, u64);

impl Census {
    fn value(&self, number: u64) -> Counted<'_> {
        self.peak.fetch_max(self.alive.fetch_add(1, SeqCst) + 1, SeqCst);
        Counted(self, number)
    }

    #[track_caller]
    fn assert_all_dropped_once(&self) {
        assert_eq!(self.alive.load(SeqCst), 0, "values made less values dropped");
    }
}

impl Clone for Counted<'_> {
    fn clone(&self) -> Self {
        self.0.value(self.1)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.alive.fetch_sub(1, SeqCst);
    }
}

/// Unwinds without the panic hook's message.
fn fail() -> ! {
    std::panic::resume_unwind(Box::new("as planned"))
}

#[track_caller]
fn assert_fails<R>(action: impl FnOnce() -> R) {
    let payload = std::panic::catch_unwind(std::panic::AssertUnwindSafe(action)).err().expect("a panic");
    assert_eq!(payload.downcast_ref(), Some(&"as planned"));
}
