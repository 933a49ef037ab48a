//! How a phase's units are claimed, so that each runs exactly once.

use std::ops::Range;

use super::epoch::{Epoch, MOST_UNITS, PHASE_SHIFT};
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

const COUNT_BITS: u32 = PHASE_SHIFT / 2;
const MOST_AT_HOME: usize = (1 << COUNT_BITS) - 1;
/// Finer units would balance no better. The homes of `first_touch` depend on this number.
const MOST_FOR_EACH_WORKER: usize = 255;
/// About as many threads as look at one home.
const MOST_ADOPTERS: usize = 6;

/// A unit is one tile, or a few if there are very many. The group has `size` of the pool's `workers`.
#[inline]
pub(super) fn units(tiles: usize, size: usize, workers: usize) -> usize {
    tiles.min(MOST_FOR_EACH_WORKER * workers).min(MOST_AT_HOME * size).min(MOST_UNITS)
}

/// Who claims from a home.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claimant {
    /// Takes from the front: a third of what is left, or in a short phase all of it.
    Owner,
    /// Takes from the back, and leaves a share for each further adopter that there may be.
    Adopter,
    /// An adopter whose last claim began at this unit. If nobody has adopted since, it takes half.
    AdopterAfter(usize),
}

impl Claimant {
    /// The same thread after it has claimed `units`.
    #[inline]
    pub(super) fn after(self, units: &Range<usize>) -> Self {
        if self == Self::Owner { self } else { Self::AdopterAfter(units.start) }
    }
}

/// Units that one thread may run.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Claimed {
    pub(super) units: Range<usize>,
    /// Whether this claim [opened](Home::open) the home.
    pub(super) opened: bool,
    /// Whether the home has units left.
    pub(super) left_some: bool,
}

/// The claims on one worker's home run of units.
///
/// | bits | field |
/// |---|---|
/// | 0..11 | units taken from the back |
/// | 11..22 | units taken from the front |
/// | 22..64 | the phase of the last claim |
///
/// A word from an earlier phase means that nothing is taken, so nobody has to reset it. A phase ends only
/// when every unit has been claimed, so from then on its words are full or from a later phase, and **a
/// claim that succeeds proves that its phase is still open**. Claims carry no data and need no ordering.
#[derive(Debug)]
pub(super) struct Home(AtomicU64);

/// The units that are taken from each end of a home.
#[derive(Clone, Copy, Default)]
struct Taken {
    front: usize,
    back: usize,
}

impl Taken {
    const ALL: Self = Self { front: MOST_AT_HOME, back: 0 };

    /// What `word` means for `epoch`, or `None` if it is from an earlier phase.
    #[inline]
    fn from_word(word: u64, epoch: Epoch) -> Option<Self> {
        match Epoch(word).since(epoch) {
            ..0 => None,
            0 => Some(Self {
                front: word as usize >> COUNT_BITS & MOST_AT_HOME,
                back: word as usize & MOST_AT_HOME,
            }),
            1.. => Some(Self::ALL),
        }
    }

    #[inline]
    fn to_word(self, epoch: Epoch) -> u64 {
        epoch.without_units().0 | (self.front << COUNT_BITS | self.back) as u64
    }
}

impl Home {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(Taken::ALL.to_word(Epoch::INITIAL)))
    }

    /// Marks the home as full in `finished`, a phase that has ended.
    pub(super) fn refresh(&self, finished: Epoch) {
        self.0.store(Taken::ALL.to_word(finished), Relaxed);
    }

    /// Takes some of `units`, which are this home's in `epoch`. The pool has so many `workers`.
    #[inline(always)]
    pub(super) fn claim(
        &self,
        epoch: Epoch,
        units: &Range<usize>,
        claimant: Claimant,
        workers: usize,
    ) -> Option<Claimed> {
        let mut word = self.0.load(Relaxed);
        loop {
            let (claimed, taken) =
                next_claim(Taken::from_word(word, epoch), epoch, units, claimant, workers)?;
            match self.0.compare_exchange(word, taken.to_word(epoch), Relaxed, Relaxed) {
                Ok(_) => return Some(claimed),
                Err(now) => word = now,
            }
        }
    }

    /// As [`claim`](Self::claim), in a phase that no other thread knows of yet. `units` are not empty.
    #[inline(always)]
    pub(super) fn claim_unannounced(
        &self,
        epoch: Epoch,
        units: &Range<usize>,
        claimant: Claimant,
        workers: usize,
    ) -> Claimed {
        let (claimed, taken) = next_claim(None, epoch, units, claimant, workers).expect("the home has units");
        self.0.store(taken.to_word(epoch), Relaxed);
        claimed
    }

    /// Marks the home as in use in `epoch` without taking a unit, and tells whether this thread was the first to.
    pub(super) fn open(&self, epoch: Epoch) -> bool {
        let open = |word| Taken::from_word(word, epoch).is_none().then(|| Taken::default().to_word(epoch));
        self.0.fetch_update(Relaxed, Relaxed, open).is_ok()
    }

    /// Whether the owner is known to have made a claim in `epoch`.
    #[inline]
    pub(super) fn has_started(&self, epoch: Epoch) -> bool {
        Taken::from_word(self.0.load(Relaxed), epoch).is_some_and(|taken| taken.front > 0)
    }
}

