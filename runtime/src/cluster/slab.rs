//! A double buffer that is spread over the ranks, with halos.

use std::num::NonZero;
use std::ops::{Deref, DerefMut, Range};
use std::{fmt, mem, slice};

use bytemuck::Pod;

use super::exchange::{Exchange, HaloParts};
use super::halo::{self, Halo, Unrolled, laps};
use super::link::{Collective, digest};
use super::share::Keep;
use super::{Share, or_end_job};
use crate::phase::Cut;
use crate::reach::window::Extent;
use crate::{Split, Tile, Window};

/// MPI counts bytes in a C `int`.
const LARGEST_HALO: usize = 1 << 30;

/// This rank's part of a [`DoubleBuffer`](crate::DoubleBuffer) that spans the cluster, from [`Share::slab`].
///
/// Each phase fetches the halos from the ranks that own them. The tiles that need none run while the
/// messages are under way. With a deep [`Halo`], one exchange serves several phases. It dereferences to this rank's current items.
///
/// ```no_run
/// use phasetree::{Runtime, cluster::Cluster};
///
/// Cluster::run(Runtime::builder(), |cluster| {
///     // Each cell takes its left neighbour's value.
///     let share = cluster.share(100);
///     let mut cells = share.slab(1, |i| u8::from(i == 0));
///     for _ in 0..99 {
///         cells.phase(|tile, previous, next| {
///             tile.range().zip(next).for_each(|(i, cell)| *cell = previous[i.saturating_sub(1)]);
///         });
///     }
///     assert_eq!(share.all_gather(&cells), [1; 100]);
///     Ok(())
/// });
/// ```
pub struct Slab<'c, T> {
    share: Share<'c>,
    extent: Extent,
    line: Unrolled,
    /// The most phases for one exchange.
    depth: usize,
    /// The place of the buffers' first item. They hold the halo before, this rank's own items, and the halo after.
    origin: isize,
    /// The tiles that read no halo.
    interior: Range<usize>,
    current: Vec<T>,
    next: Vec<T>,
    /// Fills the halos for one phase.
    shallow: Exchange,
    /// Fills them whole, if that is more.
    deep: Option<Exchange>,
}

/// `places`, counted from `origin`.
#[inline]
fn from(origin: isize, places: Range<isize>) -> Range<usize> {
    (places.start - origin) as usize..(places.end - origin) as usize
}

#[inline]
fn signed(items: Range<usize>) -> Range<isize> {
    items.start as isize..items.end as isize
}

/// The parts of `buffer`, which is the places `held`, around the items `own`.
fn parts<T>(buffer: &mut [T], held: Range<isize>, own: Range<usize>) -> HaloParts<'_, T> {
    let (before, rest) = buffer.split_at_mut((own.start as isize - held.start) as usize);
    let (own, after) = rest.split_at_mut(own.len());
    HaloParts { before, own, after }
}

impl<'c, T: Pod> Slab<'c, T> {
    #[track_caller]
    pub(super) fn new(share: Share<'c>, halo: Halo, value: impl FnMut(usize) -> T) -> Self {
        let (len, own, Halo { reach, periodic, .. }) = (share.len, share.range(), halo);
        assert!(len <= isize::MAX as usize / 4, "a slab cannot have {len} items");
        let extent = Extent { unrolled: true, ..Extent::new(len, share.row, 0, reach, periodic) };
        let unit = if share.grain.is_some() { share.cut.grain.min(len.max(1)) } else { share.row };
        let line = Unrolled { len, unit, periodic };
        // A halo that is longer than the data would only repeat work.
        let reach_units = line.units_for(extent.reach);
        let depth = halo.depth.get().min(line.units().checked_div(reach_units).unwrap_or(usize::MAX)).max(1);

        let items =
            if depth == 1 { extent.reach } else { (depth * reach_units).saturating_mul(unit).min(len) };
        let bytes = items.saturating_mul(size_of::<T>());
        assert!(bytes <= LARGEST_HALO, "a halo of {bytes} bytes is too large; use `all_gather`");
        let arguments = [len, share.cut.grain, unit, extent.reach, depth, periodic.into(), size_of::<T>()];
        share.cluster.link.meet(Collective::Slab, digest(arguments), 0, |_| {}, |_| {});

        let shallow_places = |own: &Range<usize>| line.places_around(own, extent.reach);
        let deep_places = |own: &Range<usize>| line.places_of(line.units_around(own, depth * reach_units));
        let shallow = halo::exchange(&share, shallow_places);
        let deep = (depth > 1).then(|| halo::exchange(&share, deep_places));
        let held = if depth > 1 { deep_places(&own) } else { shallow_places(&own) };

        let (reads, places) = (|tile| shallow_places(&share.cut.range(tile)), signed(own.clone()));
        let Range { start: first, end: last } = share.tiles;
        let start = (first..last).find(|&tile| reads(tile).start >= places.start).unwrap_or(last);
        let interior = start..(start..last).find(|&tile| reads(tile).end > places.end).unwrap_or(last);

        let mut current = Vec::with_capacity(held.len());
        current.resize((places.start - held.start) as usize, T::zeroed());
        current.extend(own.map(value));
        current.resize(held.len(), T::zeroed());
        Self {
            share,
            extent,
            line,
            depth,
            origin: held.start,
            interior,
            next: current.clone(),
            current,
            shallow,
            deep,
        }
    }
}

