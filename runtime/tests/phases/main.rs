//! Phases, runs and teams, through the public API.

mod callers;
mod data;
mod observing;
mod panics;
mod runs;
mod scheduling;
mod soak;
#[cfg(target_os = "linux")]
mod system;
mod teams;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use phasetree::topology::Topology;
use phasetree::{Builder, Release, Runtime, Tile};
use phasetree_testkit::watchdog;

/// Plans for a machine with a CPU for each worker, so that all of them compete for every phase.
fn wide(workers: usize) -> Builder {
    Runtime::builder().topology(Topology::flat(workers)).threads(workers)
}

/// Runs `test` under a watchdog on runtimes of many sizes, shapes and ways of waiting.
fn on_every_runtime(mut test: impl FnMut(&Runtime)) {
    let builders = [
        Runtime::builder().threads(1),
        Runtime::builder().threads(2),
        Runtime::builder().threads(7).fan_out(2),
        Runtime::builder().threads(64).fan_out(4),
        wide(3).fan_out(2).spin(Duration::ZERO),
        wide(7).fan_out(2).release(Release::Tree),
        wide(16).fan_out(4).release(Release::Tree).spin(Duration::ZERO),
        wide(16).fan_out(3).statistics(true),
    ];
    watchdog(|| builders.into_iter().for_each(|builder| test(&builder.build().unwrap())));
}

/// Holds each tile until `count` of them have begun, which forces them onto different workers.
struct Muster(AtomicUsize);

impl Muster {
    fn of(count: usize) -> Self {
        Self(AtomicUsize::new(count))
    }

    fn join(&self) {
        self.0.fetch_sub(1, SeqCst);
        while self.0.load(SeqCst) > 0 {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

/// Runs one tile on each worker, and so also shows that all of them are alive.
fn on_each_worker(runtime: &Runtime, step: impl Fn(Tile) + Sync) {
    let muster = Muster::of(runtime.workers());
    runtime.run_phases(1, |tile| {
        muster.join();
        step(tile);
    });
}
