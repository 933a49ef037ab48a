//! What the pool records about its work when statistics or stall warnings are on.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::job::{Batch, Job};
use super::label::Label;
use crate::sync::CachePadded;
use crate::wait::poll::parks_of_this_thread;

#[derive(Debug, Default)]
pub(crate) struct Meter {
    pub(crate) phases: AtomicU64,
    /// From publishing to the last arrival, over all phases.
    pub(crate) nanos: AtomicU64,
    pub(crate) workers: Box<[CachePadded<WorkerMeter>]>,
    pub(super) label: Mutex<Label>,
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

    /// Times a phase of `tiles`. `run` runs it with a job that calls `job` and counts each batch.
    ///
    /// # Safety
    /// What `job` borrows is live throughout the call, and `run` does not keep its job.
    #[cold]
    pub(super) unsafe fn phase(&self, tiles: usize, job: &Job, run: impl FnOnce(&Job)) {
        // SAFETY: it is called only within `run`, while the borrows are live.
        let counted = Job::new(move |batch| self.batch(batch, tiles, || unsafe { job.run(batch) }));
        self.phases.fetch_add(1, Relaxed);
        timed(&self.nanos, || self.waiting(0, || run(&counted)));
    }

    #[cold]
    pub(super) fn name_phase(&self, label: Label) {
        *self.label.lock().expect("no holder panics") = label;
    }

    fn batch(&self, batch: Batch, tiles: usize, run: impl FnOnce()) {
        let worker = &self.workers[batch.worker()];
        let tiles = batch.tiles(tiles).len() as u64;
        worker.tiles.fetch_add(tiles, Relaxed);
        worker.adopted.fetch_add(if batch.is_adopted() { tiles } else { 0 }, Relaxed);
        let _working = Working::begin(&worker.working);
        timed(&worker.nanos, run);
    }

    /// Counts the parks of `worker` during `wait`.
    pub(super) fn waiting<R>(&self, worker: usize, wait: impl FnOnce() -> R) -> R {
        let before = parks_of_this_thread();
        let result = wait();
        self.workers[worker].parks.fetch_add(parks_of_this_thread() - before, Relaxed);
        result
    }
}

/// Sets a worker's flag for as long as it lives.
struct Working<'a>(&'a AtomicBool);

impl<'a> Working<'a> {
    fn begin(flag: &'a AtomicBool) -> Self {
        flag.store(true, Relaxed);
        Self(flag)
    }
}

impl Drop for Working<'_> {
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}

/// Adds the time that `run` takes to `nanos`, even if it panics.
fn timed(nanos: &AtomicU64, run: impl FnOnce()) {
    let start = Instant::now();
    let outcome = catch_unwind(AssertUnwindSafe(run));
    nanos.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
    outcome.unwrap_or_else(|payload| resume_unwind(payload));
}