impl<T: Pod + Send + Sync> Slab<'_, T> {
    /// Runs one phase in which each tile reads its window of the current items and writes its own next ones,
    /// and then swaps the buffers. In a loop of phases, a rank waits only for its neighbours. *Collective.*
    ///
    /// A panic in `step` ends the job, even where it would be caught.
    pub fn phase(&mut self, step: impl Fn(Tile, Window<T>, &mut [T]) + Sync) {
        self.run_one(0, step);
    }

    /// As [`phase`](Self::phase), and combines the results of all ranks' tiles as [`Share::phase_reduce`]
    /// does. Every rank gets the same bits, so all may stop on them. *Collective.*
    pub fn phase_reduce<R: Pod + Send>(
        &mut self,
        step: impl Fn(Tile, Window<T>, &mut [T]) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        self.run_reduce(0..1, step, combine)
    }

    /// Runs the phases with these numbers, and exchanges the halos once for each [depth](Halo::depth) of them.
    /// Between exchanges it is a run with a [reach](crate::Over::reach). [`Halo`] has an example. *Collective.*
    ///
    /// With a depth above 1, a rank also computes its halos, so `step` runs on several ranks for some tiles. It must
    /// depend on nothing that differs between ranks. A panic in it ends the job.
    pub fn run(&mut self, phases: Range<usize>, step: impl Fn(Tile, Window<T>, &mut [T]) + Sync) {
        for first in phases.clone().step_by(self.depth) {
            match self.depth.min(phases.end - first) {
                1 => self.run_one(first, &step),
                count => self.run_deep(first, count, &step),
            }
        }
    }

    /// As [`run`](Self::run), and gives the last phase's reduction as [`phase_reduce`](Self::phase_reduce) does.
    /// *Collective.*
    ///
    /// # Panics
    /// If `phases` is empty.
    #[track_caller]
    pub fn run_reduce<R: Pod + Send>(
        &mut self,
        phases: Range<usize>,
        step: impl Fn(Tile, Window<T>, &mut [T]) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        let last = phases.clone().next_back().expect("a reduction needs at least 1 phase");
        self.run(phases.start..last, |tile, previous, next| _ = step(tile, previous, next));
        let keep = Keep::new(&self.share);
        // SAFETY: each of this rank's tiles runs once.
        self.run_one(last, |tile, previous, next| unsafe { keep.result(tile, step(tile, previous, next)) });
        // SAFETY: the phase has ended without a panic.
        unsafe { self.share.reduce(keep, combine) }
    }

    /// Runs the interior tiles while the halos are under way, and then the others.
    fn run_one(&mut self, phase: usize, step: impl Fn(Tile, Window<T>, &mut [T]) + Sync) {
        let Self { ref share, ref extent, line, origin, ref interior, ref mut current, ref mut next, .. } =
            *self;
        let (own, inner) = (share.range(), share.items_in(interior.clone()));
        let (first, rest) = next[from(origin, signed(own.clone()))].split_at_mut(inner.start - own.start);
        let (middle, last) = rest.split_at_mut(inner.len());
        let run_tile = |tile: Tile, items: &[T], start: isize, next: &mut [T]| {
            let own = items.as_ptr().wrapping_offset(tile.range().start as isize - start);
            // SAFETY: `items` has all that the tile can reach: for an interior tile the rank's own items, and for
            // another the halos too, with those across a periodic edge next to it.
            step(tile, unsafe { Window::new(own, tile.range(), extent) }, next);
        };

        let held = line.places_around(&own, extent.reach);
        let parts = parts(&mut current[from(origin, held.clone())], held, own.clone());
        let previous = parts.own;
        self.shallow.during(share.cluster, [parts], |polling| {
            share.phase(phase, interior.clone(), middle, |tile, next| {
                run_tile(tile, previous, own.start as isize, next);
                // SAFETY: the tile is this thread's, and a slab stays on the cluster's thread.
                unsafe { polling.poll(tile) };
            });
        });

        if interior.len() < share.tiles.len() {
            let (first_tile, tile_of) = (share.tiles.start, share.tile_maker(phase));
            or_end_job(&share.cluster.link, || {
                share.cluster.runtime.grain(share.cut.grain).phase(
                    Edges(first, last),
                    |tile, Edges(first, last)| {
                        let (next, skipped) =
                            if last.is_empty() { (first, 0) } else { (last, interior.len()) };
                        run_tile(
                            tile_of(first_tile + tile.index() + skipped, tile.worker()),
                            current,
                            origin,
                            next,
                        );
                    },
                );
                Ok(())
            });
        }
        mem::swap(current, next);
    }

    /// Exchanges the whole halos and runs `count` phases, at most the depth. Each computes one reach less of them.
    fn run_deep(&mut self, first: usize, count: usize, step: &(impl Fn(Tile, Window<T>, &mut [T]) + Sync)) {
        let Self { ref share, ref extent, line, origin, ref mut current, ref mut next, .. } = *self;
        let (own, held, reach) =
            (share.range(), origin..origin + current.len() as isize, line.units_for(extent.reach));
        // Both buffers, since an item that a step does not write keeps its value from two phases before.
        let both = [&mut *current, &mut *next].map(|buffer| parts(buffer, held.clone(), own.clone()));
        self.deep.as_ref().expect("the depth is above 1").during(share.cluster, both, |_| {});

        let (buffers, row) = (&Starts([current.as_mut_ptr(), next.as_mut_ptr()]), share.row);
        let cut = Cut::new(line.len, NonZero::new(line.unit));
        let run_units = |level: usize, lap: isize, units: Range<usize>, worker| {
            let items = cut.range(units.start).start..cut.range(units.end - 1).end;
            let offset = line.place_of(lap) + items.start as isize - origin;
            let [previous, next] = [level, level + 1].map(|level| buffers.at(level).wrapping_offset(offset));
            let tile = cut.tile(first + level, units.start, worker).covering(items.clone(), row);
            // SAFETY: the units and their reach are within the halos. The run below keeps the rule of reach over
            // them, so nothing else uses them in the one buffer, or writes within their reach in the other.
            unsafe {
                step(
                    tile,
                    Window::new(previous, items.clone(), extent),
                    slice::from_raw_parts_mut(next, items.len()),
                )
            };
        };

        // The run goes over stand-ins for the units that the first phase computes.
        let computed = |level: usize| line.units_around(&own, (count - 1 - level) * reach);
        let (all, joins, runtime) = (computed(0), share.grain.is_none(), &share.cluster.runtime);
        let mut stand_ins = vec![(); all.len() * line.unit];
        let stencil =
            runtime.over(&mut stand_ins).rows(line.unit).reach(reach).other_bytes(2 * size_of::<T>());
        let run = stencil.step(|tile, (), _| {
            let (level, rows, wanted) = (tile.phase(), signed(tile.rows()), computed(tile.phase()));
            let units = (all.start + rows.start).max(wanted.start)..(all.start + rows.end).min(wanted.end);
            for (lap, units) in laps(units, line.units()) {
                if joins {
                    run_units(level, lap, units, tile.worker());
                } else {
                    units.for_each(|unit| run_units(level, lap, unit..unit + 1, tile.worker()));
                }
            }
        });
        or_end_job(&share.cluster.link, || Ok(run.run_phases(count)));
        if count % 2 == 1 {
            mem::swap(current, next);
        }
    }
}

