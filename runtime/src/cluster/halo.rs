//! Which items a rank holds beyond its own, and which ranks they come from.

use std::num::NonZero;
use std::ops::Range;

use mpi::Rank;

use super::Share;
use super::exchange::{Exchange, Route};

/// How far the steps of a [`Slab`](super::Slab) read, and how often its ranks exchange what they read.
///
/// ```no_run
/// use phasetree::cluster::{Cluster, Halo};
///
/// Cluster::run(phasetree::Runtime::builder(), |cluster| {
///     // Each cell of a ring takes its right neighbour's value, with one exchange for ten phases.
///     let share = cluster.share(1000);
///     let mut ring = share.slab_with(Halo::new(1).periodic().depth(10), |i| i);
///     ring.run(0..100, |tile, previous, next| {
///         tile.range().zip(next).for_each(|(i, cell)| *cell = previous[(i + 1) % 1000]);
///     });
///     assert_eq!(share.all_gather(&ring)[999], 99);
///     Ok(())
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use = "pass it to `Share::slab_with`"]
pub struct Halo {
    pub(super) reach: usize,
    pub(super) depth: NonZero<usize>,
    pub(super) periodic: bool,
}

impl Halo {
    /// For steps that read up to `reach` on either side of their tile: items, or rows if the share has
    /// [rows](Share::rows).
    pub fn new(reach: usize) -> Self {
        Self { reach, depth: NonZero::<usize>::MIN, periodic: false }
    }

    /// Makes the halo `phases` reaches deep, so that [`Slab::run`](super::Slab::run) exchanges it only once in that
    /// many phases. The default is 1.
    ///
    /// # Panics
    /// If `phases` is 0.
    #[track_caller]
    pub fn depth(self, phases: usize) -> Self {
        Self { depth: NonZero::new(phases).expect("the depth must be at least 1 phase"), ..self }
    }

    /// Lets the reach go on from either end of the data to the other. The step wraps its own indices.
    pub fn periodic(self) -> Self {
        Self { periodic: true, ..self }
    }
}

/// The data laid out along a line, on which periodic data repeats. A *place* on it may be negative.
#[derive(Clone, Copy)]
pub(super) struct Unrolled {
    pub(super) len: usize,
    /// The items in a unit: a tile if the share has a grain, else a row. The last may be shorter.
    pub(super) unit: usize,
    pub(super) periodic: bool,
}

impl Unrolled {
    pub(super) fn units(self) -> usize {
        self.len.div_ceil(self.unit)
    }

    /// The units that hold `items` beyond the end of any unit.
    pub(super) fn units_for(self, items: usize) -> usize {
        let passes_short_unit = self.periodic && items > 0 && !self.len.is_multiple_of(self.unit);
        items.div_ceil(self.unit) + usize::from(passes_short_unit)
    }

    /// The place at which a unit starts.
    pub(super) fn place_of(self, unit: isize) -> isize {
        let units = self.units().max(1) as isize;
        unit.div_euclid(units) * self.len as isize + unit.rem_euclid(units) * self.unit as isize
    }

    /// The places of `own` and of `items` on either side. A rank without items holds nothing.
    pub(super) fn places_around(self, own: &Range<usize>, items: usize) -> Range<isize> {
        self.widened(own.start..own.end, items, self.len)
    }

    /// The units of `own`, and `units` more on either side.
    pub(super) fn units_around(self, own: &Range<usize>, units: usize) -> Range<isize> {
        self.widened(own.start.div_ceil(self.unit)..own.end.div_ceil(self.unit), units, self.units())
    }

    pub(super) fn places_of(self, units: Range<isize>) -> Range<isize> {
        self.place_of(units.start)..self.place_of(units.end)
    }

    fn widened(self, range: Range<usize>, by: usize, end: usize) -> Range<isize> {
        let by = if range.is_empty() { 0 } else { by as isize };
        let wide = range.start as isize - by..range.end as isize + by;
        if self.periodic { wide } else { wide.start.max(0)..wide.end.min(end as isize) }
    }
}

/// Cuts `places` at the multiples of `period`. Gives each piece's multiple, and the piece counted from there.
pub(super) fn laps(places: Range<isize>, period: usize) -> impl Iterator<Item = (isize, Range<usize>)> {
    let period = period.max(1) as isize;
    let origins = (places.start.div_euclid(period) * period..places.end).step_by(period as usize);
    let piece = move |origin: isize| {
        (places.start - origin).max(0) as usize..(places.end - origin).min(period) as usize
    };
    origins.map(move |origin| (origin, piece(origin))).filter(|(_, piece)| !piece.is_empty())
}

/// The messages that fill each rank's halos, if a rank with the items `own` holds the places `held(own)`.
pub(super) fn exchange(share: &Share, held: impl Fn(&Range<usize>) -> Range<isize>) -> Exchange {
    let (link, own) = (&share.cluster.link, share.range());
    let mut exchange = Exchange::new(link.slabs.replace(link.slabs.get() + 1));
    // Both ends of a message go through the receiver's halos in this order, which is how MPI pairs them.
    let halos_of = |items: &Range<usize>| {
        let held = held(items);
        [held.start..items.start as isize, items.end as isize..held.end].map(|halo| laps(halo, share.len))
    };
    let overlap = |a: &Range<usize>, b: &Range<usize>| {
        Some(a.start.max(b.start)..a.end.min(b.end)).filter(|both| !both.is_empty())
    };
    let owners = || (0..link.channel.ranks).map(|rank| (rank as Rank, share.items_of(rank)));

    for (halo, routes) in halos_of(&own).into_iter().zip([&mut exchange.before, &mut exchange.after]) {
        for (_, wanted) in halo {
            routes.extend(
                owners().filter_map(|(rank, theirs)| Some(Route { rank, items: overlap(&wanted, &theirs)? })),
            );
        }
    }
    for (rank, theirs) in owners() {
        let given = halos_of(&theirs).into_iter().flatten().filter_map(|(_, wanted)| overlap(&wanted, &own));
        exchange
            .sends
            .extend(given.map(|given| Route { rank, items: given.start - own.start..given.end - own.start }));
    }
    let routes = exchange.before.iter().chain(&exchange.after).chain(&exchange.sends);
    link.neighbours.borrow_mut().extend(routes.map(|route| route.rank));
    exchange
}