/// The claim that follows on `before`, and what is taken after it.
#[inline(always)]
fn next_claim(
    before: Option<Taken>,
    epoch: Epoch,
    units: &Range<usize>,
    claimant: Claimant,
    workers: usize,
) -> Option<(Claimed, Taken)> {
    let Taken { front, back } = before.unwrap_or_default();
    let left = (units.end - units.start).checked_sub(front + back).filter(|&left| left > 0)?;
    let wanted = match claimant {
        Claimant::Owner if epoch.is_short() => left,
        Claimant::Owner => left.div_ceil(3),
        Claimant::AdopterAfter(start) if start == units.end - back => left.div_ceil(2),
        _ => left.div_ceil(workers.clamp(2, MOST_ADOPTERS)),
    };
    let count = if wanted == 1 { 1 } else { wanted.min(most_to_hold(epoch, front + back, workers)) };
    let (first, taken) = match claimant {
        Claimant::Owner => (units.start + front, Taken { front: front + count, back }),
        _ => (units.end - back - count, Taken { front, back: back + count }),
    };
    Some((Claimed { units: first..first + count, opened: before.is_none(), left_some: count < left }, taken))
}

/// A narrow phase may turn out to need every worker. So its first claim on a home is about as large as if all took
/// part, and each further one at most doubles what is taken. With one unit a worker, none ever holds two.
#[inline(always)]
fn most_to_hold(epoch: Epoch, taken: usize, workers: usize) -> usize {
    if epoch.units() == workers {
        return 1;
    }
    let share = (epoch.units() as u32).div_ceil(workers as u32) as usize;
    // From a power of two on, each claim is one subtree of a reduction.
    taken.max(if epoch.is_short() { share.next_power_of_two() } else { share.div_ceil(3) })
}

#[cfg(all(test, not(any(loom, simulated))))]
mod tests {
    use super::super::epoch::PhaseShape;
    use super::*;

    fn with_units(units: usize) -> PhaseShape {
        PhaseShape { units, ..PhaseShape::default() }
    }

    fn claims(
        home: &Home,
        epoch: Epoch,
        claimant: Claimant,
        workers: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        std::iter::from_fn(move || Some(home.claim(epoch, &(0..epoch.units()), claimant, workers)?.units))
    }

    #[test]
    fn late_worker_cannot_claim_a_finished_phase() {
        let (home, mut epoch) = (Home::new(), Epoch::INITIAL);
        for _ in 0..4 {
            let finished = epoch;
            epoch = epoch.next(with_units(8));
            assert_eq!(home.claim(finished, &(0..8), Claimant::Owner, 1), None);
            assert_eq!(claims(&home, epoch, Claimant::Owner, 1).next(), Some(0..3));
            assert_eq!(home.claim(finished, &(0..8), Claimant::Adopter, 1), None);
            assert_eq!(Vec::from_iter(claims(&home, epoch, Claimant::Adopter, 1)), [5..8, 4..5, 3..4]);
        }
    }

    #[test]
    fn lone_worker_starts_with_one_workers_share_and_doubles_it() {
        let sizes = |units, workers| {
            let epoch = Epoch::INITIAL.next(PhaseShape { short: true, ..with_units(units) });
            Vec::from_iter(claims(&Home::new(), epoch, Claimant::Owner, workers).map(|units| units.len()))
        };
        assert_eq!(sizes(16, 2), [8, 8]);
        assert_eq!(sizes(50, 2), [32, 18]);
        assert_eq!(sizes(20, 64), [1, 1, 2, 4, 8, 4]);
        assert_eq!(sizes(6, 6), [1; 6]);
    }

    #[test]
    fn only_one_thread_opens_a_home() {
        let (home, epoch) = (Home::new(), Epoch::INITIAL.next(with_units(8)));
        assert!(home.open(epoch) && !home.open(epoch) && !home.has_started(epoch));
        assert!(!home.claim(epoch, &(0..8), Claimant::Owner, 1).unwrap().opened);
        assert!(home.claim(epoch.repeated(), &(0..8), Claimant::Owner, 1).unwrap().opened);
    }

    #[test]
    fn refreshed_home_can_be_claimed_after_half_of_all_phases() {
        let home = Home::new();
        let finished = Epoch(u64::MAX >> 1).without_units();
        let epoch = finished.next(with_units(1));
        assert_eq!(claims(&home, epoch, Claimant::Owner, 1).next(), None);
        assert!(epoch.needs_refresh());
        home.refresh(finished);
        assert_eq!(claims(&home, epoch, Claimant::Owner, 1).next(), Some(0..1));
    }

    #[test]
    fn homes_cover_the_units_and_fit_their_words() {
        for (size, workers) in
            [(1, 1), (1, 384), (2, 2), (3, 3), (8, 384), (257, 257), (384, 384), (65_535, 65_535)]
        {
            for tiles in [1, 2, 255, 256, 65_535, usize::MAX] {
                let epoch = Epoch::INITIAL.next(with_units(units(tiles, size, workers)));
                assert_eq!(epoch.units_of(0..size, size), 0..epoch.units());
                assert!((0..size).all(|rank| epoch.units_of(rank..rank + 1, size).len() <= MOST_AT_HOME));
            }
        }
    }
}
