//! Where the time of a runtime's phases went.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::pool::meter::Meter;

/// Totals over all phases so far, from [`Runtime::statistics`](crate::Runtime::statistics).
///
/// ```
/// let runtime = phasetree::Runtime::builder().statistics(true).build()?;
/// runtime.tiles(8).phase(0..1000, |_, _| {});
///
/// let statistics = runtime.statistics().unwrap();
/// assert_eq!(statistics.workers().iter().map(|worker| worker.tiles()).sum::<u64>(), 8);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Statistics {
    phases: u64,
    workers: Vec<WorkerStatistics>,
    warnings: Vec<String>,
}

/// One worker's share of the [`Statistics`].
#[derive(Clone, Copy, Debug)]
pub struct WorkerStatistics {
    work: Duration,
    wait: Duration,
    tiles: u64,
    adopted_tiles: u64,
    parks: u64,
}

impl Statistics {
    pub(crate) fn read(meter: &Meter, warnings: Vec<String>) -> Self {
        let time = |nanos: &AtomicU64| Duration::from_nanos(nanos.load(Relaxed));
        let workers = meter.workers.iter().map(|worker| WorkerStatistics {
            work: time(&worker.nanos),
            wait: time(&meter.nanos).saturating_sub(time(&worker.nanos)),
            tiles: worker.tiles.load(Relaxed),
            adopted_tiles: worker.adopted.load(Relaxed),
            parks: worker.parks.load(Relaxed),
        });
        Self { phases: meter.phases.load(Relaxed), workers: workers.collect(), warnings }
    }

    /// The number of phases that the pool ran. A nested phase counts as work of the tile around it, and
    /// each wave of a [`phase_reduce`](crate::Runtime::phase_reduce) as a phase.
    pub fn phases(&self) -> u64 {
        self.phases
    }

    /// Each worker's share, the caller's first.
    pub fn workers(&self) -> &[WorkerStatistics] {
        &self.workers
    }

    /// What has kept workers idle: a line for each [name](crate::Runtime::named) whose long phases had fewer tiles
    /// than there are workers. Each was also a `tracing` warning.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The busiest worker's work over the mean: 1 if the work was even, or if there was none.
    pub fn imbalance(&self) -> f64 {
        let work = || self.workers.iter().map(|worker| worker.work.as_secs_f64());
        let mean = work().sum::<f64>() / self.workers.len() as f64;
        if mean > 0.0 { work().fold(0.0, f64::max) / mean } else { 1.0 }
    }
}

impl WorkerStatistics {
    /// The time spent in tiles.
    pub fn work(&self) -> Duration {
        self.work
    }

    /// The time for which a phase was open and this worker was in no tile. Time between phases is not counted.
    pub fn wait(&self) -> Duration {
        self.wait
    }

    /// The number of tiles run, adopted ones included.
    pub fn tiles(&self) -> u64 {
        self.tiles
    }

    /// The number of tiles run for another worker.
    pub fn adopted_tiles(&self) -> u64 {
        self.adopted_tiles
    }

    /// How often the worker went to sleep and has woken since.
    pub fn parks(&self) -> u64 {
        self.parks
    }
}
