//! A double buffer that is spread over the ranks, with halos.

use std::ops::{Deref, DerefMut, Index, Range};
use std::{fmt, mem};

use bytemuck::Pod;
use mpi::Rank;

use super::Share;
use super::exchange::{Exchange, Route};
use super::link::{Call, digest};
use super::share::Keep;
use crate::{Split, Tile};

/// MPI counts bytes in a C `int`.
const LARGEST_HALO: usize = 1 << 30;

/// This rank's part of a [`DoubleBuffer`](crate::DoubleBuffer) that spans the cluster, from [`Share::slab`].
///
/// Each phase fetches the halos from the ranks that own them. The tiles that need none run while the
/// messages are under way. It dereferences to this rank's current items.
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
    reach: Reach,
    /// The items in the buffers: the halo before, this rank's own, and the halo after.
    held: Range<usize>,
    /// The tiles that read no halo.
    interior: Range<usize>,
    current: Vec<T>,
    next: Vec<T>,
    exchange: Exchange,
}

/// The previous items that one tile of a [`Slab`] may read: its own, and the halo on either side.
///
/// Indices count over all ranks. One outside [`range`](Self::range) panics at any number of ranks.
#[derive(Clone, Copy, Debug)]
pub struct Window<'a, T> {
    start: usize,
    items: &'a [T],
}

impl<T> Window<'_, T> {
    /// The indices that may be read.
    #[inline]
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.items.len()
    }

    #[cold]
    #[track_caller]
    fn outside(&self, index: &dyn fmt::Debug) -> ! {
        panic!("{index:?} is outside this tile's window {:?}; give the slab a wider halo", self.range())
    }
}

impl<T> Index<usize> for Window<'_, T> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, index: usize) -> &T {
        let Some(item) = self.items.get(index.wrapping_sub(self.start)) else { self.outside(&{ index }) };
        item
    }
}

impl<T> Index<Range<usize>> for Window<'_, T> {
    type Output = [T];

    #[inline]
    #[track_caller]
    fn index(&self, Range { start, end }: Range<usize>) -> &[T] {
        let items = self.items.get(start.wrapping_sub(self.start)..end.wrapping_sub(self.start));
        let Some(items) = items else { self.outside(&(start..end)) };
        items
    }
}

/// How far a step reads.
#[derive(Clone, Copy)]
struct Reach {
    halo: usize,
    len: usize,
}

impl Reach {
    #[inline]
    fn around(self, items: Range<usize>) -> Range<usize> {
        if items.is_empty() {
            return items;
        }
        items.start.saturating_sub(self.halo)..items.end.saturating_add(self.halo).min(self.len)
    }

    /// The window of `tile`, from `items` that begin at the index `start`.
    #[inline]
    fn window<T>(self, tile: Tile, items: &[T], start: usize) -> Window<'_, T> {
        let range = self.around(tile.range());
        Window { start: range.start, items: &items[from(start, range)] }
    }
}

