//! How many workers a long run on little data is worth.
//!
//! Fetching a neighbour's edge costs from tens to hundreds of nanoseconds, with the distance between the cores, so
//! it is measured. The pool does that for short phases, but to the pool such a run is one long phase. So the run
//! goes in cycles: it warms up on all workers, times some phases, halves the workers for as long as that is faster,
//! and keeps the best number for many phases.

use std::time::Duration;

/// Long enough for parked workers to wake, at the shortest phases that gain from two of them.
const WARM_UP_PHASES: usize = 512;
const TIMED_PHASES: usize = 128;
/// A cycle's trials then lose about one per cent.
const SETTLED_PHASES: usize = 32_768;
/// A run that leaves workers out looks at the clock this often, and starts over if its phases have become long.
const NARROW_STRETCH: usize = 1024;
/// As many workers as there are.
const ALL: usize = usize::MAX;
/// A level that takes longer than this spends too little of it on edges for fewer workers to win.
const SHORT_LEVEL: Duration = Duration::from_nanos(1_500);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Activity {
    WarmingUp,
    /// With the best number of workers so far and its time, if any has been timed.
    Timing(Option<(usize, Duration)>),
    Settled,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Narrowing {
    /// The most workers that the next phases should use.
    pub(super) workers: usize,
    /// Of this activity.
    phases_left: usize,
    elapsed: Duration,
    activity: Activity,
}

impl Narrowing {
    pub(super) const START: Self = Self::new(Activity::WarmingUp, ALL, WARM_UP_PHASES);

    const fn new(activity: Activity, workers: usize, phases_left: usize) -> Self {
        Self { workers, phases_left, elapsed: Duration::ZERO, activity }
    }

    /// The most phases that may run before the next call of [`record`](Self::record).
    pub(super) fn longest_stretch(&self) -> usize {
        // One phase alone would run with a barrier, and go unrecorded.
        if self.workers == ALL { self.phases_left } else { self.phases_left.min(NARROW_STRETCH) }.max(2)
    }

    /// Learns that `phases` of `stages` each took `time` on `workers`.
    pub(super) fn record(&mut self, phases: usize, stages: usize, workers: usize, time: Duration) {
        (self.phases_left, self.elapsed) = (self.phases_left.saturating_sub(phases), self.elapsed + time);
        let is_narrow = self.workers != ALL;
        if is_narrow
            && self.activity == Activity::Settled
            && time > 4 * SHORT_LEVEL * (phases * stages) as u32
        {
            *self = Self::START;
        }
        if self.phases_left > 0 {
            return;
        }
        let is_short = self.elapsed < SHORT_LEVEL * (TIMED_PHASES * stages) as u32;
        *self = match self.activity {
            Activity::WarmingUp => Self::new(Activity::Timing(None), ALL, TIMED_PHASES),
            Activity::Timing(Some((best, time))) if time <= self.elapsed => {
                Self::new(Activity::Settled, best, SETTLED_PHASES)
            }
            Activity::Timing(_) if is_short && workers > 1 => {
                Self::new(Activity::Timing(Some((self.workers, self.elapsed))), workers / 2, TIMED_PHASES)
            }
            Activity::Timing(_) => Self::new(Activity::Settled, self.workers, SETTLED_PHASES),
            Activity::Settled => Self::START,
        };
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// The phases that each number of workers up to 16 runs, if a phase on them takes `nanos` of the phase's number.
    fn phases_by_workers(nanos: impl Fn(usize, usize) -> u64) -> [usize; 17] {
        let (mut narrowing, mut counts, mut done) = (Narrowing::START, [0; 17], 0);
        while done < 30_000 {
            let (workers, phases) = (narrowing.workers.min(16), narrowing.longest_stretch().min(100));
            narrowing.record(phases, 1, workers, Duration::from_nanos(nanos(workers, done) * phases as u64));
            (counts[workers], done) = (counts[workers] + phases, done + phases);
        }
        counts
    }

    #[test]
    fn the_fastest_number_of_workers_runs_nearly_all_phases() {
        assert!(phases_by_workers(|workers, _| (1600 / workers + 80 * workers) as u64)[4] > 29_000);
        assert!(phases_by_workers(|workers, _| 100 * workers.min(2) as u64 + workers as u64)[1] > 28_000);
        assert_eq!(phases_by_workers(|workers, _| 32_000 / workers as u64)[..16], [0; 16]);
    }

    #[test]
    fn phases_that_become_long_get_all_workers_back() {
        let counts = phases_by_workers(
            |workers, phase| if phase < 2_000 { 50 * workers } else { 1_000_000 / workers } as u64,
        );
        assert!(counts[16] > 28_000, "{counts:?}");
    }
}
