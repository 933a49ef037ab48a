//! One contestant on one workload, in a process of its own, for a fixed time.
//!
//! A timer thread moves the trial through its stages, so the timed loop reads no clock, and a contestant
//! that collapses costs no more time than one that does not.

use std::hint::black_box;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_utils::CachePadded;
use phasetree::Tile;
use phasetree_benches::rounds::quantile;
use serde::{Deserialize, Serialize};

use crate::work::{Arrays, IS_MAIN, Work};

const TIMED: usize = 0;
/// Each phase is timed, and tiles are counted.
const DETAILED: usize = 1;
const ENDING: usize = 2;
/// How many parts a contestant that can balance load gets of uneven work.
const DYNAMIC_PARTS: usize = 32;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub nanos: f64,
    pub p99_nanos: f64,
    pub cpu_nanos: f64,
    /// The share of tiles that ran on their home worker, where that is known.
    pub at_home: Option<f64>,
    /// Nanoseconds for a cache line to cross between the cores, where that is known.
    pub crossing: Option<f64>,
}

pub struct Trial {
    pub work: Work,
    pub threads: usize,
    pub arrays: Arrays,
    stage: AtomicUsize,
    end: AtomicUsize,
    finished: CachePadded<AtomicUsize>,
    ticks: CachePadded<Mutex<Vec<Instant>>>,
    /// Each part's share of a reduction, for even and odd phases.
    partials: Vec<[CachePadded<AtomicU64>; 2]>,
    /// The tiles that each worker ran away from their home, and at it.
    tiles: Vec<CachePadded<[AtomicUsize; 2]>>,
}

impl Trial {
    pub fn measure(
        work: Work,
        threads: usize,
        window: Duration,
        run: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Sample> {
        IS_MAIN.set(true);
        let trial = Self {
            work,
            threads,
            arrays: Arrays::new(),
            stage: TIMED.into(),
            end: usize::MAX.into(),
            finished: CachePadded::default(),
            ticks: Mutex::new(Vec::with_capacity(1 << 20)).into(),
            partials: (0..threads).map(|_| Default::default()).collect(),
            tiles: (0..threads).map(|_| CachePadded::default()).collect(),
        };
        let (nanos, cpu_nanos) = thread::scope(|scope| {
            let timer = scope.spawn(|| trial.time(window));
            let ran = run(&trial);
            trial.finished.fetch_max(1, Relaxed);
            ran.map(|()| timer.join().expect("the timer does not panic"))
        })?;
        let ticks = trial.ticks.lock().expect("no holder panics");
        let mut singles: Vec<f64> =
            ticks.windows(2).map(|pair| (pair[1] - pair[0]).as_nanos() as f64).collect();
        singles.push(nanos);
        let [away, home] =
            [0, 1].map(|i| trial.tiles.iter().map(|tiles| tiles[i].load(Relaxed)).sum::<usize>() as f64);
        let at_home = (away + home > 0.0).then(|| home / (away + home));
        Ok(Sample { nanos, p99_nanos: quantile(&singles, 0.99), cpu_nanos, at_home, crossing: None })
    }

    /// Returns the wall and CPU time of a phase.
    fn time(&self, window: Duration) -> (f64, f64) {
        let snapshot =
            || (self.finished.load(Relaxed), Instant::now(), phasetree_benches::process::cpu_time());
        while snapshot().0 == 0 {
            thread::sleep(Duration::from_millis(1));
        }
        thread::sleep(window / 3);
        let before = snapshot();
        thread::sleep(window);
        let after = snapshot();
        self.stage.store(DETAILED, Relaxed);
        thread::sleep(window / 4);
        self.stage.store(ENDING, Relaxed);
        let each = |time: Duration| time.as_nanos() as f64 / (after.0 - before.0).max(1) as f64;
        (each(after.1 - before.1), each(after.2 - before.2))
    }

    /// How many parts a contestant with a scheduler should cut a phase into.
    pub fn parts(&self) -> usize {
        if self.work == Work::Uneven { DYNAMIC_PARTS } else { self.threads }
    }

    /// Runs one of `parts` equal parts. Contestants call it once for each part, with a boundary between phases.
    #[inline]
    pub fn part(&self, phase: usize, part: usize, parts: usize) {
        if self.work == Work::Empty {
            black_box(part);
            return;
        }
        let items = self.work.items(self.threads);
        // SAFETY: the parts are disjoint, and the contestant keeps phases apart.
        let partial =
            unsafe { self.work.run(&self.arrays, phase, part * items / parts..(part + 1) * items / parts) };
        if self.work == Work::Reduction {
            self.partials[part][phase & 1].store(partial.to_bits(), Relaxed);
        }
    }

    /// Runs and counts one of our own tiles.
    #[inline]
    pub fn tile(&self, phase: usize, tile: Tile) {
        self.count(tile);
        // SAFETY: the tiles of a phase are disjoint, and a phase ends before the next begins.
        unsafe { self.work.run(&self.arrays, phase, tile.range()) };
    }

    /// The completion function, for contestants that have one.
    #[inline(never)]
    pub fn complete(&self) {
        black_box(self);
    }

    /// One thread calls this after each boundary.
    #[inline]
    pub fn tick(&self, phase: usize) {
        if self.work == Work::Reduction {
            black_box(
                self.partials.iter().map(|part| f64::from_bits(part[phase & 1].load(Relaxed))).sum::<f64>(),
            );
        }
        self.finished.store(phase + 1, Relaxed);
        match self.stage.load(Relaxed) {
            TIMED => {}
            DETAILED => self.ticks.lock().expect("no holder panics").push(Instant::now()),
            // Other threads may have begun the next phase, and learn of the end at its boundary.
            _ => _ = self.end.fetch_min(phase + 2, Relaxed),
        }
    }

    #[inline]
    pub fn running(&self, phase: usize) -> bool {
        phase < self.end.load(Relaxed)
    }

    /// Notes where a tile ran. For empty phases that is what tells a barrier from one thread's loop, so it
    /// is counted throughout.
    #[inline]
    pub fn count(&self, tile: Tile) {
        if self.work == Work::Empty || self.stage.load(Relaxed) == DETAILED {
            let at_home =
                (tile.index() * self.threads).wrapping_sub(tile.worker() * tile.count()) < tile.count();
            let tiles = &self.tiles[tile.worker()][usize::from(at_home)];
            tiles.store(tiles.load(Relaxed) + 1, Relaxed);
        }
    }
}

/// Pins a barrier's thread to a CPU of its own, if there is one for each.
pub fn seat(thread: usize, threads: usize) {
    if let Some(cpus) = core_affinity::get_core_ids().filter(|cpus| threads <= cpus.len()) {
        core_affinity::set_for_current(cpus[thread]);
    }
}
