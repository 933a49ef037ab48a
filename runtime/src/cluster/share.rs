//! One rank's part of a sequence of items.

use std::cell::RefCell;
use std::fmt;
use std::num::NonZero;
use std::ops::Range;

use bytemuck::{Pod, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::link::{Collective, digest};
use super::pieces::Pieces;
use super::{Cluster, Halo, Slab};
use crate::phase::Cut;
use crate::phase::slots::Slots;
use crate::{Phases, Split, Tile};

/// This rank's run of the items given to [`Cluster::share`]. Make it once, outside the loop. The
/// [module](super) has an example.
///
/// A rank gets whole tiles, so with fewer tiles than ranks some get nothing. The [`Tile`] of a step is the one
/// that a single process would have: its number and range count over all ranks.
#[derive(Clone)]
pub struct Share<'c> {
    pub(super) cluster: &'c Cluster,
    pub(super) len: usize,
    /// The user's, if any.
    pub(super) grain: Option<NonZero<usize>>,
    /// The items in a row.
    pub(super) row: usize,
    pub(super) cut: Cut,
    pub(super) tiles: Range<usize>,
    items: Range<usize>,
    pieces: Pieces,
}

impl<'c> Share<'c> {
    pub(super) fn new(cluster: &'c Cluster, len: usize, grain: Option<NonZero<usize>>, row: usize) -> Self {
        let whole_rows = Cut::new(len, grain).grain.div_ceil(row).saturating_mul(row);
        let cut = Cut::new(len, NonZero::new(whole_rows));
        let pieces = Pieces::new(cut.count, cluster.rank(), cluster.ranks());
        let share = Self {
            cluster,
            len,
            grain,
            row,
            cut,
            tiles: pieces.tiles_of(cluster.rank()),
            items: 0..0,
            pieces,
        };
        Self { items: share.items_of(cluster.rank()), ..share }
    }

    /// Divides the items anew, in tiles of `items` each. See [`Runtime::grain`](crate::Runtime::grain).
    ///
    /// # Panics
    /// If `items` is 0.
    #[must_use = "this returns another share"]
    #[track_caller]
    pub fn grain(self, items: usize) -> Self {
        Self::new(self.cluster, self.len, self.cluster.runtime.grain(items).grain, self.row)
    }

    /// Divides the items anew, as rows of `width`: each tile is whole rows, and a slab's reach counts rows.
    /// The tiles are those of [`Stencil::rows`](crate::Stencil::rows).
    ///
    /// # Panics
    /// If the items do not make whole rows.
    #[must_use = "this returns another share"]
    #[track_caller]
    pub fn rows(self, width: usize) -> Self {
        assert!(
            width > 0 && self.len.is_multiple_of(width),
            "{} items do not make rows of {width}",
            self.len
        );
        Self::new(self.cluster, self.len, self.grain, width)
    }

    /// This rank's items.
    pub fn range(&self) -> Range<usize> {
        self.items.clone()
    }

    /// Runs one phase over all ranks, and gives each the bits that
    /// [`Runtime::phase_reduce`](crate::Runtime::phase_reduce) gives over all the items. `own` holds this
    /// rank's items only. The [module](super) has an example. *Collective.*
    ///
    /// # Panics
    /// If `own` is not as long as [`range`](Self::range).
    #[inline]
    #[track_caller]
    pub fn phase_reduce<D: Split, R: Pod + Send>(
        &self,
        own: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        self.check_length(own.item_count());
        let keep = Keep::new(self);
        // SAFETY: each of this rank's tiles runs once.
        self.phase(0, self.tiles.clone(), own, |tile, part| unsafe { keep.result(tile, step(tile, part)) });
        // SAFETY: the phase has ended without a panic.
        unsafe { self.reduce(keep, combine) }
    }

    /// All the items, from each rank's `own`. *Collective.*
    ///
    /// ```no_run
    /// # phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
    /// let share = cluster.share(100);
    /// let own: Vec<usize> = share.range().map(|i| i * i).collect();
    /// assert_eq!(share.all_gather(&own)[99], 9801);
    /// # Ok(()) });
    /// ```
    ///
    /// # Panics
    /// If `own` is not as long as [`range`](Self::range).
    #[track_caller]
    pub fn all_gather<T: Pod>(&self, own: &[T]) -> Vec<T> {
        self.check_length(own.len());
        let (link, size) = (&self.cluster.link, size_of::<T>());
        link.meet(Collective::Gather, digest([self.len, self.cut.grain, size]), 0, |_| {}, |_| {});
        let mut whole = vec![T::zeroed(); self.len];
        let bytes_of = |rank| self.items_of(rank).start * size..self.items_of(rank).end * size;
        link.gather(cast_slice(own), cast_slice_mut(&mut whole), bytes_of);
        whole
    }