/// `range`, counted from `origin`.
#[inline]
fn from(origin: usize, range: Range<usize>) -> Range<usize> {
    range.start - origin..range.end - origin
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> Option<Range<usize>> {
    Some(a.start.max(b.start)..a.end.min(b.end)).filter(|both| !both.is_empty())
}

impl<'c, T: Pod> Slab<'c, T> {
    #[track_caller]
    pub(super) fn new(share: Share<'c>, halo: usize, value: impl FnMut(usize) -> T) -> Self {
        let (link, own, reach) = (&share.cluster.link, share.range(), Reach { halo, len: share.len });
        let bytes = halo.min(share.len).saturating_mul(size_of::<T>());
        assert!(bytes <= LARGEST_HALO, "a halo of {bytes} bytes is too large; use `all_gather`");
        link.meet(Call::Slab, digest([share.len, share.cut.grain, halo, size_of::<T>()]), 0, |_| {}, |_| {});

        let held = reach.around(own.clone());
        let mut exchange = Exchange::new(link.slabs.replace(link.slabs.get() + 1));
        for other in (0..link.channel.ranks).filter(|&other| other != link.channel.rank) {
            let (rank, theirs) = (other as Rank, share.items_of(other));
            let (Some(wanted), Some(given)) =
                (overlap(&theirs, &held), overlap(&own, &reach.around(theirs.clone())))
            else {
                continue;
            };
            link.neighbours.borrow_mut().insert(rank);
            exchange.sends.push(Route { rank, items: from(own.start, given) });
            if other < link.channel.rank {
                exchange.before.push(Route { rank, items: from(held.start, wanted) });
            } else {
                exchange.after.push(Route { rank, items: from(own.end, wanted) });
            }
        }

        let reads = |tile| reach.around(share.cut.range(tile));
        let start =
            share.tiles.clone().find(|&tile| reads(tile).start >= own.start).unwrap_or(share.tiles.end);
        let end = (start..share.tiles.end).find(|&tile| reads(tile).end > own.end).unwrap_or(share.tiles.end);

        let mut current = Vec::with_capacity(held.len());
        current.resize(own.start - held.start, T::zeroed());
        current.extend(own.map(value));
        current.resize(held.len(), T::zeroed());
        Self { share, reach, held, interior: start..end, next: current.clone(), current, exchange }
    }
}

impl<T: Pod + Send + Sync> Slab<'_, T> {
    /// Runs one phase in which each tile reads its window of the current items and writes its own next ones,
    /// and then swaps the buffers. A rank waits only for its neighbours. *Collective.*
    ///
    /// A panic in `step` ends the job, even where it would be caught.
    pub fn phase(&mut self, step: impl Fn(Tile, Window<T>, &mut [T]) + Sync) {
        let Self { share, reach, held, interior, current, next, exchange } = self;
        let (own, inner, reach, cut) = (share.range(), share.items_in(interior.clone()), *reach, share.cut);
        let (first, rest) = next[from(held.start, own.clone())].split_at_mut(inner.start - own.start);
        let (middle, last) = rest.split_at_mut(inner.len());

        let (before, rest) = current.split_at_mut(own.start - held.start);
        let (previous, after) = rest.split_at_mut(own.len());
        exchange.during(share.cluster, (before, previous, after), |progress| {
            share.phase(interior.clone(), middle, |tile, next| {
                step(tile, reach.window(tile, previous, own.start), next);
                // SAFETY: the tile is this thread's, and a slab stays on the cluster's thread.
                unsafe { progress.poll(tile) };
            });
        });

        if interior.len() < share.tiles.len() {
            let (tiles, interior, start) = (share.tiles.start, interior.clone(), held.start);
            super::or_end_job(&share.cluster.link, || {
                share.cluster.runtime.grain(cut.grain).phase(
                    Edges(first, last),
                    |tile, Edges(first, last)| {
                        let (next, skipped) =
                            if last.is_empty() { (first, 0) } else { (last, interior.len()) };
                        let tile = cut.tile(0, tiles + tile.index() + skipped, tile.worker());
                        step(tile, reach.window(tile, current, start), next);
                    },
                );
                Ok(())
            });
        }
        mem::swap(current, next);
    }

    /// As [`phase`](Self::phase), and combines the results of all ranks' tiles as [`Share::phase_reduce`]
    /// does. Every rank gets the same bits, so all may stop on them. *Collective.*
    pub fn phase_reduce<R: Pod + Send>(
        &mut self,
        step: impl Fn(Tile, Window<T>, &mut [T]) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        let keep = Keep::new(&self.share);
        // SAFETY: each of this rank's tiles runs once.
        self.phase(|tile, previous, next| unsafe { keep.result(tile, step(tile, previous, next)) });
        // SAFETY: the phase has ended without a panic.
        unsafe { self.share.reduce(keep, combine) }
    }
}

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
        &self.current[from(self.held.start, self.share.range())]
    }
}

impl<T> DerefMut for Slab<'_, T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.current[from(self.held.start, self.share.range())]
    }
}

impl<T> fmt::Debug for Slab<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Slab")
            .field("share", &self.share)
            .field("halo", &self.reach.halo)
            .finish_non_exhaustive()
    }
}
