//! Fits a [`Schedule`] to the data, the workers and their caches.

use std::fmt;
use std::ops::RangeInclusive;

use super::schedule::{Schedule, Walk};

/// In what order a run with a reach goes through its items and phases. No order changes a result.
/// [`Stencil::order`](crate::Stencil::order) has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// One whole phase after another, with a barrier between them, as in a run without a reach.
    Barrier,
    /// A worker takes a block of items through several phases, one after another. For data that is in cache.
    Blocks,
    /// A worker takes each strip of a block through several phases before the next strip. For larger data.
    Wavefront,
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Barrier => "barrier",
            Self::Blocks => "blocks",
            Self::Wavefront => "wavefront",
        })
    }
}

/// In cache, longer rounds than this save no more: the cost of a task is then a few nanoseconds a level.
const LONGEST_ROUND_IN_CACHE: usize = 128;
/// The levels in a round of a wavefront. The shortest is worth having even if only the next cache holds it, and
/// the longest leaves a sixty-fourth of the traffic to memory.
const WAVEFRONT_ROUNDS: RangeInclusive<usize> = 4..=32;
/// The bytes that one call of a step should cover: enough to hide the call, and about a first-level cache.
const STRIP_BYTES: usize = 32 << 10;
/// The pairs of columns for each worker in a wavefront, so that others can take over from a slow one.
const PAIRS: usize = 4;
/// A wavefront of whole planes needs room in the cache for about this many reaches of them.
const PLANES_IN_CACHE: usize = 16;

/// Data that is cut along its length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub(crate) units: usize,
    pub(crate) unit_bytes: usize,
    /// In units.
    pub(crate) reach: usize,
}

/// What a schedule is chosen for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conditions {
    pub(crate) workers: usize,
    /// The bytes of cache that one worker may fill.
    pub(crate) cache: usize,
    pub(crate) levels: usize,
    pub(crate) periodic: bool,
    /// The user's choice.
    pub(crate) order: Option<Order>,
    /// The user's choice of the most levels in a task.
    pub(crate) depth: Option<usize>,
}

impl Conditions {
    /// A schedule with columns along `line`, or `None` if a barrier is better or all that fits.
    pub(crate) fn along(&self, line: Line) -> Option<Schedule> {
        let (order, reach) =
            (self.order_for(line.units.saturating_mul(line.unit_bytes)), line.reach.min(line.units));
        let (round, pairs, walk) = match order {
            Order::Barrier => return None,
            Order::Blocks => (LONGEST_ROUND_IN_CACHE, 1, Walk::Levels),
            Order::Wavefront => {
                let unit_bytes = line.unit_bytes.max(1);
                let strip = (STRIP_BYTES / unit_bytes).max(1);
                // A task holds a strip, and a reach for each level of its two rounds.
                let levels = (self.cache / unit_bytes).saturating_sub(strip + reach) / reach.max(1);
                let round = (levels / 2).clamp(*WAVEFRONT_ROUNDS.start(), *WAVEFRONT_ROUNDS.end());
                (round, PAIRS, Walk::Strips(strip))
            }
        };
        let round = self.round_within(round, line.units, reach)?;
        // Narrow columns load much of their data twice, so depth comes before more of them.
        let most_pairs = line.units / (2 * self.workers) / (4 * round * reach).max(1);
        Some(self.schedule(line.units, reach, round, pairs.min(most_pairs).max(1), walk))
    }

    /// A schedule with columns across `planes` of `rows` each, if whole planes would overflow the cache.
    pub(crate) fn across(&self, planes: usize, rows: Line) -> Option<Schedule> {
        let (plane_bytes, reach) = (rows.units.saturating_mul(rows.unit_bytes), rows.reach.max(1));
        let deep_enough = plane_bytes.saturating_mul(reach).saturating_mul(PLANES_IN_CACHE) <= self.cache;
        if self.order_for(plane_bytes.saturating_mul(planes)) != Order::Wavefront || deep_enough {
            return None;
        }
        // A task holds two rounds of planes and a reach on either side, of its column's rows.
        let width = |round: usize| (round * reach).max(STRIP_BYTES / rows.unit_bytes.max(1));
        let fits = |&round: &usize| {
            ((2 * round + 2) * reach).saturating_mul(width(round)) <= self.cache / rows.unit_bytes.max(1)
        };
        let round = WAVEFRONT_ROUNDS.take_while(fits).last().unwrap_or(*WAVEFRONT_ROUNDS.start());
        let round = self.round_within(round, rows.units, rows.reach)?;
        let pairs = (rows.units / (2 * self.workers) / width(round)).max(1);
        Some(self.schedule(rows.units, rows.reach, round, pairs, Walk::Planes(planes)))
    }

    fn order_for(&self, bytes: usize) -> Order {
        self.order.unwrap_or(if self.levels < 2 {
            Order::Barrier
        } else if bytes / self.workers <= self.cache {
            Order::Blocks
        } else {
            Order::Wavefront
        })
    }

    /// The levels in a round: `wanted` or the user's choice, as far as two columns a worker leave room for them.
    fn round_within(&self, wanted: usize, units: usize, reach: usize) -> Option<usize> {
        let round = match self.depth {
            Some(depth) => depth.div_ceil(2),
            // The first and last tasks have only one round, so a short run is better off as one long round.
            None if self.levels <= 2 * wanted => self.levels,
            None => wanted,
        };
        let width = units / (2 * self.workers);
        let room = width.checked_div(reach).unwrap_or(width.saturating_mul(usize::MAX));
        Some(round.min(room).min(self.levels)).filter(|&round| round > 0)
    }

    fn schedule(&self, units: usize, reach: usize, round: usize, pairs: usize, walk: Walk) -> Schedule {
        let is_one_column = self.workers == 1 && !self.periodic && !matches!(walk, Walk::Planes(_));
        let columns = if is_one_column { 1 } else { 2 * self.workers * pairs };
        Schedule { units, reach, periodic: self.periodic, columns, round, levels: self.levels, walk }
    }
}