/// The first items of the two buffers.
struct Starts<T>([*mut T; 2]);

impl<T> Starts<T> {
    /// The buffer that `level` reads.
    fn at(&self, level: usize) -> *mut T {
        self.0[level % 2]
    }
}

// SAFETY: other threads get only `&T`, which needs `T: Sync`, and `&mut T` to disjoint parts, which needs `T: Send`.
unsafe impl<T: Send + Sync> Sync for Starts<T> {}

/// The whole tiles before the interior, and the tiles after it. No tile has items in both.
struct Edges<'a, T>(&'a mut [T], &'a mut [T]);

impl<T: Send> Split for Edges<'_, T> {
    type Part = Self;

    fn item_count(&self) -> usize {
        self.0.len() + self.1.len()
    }

    fn split_items(self, mid: usize) -> (Self, Self) {
        let in_first = mid.min(self.0.len());
        let (first, last) = (self.0.split_at_mut(in_first), self.1.split_at_mut(mid - in_first));
        (Self(first.0, last.0), Self(first.1, last.1))
    }
}

impl<T> Deref for Slab<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.current[from(self.origin, signed(self.share.range()))]
    }
}

impl<T> DerefMut for Slab<'_, T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.current[from(self.origin, signed(self.share.range()))]
    }
}

impl<T> fmt::Debug for Slab<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Slab")
            .field("share", &self.share)
            .field("halo", &self.extent.declared)
            .finish_non_exhaustive()
    }
}