    /// A double buffer of this rank's items, each starting as `value` of its index, for steps that read up to
    /// `halo` items or rows on either side of their tile. [`Slab`] has an example. *Collective.*
    ///
    /// # Panics
    /// If a halo is larger than 1 GiB.
    #[track_caller]
    pub fn slab<T: Pod>(&self, halo: usize, value: impl FnMut(usize) -> T) -> Slab<'c, T> {
        self.slab_with(Halo::new(halo), value)
    }

    /// As [`slab`](Self::slab), with a halo that may be periodic, or several phases deep. [`Halo`] has an example.
    /// *Collective.*
    ///
    /// # Panics
    /// If a halo is larger than 1 GiB.
    #[track_caller]
    pub fn slab_with<T: Pod>(&self, halo: Halo, value: impl FnMut(usize) -> T) -> Slab<'c, T> {
        Slab::new(self.clone(), halo, value)
    }

    /// Makes the tiles of `phase`, from a tile's number over all ranks and its worker.
    #[inline]
    pub(super) fn tile_maker(&self, phase: usize) -> impl Fn(usize, usize) -> Tile + Sync + use<> {
        let (cut, row) = (self.cut, self.row);
        move |index, worker| cut.tile(phase, index, worker).covering(cut.range(index), row)
    }

    pub(super) fn items_of(&self, rank: usize) -> Range<usize> {
        self.items_in(self.pieces.tiles_of(rank))
    }

    #[inline]
    pub(super) fn items_in(&self, tiles: Range<usize>) -> Range<usize> {
        let edge = |tile: usize| tile.saturating_mul(self.cut.grain).min(self.len);
        edge(tiles.start)..edge(tiles.end)
    }

    #[inline]
    #[track_caller]
    fn check_length(&self, found: usize) {
        let Range { start, end } = self.items;
        assert!(
            found == end - start,
            "this rank's share is the items {start}..{end}, but the data has {found}"
        );
    }

    /// Runs each of `tiles` once on this rank. `data` has their items.
    #[inline]
    pub(super) fn phase<D: Split>(
        &self,
        phase: usize,
        tiles: Range<usize>,
        data: D,
        step: impl Fn(Tile, D::Part) + Sync,
    ) {
        let (cut, first, tile_of) = (self.cut, tiles.start, self.tile_maker(phase));
        if !tiles.is_empty() {
            // Cut by the tiles and not by the data, whose length a user's `Split` could misreport.
            let own = Cut::new(self.items_in(tiles).len(), NonZero::new(cut.grain));
            Phases::new(&self.cluster.runtime).phase_over(own, data, move |tile, part| {
                step(tile_of(first + tile.index(), tile.worker()), part);
            });
        }
    }

    /// Combines this rank's results with those of the other ranks.
    ///
    /// # Safety
    /// `keep` was made for this share, and has a result for each of its tiles.
    #[inline]
    pub(super) unsafe fn reduce<R: Pod>(&self, keep: Keep<R>, combine: impl FnMut(R, R) -> R) -> R {
        let (size, combine) = (size_of::<R>(), RefCell::new(combine));
        self.cluster.link.meet(
            Collective::Reduce,
            digest([self.len, self.cut.grain, size]),
            self.pieces.most * size,
            |record| {
                for (index, tiles) in self.pieces.own.iter().enumerate() {
                    // SAFETY: the pieces are disjoint runs of this rank's tiles, whose slots are filled.
                    let value = unsafe {
                        keep.slots.reduce_run(
                            tiles.start - keep.first,
                            tiles.len(),
                            &mut *combine.borrow_mut(),
                        )
                    };
                    record[index * size..][..size].copy_from_slice(bytes_of(&value));
                }
            },
            |all| {
                let piece = |rank, index: usize| pod_read_unaligned(&all.of(rank)[index * size..][..size]);
                self.pieces.combine(piece, &mut *combine.borrow_mut())
            },
        )
    }
}

/// The results of this rank's tiles.
pub(super) struct Keep<R> {
    slots: Slots<R>,
    first: usize,
}

impl<R> Keep<R> {
    #[inline]
    pub(super) fn new(share: &Share) -> Self {
        Self { slots: Slots::new(share.tiles.len()), first: share.tiles.start }
    }

    /// # Safety
    /// `tile` is one of this rank's, and no other call is for the same.
    #[inline]
    pub(super) unsafe fn result(&self, tile: Tile, result: R) {
        // SAFETY: there is a slot for each of this rank's tiles, and only this call has this tile.
        unsafe { self.slots.put(tile.index() - self.first, result) };
    }
}

impl fmt::Debug for Share<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Share").field("range", &self.items).field("of", &self.len).finish_non_exhaustive()
    }
}
