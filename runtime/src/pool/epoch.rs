//! The word that announces a phase.

use std::ops::Range;

/// The phase number is in the top bits of a word, above this many others.
pub(super) const PHASE_SHIFT: u32 = 22;
const UNITS_SHIFT: u32 = 6;
const GROUP_SHIFT: u32 = 2;
const SHORT: u64 = 2;
const IN_SERIES: u64 = 1;
pub(super) const MOST_UNITS: usize = u16::MAX as usize;
/// The group of a team, which has every worker. The numbers of all other groups are lower.
pub(super) const TEAM: usize = 15;

/// All that a worker needs to try a claim.
///
/// | bits | field |
/// |---|---|
/// | 0 | the phase is one of a [series](super::series), so its last arrival leads |
/// | 1 | the phase is expected to be so short that a worker should claim its home at once |
/// | 2..6 | the [group](super::group) that runs it |
/// | 6..22 | the number of units |
/// | 22..64 | the phase's number, wrapping |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Epoch(pub(super) u64);

/// What an epoch says besides its number.
#[derive(Clone, Copy, Default)]
pub(super) struct PhaseShape {
    pub(super) units: usize,
    pub(super) group: usize,
    pub(super) short: bool,
    pub(super) in_series: bool,
}

impl Epoch {
    /// Has no units. It is just below the wrap, so that every test crosses it.
    pub(super) const INITIAL: Self = Self(2_u64.wrapping_neg() << PHASE_SHIFT);

    /// The next phase, with the same shape.
    #[inline]
    pub(super) fn repeated(self) -> Self {
        Self(self.0.wrapping_add(1 << PHASE_SHIFT))
    }

    /// The next phase, with another shape.
    #[inline]
    pub(super) fn next(self, PhaseShape { units, group, short, in_series }: PhaseShape) -> Self {
        let flags = if short { SHORT } else { 0 } | if in_series { IN_SERIES } else { 0 };
        let shape = (units as u64) << UNITS_SHIFT | (group as u64) << GROUP_SHIFT | flags;
        Self(self.repeated().without_units().0 | shape)
    }

    pub(super) fn previous_without_units(self) -> Self {
        Self(self.0.wrapping_sub(1 << PHASE_SHIFT)).without_units()
    }

    /// The same number for a phase in which nothing can be claimed.
    #[inline]
    pub(super) fn without_units(self) -> Self {
        Self(self.phase() << PHASE_SHIFT)
    }

    #[inline]
    pub(super) fn phase(self) -> u64 {
        self.0 >> PHASE_SHIFT
    }

    /// Whether only the numbers differ.
    #[inline]
    pub(super) fn has_shape_of(self, other: Self) -> bool {
        (self.0 ^ other.0) << (u64::BITS - PHASE_SHIFT) == 0
    }

    /// How many phases this one comes after `other`, across the wrap. It is negative if it comes before.
    #[inline]
    pub(super) fn since(self, other: Self) -> i64 {
        self.0.wrapping_sub(other.without_units().0) as i64 >> PHASE_SHIFT
    }

    #[inline]
    pub(super) fn units(self) -> usize {
        usize::from((self.0 >> UNITS_SHIFT) as u16)
    }

    #[inline]
    pub(super) fn group(self) -> usize {
        (self.0 >> GROUP_SHIFT) as usize & TEAM
    }

    #[inline]
    pub(super) fn is_team(self) -> bool {
        self.group() == TEAM
    }

    #[inline]
    pub(super) fn is_short(self) -> bool {
        self.0 & SHORT != 0
    }

    #[inline]
    pub(super) fn is_in_series(self) -> bool {
        self.0 & IN_SERIES != 0
    }

    /// The units at home with some `ranks` of a group of `size`. Rounding up gives the caller the first.
    #[inline]
    pub(super) fn units_of(self, ranks: Range<usize>, size: usize) -> Range<usize> {
        let edge = |rank: usize| match self.units() {
            units if units == size || rank == 0 => rank,
            units if rank == size => units,
            units => (rank as u32 * units as u32).div_ceil(size as u32) as usize,
        };
        edge(ranks.start)..edge(ranks.end)
    }

    /// Whether idle words must be brought up to date before this phase. One that has not been written for half of
    /// all phase numbers would look as if it were from the future.
    #[inline]
    pub(super) fn needs_refresh(self) -> bool {
        self.phase() as u32 == 0
    }
}
