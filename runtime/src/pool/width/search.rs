//! One search for a call site's fastest group.
//!
//! It times the current group, then narrower ones, then wider ones, and stops in each direction at the first that is
//! clearly slower than the best. The time does not fall smoothly, as each further cache adds a step to the boundary.

/// The samples of a trial. The slowest is left out, as it may have met an interrupt.
const SAMPLES: u64 = 7;
/// Samples that are left out while data moves to its new homes.
const WARM_UP_SAMPLES: u8 = 2;
/// Nanoseconds that are also left out on a wider group, whose workers have to wake.
const WAKE_UP: u64 = 100_000;
/// A phase below so many nanoseconds may be mostly boundary, which only the caller alone is rid of.
const MOSTLY_BOUNDARY: u64 = 1_000;
/// Among samples below so many nanoseconds, a large spread is only noise.
const NOISE: u64 = 1_000;
/// The same on all workers, any of which may be late. Below it, trying fewer costs little.
const NOISE_ON_ALL: u64 = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Narrower,
    Wider,
}

/// A group, and the nanoseconds for a phase on it.
#[derive(Clone, Copy)]
struct Timing {
    group: u8,
    nanos: u64,
}

/// The samples on one group so far.
#[derive(Default)]
struct WidthTrial {
    group: u8,
    warm_up_samples: u8,
    warm_up_nanos: u64,
    count: u64,
    sum: u64,
    fastest: u64,
    /// The slowest, and the next slowest.
    slowest: [u64; 2],
}

pub(super) struct WidthSearch {
    start: u8,
    /// The caller alone wins outright if it takes no more nanoseconds than this.
    fastest_shared: u64,
    direction: Direction,
    trial: WidthTrial,
    /// Only a guess until the first trial has ended.
    best: Timing,
    phases: u64,
    duration: u64,
}

impl WidthTrial {
    /// Adds a sample, unless it is part of the warm-up.
    fn add(&mut self, sample: u64, phases: u64) {
        if self.warm_up_samples > 0 || self.warm_up_nanos > 0 {
            self.warm_up_samples = self.warm_up_samples.saturating_sub(phases.min(2) as u8);
            self.warm_up_nanos = self.warm_up_nanos.saturating_sub(sample * phases);
            return;
        }
        self.fastest = if self.count == 0 { sample } else { sample.min(self.fastest) };
        self.slowest = [sample.max(self.slowest[0]), sample.clamp(self.slowest[1], self.slowest[0])];
        (self.count, self.sum) = (self.count + 1, self.sum + sample);
    }

    /// The time for a phase, once that is known or is clearly above `best`.
    fn result(&self, best: Option<u64>) -> Option<u64> {
        let has_lost = self.count >= 2 && best.is_some_and(|best| 2 * self.fastest > 3 * best);
        (has_lost || self.count == SAMPLES).then(|| (self.sum - self.slowest[0]) / (self.count - 1))
    }

    /// Whether the phases differ so much that trials cannot be compared.
    fn is_irregular(&self, noise: u64) -> bool {
        self.slowest[1] > noise.max(3 * self.fastest)
    }
}

impl WidthSearch {
    pub(super) fn new(group: usize, nanos: u64, fastest_shared: u64) -> Self {
        let group = group as u8;
        let (trial, best) = (WidthTrial { group, ..WidthTrial::default() }, Timing { group, nanos });
        Self {
            start: group,
            fastest_shared,
            direction: Direction::Narrower,
            trial,
            best,
            phases: 0,
            duration: 0,
        }
    }

    /// The group for the next phase, or the winner.
    pub(super) fn group(&self) -> usize {
        self.trial.group.into()
    }

    pub(super) fn nanos(&self) -> u64 {
        self.best.nanos
    }

    pub(super) fn has_changed(&self) -> bool {
        self.best.group != self.start
    }

    /// Nanoseconds in all, and those more than on the winner throughout.
    pub(super) fn duration_and_loss(&self) -> (u64, u64) {
        (self.duration, self.duration.saturating_sub(self.phases * self.best.nanos))
    }

    /// Adds a sample of `phases` phases that took `sample` nanoseconds each. Returns whether the search is over.
    pub(super) fn record(
        &mut self,
        sample: u64,
        phases: u64,
        widest: usize,
        is_useful: impl Fn(usize) -> bool,
    ) -> bool {
        // A preemption is not the search's doing, and must not put off the next for long.
        (self.phases, self.duration) =
            (self.phases + phases, self.duration + (sample * phases).min(2 * WAKE_UP));
        self.trial.add(sample, phases);
        let (group, is_first) = (self.trial.group, self.trial.group == self.start);
        let Some(nanos) = self.trial.result((!is_first).then_some(self.best.nanos)) else { return false };
        let noise = if usize::from(group) == widest { NOISE_ON_ALL } else { NOISE };
        // On a wider group than the site had, a spread may come from workers that are only just waking.
        if group <= self.start && self.trial.is_irregular(noise) {
            self.best = Timing { group: widest as u8, nanos: self.trial.slowest[1] };
            return self.end();
        }
        if group == 0 && nanos <= self.fastest_shared {
            self.best = Timing { group, nanos };
            return self.end();
        }
        // Of two groups that are about as fast, the wider is safer if the work grows.
        let percent_to_win = if group < self.best.group { 94 } else { 100 };
        if is_first || 100 * nanos <= percent_to_win * self.best.nanos {
            self.best = Timing { group, nanos };
        }

        let is_candidate = |&group: &usize| group == widest || is_useful(group);
        if self.direction == Direction::Narrower {
            let is_promising = 4 * nanos < 5 * self.best.nanos;
            let next = (0..group.into()).rfind(is_candidate);
            match if is_promising { next } else { next.filter(|_| nanos < MOSTLY_BOUNDARY).map(|_| 0) } {
                Some(next) => return self.begin_trial(next, 0),
                None => self.direction = Direction::Wider,
            }
        }
        let is_promising = group <= self.start || nanos < 2 * self.best.nanos;
        match (usize::from(group.max(self.start)) + 1..=widest).find(is_candidate).filter(|_| is_promising) {
            Some(next) => self.begin_trial(next, WAKE_UP),
            None => self.end(),
        }
    }

    fn begin_trial(&mut self, group: usize, warm_up_nanos: u64) -> bool {
        self.trial = WidthTrial {
            group: group as u8,
            warm_up_samples: WARM_UP_SAMPLES,
            warm_up_nanos,
            ..WidthTrial::default()
        };
        false
    }

    fn end(&mut self) -> bool {
        self.trial.group = self.best.group;
        true
    }
}
