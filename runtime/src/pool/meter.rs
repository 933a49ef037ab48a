//! What the pool records about its work when statistics or stall warnings are on.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use crate::sync::CachePadded;
use crate::wait::parks_of_this_thread;

/// What a phase is called in a warning.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Label {
    pub(crate) name: &'static str,
    pub(crate) phase: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Meter {
    pub(crate) phases: AtomicU64,
    /// From publishing to the last arrival, over all phases.
    pub(crate) nanos: AtomicU64,
    pub(crate) workers: Box<[CachePadded<WorkerMeter>]>,
    pub(super) label: Mutex<Label>,
    /// The number of tiles in the open phase.
    pub(super) tiles: AtomicUsize,
}

#[derive(Debug, Default)]
pub(crate) struct WorkerMeter {
    pub(crate) nanos: AtomicU64,
    pub(crate) tiles: AtomicU64,
    pub(crate) adopted: AtomicU64,
    pub(crate) parks: AtomicU64,
    pub(super) working: AtomicBool,
}

impl Meter {
    pub(super) fn new(workers: usize) -> Self {
        Self { workers: (0..workers).map(|_| CachePadded::default()).collect(), ..Self::default() }
    }

    #[cold]
    pub(super) fn phase(&self, label: Label, tiles: usize, run: impl FnOnce()) {
        *self.label.lock().expect("no holder panics") = label;
        self.tiles.store(tiles, Relaxed);
        timed(&self.nanos, || self.waiting(0, run));
        self.phases.fetch_add(1, Relaxed);
    }

    #[cold]
    pub(super) fn batch(&self, batch: super::Batch, adopted: bool, run: impl FnOnce()) {
        let worker = &self.workers[batch.worker()];
        worker.working.store(true, Relaxed);
        timed(&worker.nanos, run);
        worker.working.store(false, Relaxed);
        let tiles = batch.tiles(self.tiles.load(Relaxed)).len() as u64;
        worker.tiles.fetch_add(tiles, Relaxed);
        worker.adopted.fetch_add(if adopted { tiles } else { 0 }, Relaxed);
    }

    /// Counts the parks of `worker` during `wait`.
    pub(super) fn waiting<R>(&self, worker: usize, wait: impl FnOnce() -> R) -> R {
        let before = parks_of_this_thread();
        let result = wait();
        self.workers[worker].parks.fetch_add(parks_of_this_thread() - before, Relaxed);
        result
    }
}

fn timed(nanos: &AtomicU64, run: impl FnOnce()) {
    let start = Instant::now();
    run();
    nanos.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
}
