//! The warning that long phases have fewer tiles than there are workers.
//!
//! Only such phases are timed, and of short ones only a sample, unless statistics are on. One slow phase may have lost its CPU, so a name is
//! warned of when a good part of its samples are long.

use std::cell::Cell;
use std::fmt;
use std::time::Duration;

use super::Phases;
use crate::sync::{Instant, Mutex, lock, per_thread};

/// From here on, idle workers cost far more than the boundary that would bring them in.
const LONG: Duration = Duration::from_micros(100);
/// One such phase is enough for a warning.
const VERY_LONG: Duration = Duration::from_millis(100);
/// A long sample adds this to its name's score, and a short one takes off 1.
const LONG_SCORE: u32 = 4;
const WARNING_SCORE: u32 = 3 * LONG_SCORE;
/// A thread times so many phases at its start and after a long one.
const ALWAYS_TIMED: u32 = 32;
/// It then times one in so many. A prime meets every stage of a cycle.
const STRIDE: u32 = 61;

per_thread! {
    /// This thread's phases with too few tiles, since its last long one.
    static SINCE_LONG: Cell<u32> = Cell::new(0);
}

/// What a runtime knows of its phases with too few tiles.
pub(super) struct FewTiles(Mutex<Vec<Suspect>>);

struct Suspect {
    name: &'static str,
    score: u32,
    warning: Option<Shortage>,
}

/// A phase with too few tiles. It becomes text only when somebody reads it, so that a warning allocates nothing.
#[derive(Clone, Copy)]
struct Shortage {
    name: &'static str,
    tiles: usize,
    workers: usize,
}

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, tiles, workers } = *self;
        let plural = if tiles == 1 { "" } else { "s" };
        write!(
            f,
            "long phases of `{name}` have {tiles} tile{plural} for {workers} workers, which leaves {} idle; make \
             more tiles with `grain` or `tiles`, or use a loop such as `for_each`",
            workers - tiles
        )
    }
}

impl FewTiles {
    pub(super) fn new() -> Self {
        // With room from the start, a short phase that loses its CPU does not allocate.
        Self(Mutex::new(Vec::with_capacity(32)))
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        lock(&self.0).iter().filter_map(|suspect| Some(suspect.warning?.to_string())).collect()
    }

    /// Adds a sample, and tells whether it leads to a warning.
    fn record(&self, shortage: Shortage, time: Duration) -> bool {
        let (mut suspects, name) = (lock(&self.0), shortage.name);
        if time >= LONG && suspects.iter().all(|suspect| suspect.name != name) {
            suspects.push(Suspect { name, score: 0, warning: None });
        }
        let unwarned = suspects.iter_mut().find(|suspect| suspect.name == name && suspect.warning.is_none());
        let Some(suspect) = unwarned else { return false };
        suspect.score = match time {
            _ if time >= VERY_LONG => WARNING_SCORE,
            _ if time >= LONG => suspect.score + LONG_SCORE,
            _ => suspect.score.saturating_sub(1),
        };
        suspect.warning = (suspect.score >= WARNING_SCORE).then_some(shortage);
        suspect.warning.is_some()
    }
}

impl Phases<'_> {
    /// The time now, if phases of `tiles` are about to run that should be timed.
    #[inline(always)]
    pub(super) fn start_if_few(&self, tiles: usize) -> Option<Instant> {
        if tiles >= self.runtime.workers() {
            return None;
        }
        let count = SINCE_LONG.with(|count| count.replace(count.get().wrapping_add(1)));
        let pool = self.runtime.pool();
        let is_sample = count < ALWAYS_TIMED || count.is_multiple_of(STRIDE) || pool.meter().is_some();
        // A nested phase has one thread however it is cut.
        (is_sample && pool.can_lead()).then(Instant::now)
    }

    /// Notes that `phases` phases of `tiles` have run since [`start_if_few`](Self::start_if_few).
    #[inline(always)]
    pub(super) fn end_if_few(&self, start: Option<Instant>, tiles: usize, phases: usize) {
        if let Some(start) = start {
            self.record_few(start, tiles, phases);
        }
    }

    #[cold]
    fn record_few(&self, start: Instant, tiles: usize, phases: usize) {
        let time = start.elapsed().div_f64(phases as f64);
        if time >= LONG {
            SINCE_LONG.with(|count| count.set(0));
        }
        let shortage = Shortage { name: self.name, tiles, workers: self.runtime.workers() };
        if self.runtime.few_tiles().record(shortage, time) {
            tracing::warn!(target: "phasetree", "{shortage}");
        }
    }
}

#[cfg(all(test, not(loom), not(simulated)))]
mod tests {
    use super::*;

    /// The number of the first of these samples, in microseconds, that gives a warning.
    fn first_warning(samples: impl IntoIterator<Item = u64>) -> Option<usize> {
        let few = FewTiles::new();
        let shortage = Shortage { name: "step", tiles: 1, workers: 2 };
        let warns = |micros| few.record(shortage, Duration::from_micros(micros));
        samples.into_iter().position(warns)
    }

    #[test]
    fn rare_slow_phase_gives_no_warning_but_a_regular_one_does() {
        let one_in = |period: usize| (0..1000).map(move |sample| if sample % period == 0 { 5000 } else { 2 });
        assert_eq!([1, 2, 10].map(|period| first_warning(one_in(period))), [Some(2), Some(6), None]);
        assert_eq!(first_warning([2, 100_000]), Some(1));
    }
}
