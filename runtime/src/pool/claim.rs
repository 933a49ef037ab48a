//! How a phase is announced, and how its units are claimed so that each runs exactly once.

use std::ops::Range;

use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};
use crate::wait::FLAG_BITS;

const PHASE_BITS: u32 = 45;
const PHASE_MASK: u64 = (1 << PHASE_BITS) - 1;
const TEAM: u64 = 1 << (FLAG_BITS + PHASE_BITS);
const UNITS_SHIFT: u32 = FLAG_BITS + PHASE_BITS + 1;
pub(super) const MOST_UNITS: usize = u16::MAX as usize;
const MOST_AT_HOME: usize = u8::MAX as usize;

/// A unit is one tile, or a few if there are more tiles than the words can count.
#[inline]
pub(super) fn units(tiles: usize, workers: usize) -> usize {
    tiles.min(MOST_AT_HOME * workers).min(MOST_UNITS)
}

/// The word that announces a phase: all that a worker needs to try a claim.
///
/// | bits | field |
/// |---|---|
/// | 2..47 | the phase, wrapping |
/// | 47 | a team: one unit a worker, which only that worker may run |
/// | 48..64 | the number of units |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Epoch(pub(super) u64);

impl Epoch {
    /// Has no units. It is just below the wrap, so that every test crosses it.
    pub(super) const INITIAL: Self = Self((PHASE_MASK - 1) << FLAG_BITS);

    #[inline]
    pub(super) fn next(self, tiles: usize, workers: usize, team: bool) -> Self {
        let units = units(tiles, workers) as u64;
        Self(
            ((self.phase() + 1) & PHASE_MASK) << FLAG_BITS
                | if team { TEAM } else { 0 }
                | units << UNITS_SHIFT,
        )
    }

    #[inline]
    pub(super) fn phase(self) -> u64 {
        self.0 >> FLAG_BITS & PHASE_MASK
    }

    #[inline]
    pub(super) fn is_team(self) -> bool {
        self.0 & TEAM != 0
    }

    #[inline]
    pub(super) fn units(self) -> usize {
        (self.0 >> UNITS_SHIFT) as usize
    }

    /// The units at home with `workers`, of `count` in all. Rounding up gives the caller the first.
    #[inline]
    pub(super) fn units_of(self, workers: Range<usize>, count: usize) -> Range<usize> {
        let edge = |worker: usize| match self.units() {
            units if units == count => worker,
            units => (worker as u32 * units as u32).div_ceil(count as u32) as usize,
        };
        edge(workers.start)..edge(workers.end)
    }

    /// Whether claim words must be brought up to date before this phase. One that nobody has claimed on
    /// for half of all phase numbers would look as if it were from the future.
    #[inline]
    pub(super) fn needs_refresh(self) -> bool {
        self.phase() as u32 == 0
    }
}

/// Who claims from a home.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claimant {
    /// Takes a third of what is left, from the front: few exchanges, and little held at a time.
    Owner,
    /// Takes half of what is left, from the back.
    Adopter,
}

/// The claims on one worker's home run of units.
///
/// | bits | field |
/// |---|---|
/// | 0..8 | units taken from the back |
/// | 8..16 | units taken from the front |
/// | 19..64 | the phase of the last claim |
///
/// A word from an earlier phase means that nothing is taken, so nobody has to reset it. A phase ends only
/// when every unit has been claimed, so from then on its words are full or from a later phase, and **a
/// claim that succeeds proves that its phase is still open**. Claims carry no data and need no ordering.
#[derive(Debug)]
pub(super) struct Home(AtomicU64);

const HOME_PHASE_SHIFT: u32 = u64::BITS - PHASE_BITS;

impl Home {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(full(Epoch::INITIAL)))
    }

    /// Marks the home as full in `finished`, a phase that has ended.
    pub(super) fn refresh(&self, finished: Epoch) {
        self.0.store(full(finished), Relaxed);
    }

    /// Takes some of `units`, which are this home's in `epoch`.
    #[inline]
    pub(super) fn claim(
        &self,
        epoch: Epoch,
        units: &Range<usize>,
        claimant: Claimant,
    ) -> Option<Range<usize>> {
        let mut word = self.0.load(Relaxed);
        loop {
            let (front, back) = taken(word, epoch);
            let left = units.len().checked_sub(front + back).filter(|&left| left > 0)?;
            let (claimed, front, back) = match claimant {
                Claimant::Owner => {
                    let count = left.div_ceil(3);
                    (units.start + front..units.start + front + count, front + count, back)
                }
                Claimant::Adopter => {
                    let count = left.div_ceil(2);
                    (units.end - back - count..units.end - back, front, back + count)
                }
            };
            let new = epoch.phase() << HOME_PHASE_SHIFT | (front << 8 | back) as u64;
            match self.0.compare_exchange(word, new, Relaxed, Relaxed) {
                Ok(_) => return Some(claimed),
                Err(now) => word = now,
            }
        }
    }

    /// How many units are known to be taken in `epoch`, from the front and from the back.
    #[inline]
    pub(super) fn taken(&self, epoch: Epoch) -> (usize, usize) {
        taken(self.0.load(Relaxed), epoch)
    }
}

fn full(epoch: Epoch) -> u64 {
    epoch.phase() << HOME_PHASE_SHIFT | (MOST_AT_HOME << 8) as u64
}

#[inline]
fn taken(word: u64, epoch: Epoch) -> (usize, usize) {
    // The phases are in the top bits, so the sign of the difference tells which is later across the wrap.
    match word.wrapping_sub(epoch.phase() << HOME_PHASE_SHIFT) as i64 >> HOME_PHASE_SHIFT {
        ..0 => (0, 0),
        0 => (word as usize >> 8 & MOST_AT_HOME, word as usize & MOST_AT_HOME),
        1.. => (MOST_AT_HOME, 0),
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn late_worker_cannot_claim_a_finished_phase() {
        let (home, mut epoch) = (Home::new(), Epoch::INITIAL);
        for _ in 0..4 {
            let finished = epoch;
            epoch = epoch.next(8, 1, false);
            assert_eq!(home.claim(finished, &(0..8), Claimant::Owner), None);
            assert_eq!(home.claim(epoch, &(0..8), Claimant::Owner), Some(0..3));
            assert_eq!(home.claim(finished, &(0..8), Claimant::Adopter), None);
            let rest: Vec<_> = std::iter::from_fn(|| home.claim(epoch, &(0..8), Claimant::Adopter)).collect();
            assert_eq!(rest, [5..8, 4..5, 3..4]);
        }
    }

    #[test]
    fn refreshed_home_can_be_claimed_after_half_of_all_phases() {
        let home = Home::new();
        let finished = Epoch(((1 << (PHASE_BITS - 1)) - 1) << FLAG_BITS);
        let epoch = finished.next(1, 1, false);
        assert_eq!(home.claim(epoch, &(0..1), Claimant::Owner), None);
        assert!(epoch.needs_refresh());
        home.refresh(finished);
        assert_eq!(home.claim(epoch, &(0..1), Claimant::Owner), Some(0..1));
    }

    #[test]
    fn homes_cover_the_units_and_fit_their_words() {
        for workers in [1, 2, 3, 257, 384, 65_535] {
            for tiles in [1, 2, 255, 256, 65_535, usize::MAX] {
                let epoch = Epoch::INITIAL.next(tiles, workers, false);
                assert_eq!(epoch.units_of(0..workers, workers), 0..epoch.units());
                assert!((0..workers).all(|w| epoch.units_of(w..w + 1, workers).len() <= MOST_AT_HOME));
            }
        }
    }
}
