//! Tiles, and how data is cut into them.

use std::num::NonZero;
use std::ops::Range;

/// The piece of a phase that one call of a step is for.
///
/// ```
/// let mut squares = vec![0; 1000];
/// phasetree::Runtime::global().phase(&mut squares, |tile, part| {
///     for (i, square) in tile.range().zip(part) {
///         *square = i * i;
///     }
/// });
/// assert_eq!(squares[999], 998_001);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tile {
    phase: usize,
    index: usize,
    count: usize,
    worker: usize,
    items: (usize, usize),
    /// The items in a row.
    row: usize,
}

impl Tile {
    /// The number of the phase within its run, from 0. A single phase is number 0.
    #[inline]
    pub fn phase(&self) -> usize {
        self.phase
    }

    /// The number of this tile, below [`count`](Self::count). A run with a [reach](crate::Over::reach) and no
    /// grain joins neighbouring tiles into one, which has the number of the first.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    /// The number of tiles in the phase.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// The items of the data that this tile covers. In a phase without data it is `index..index + 1`.
    #[inline]
    pub fn range(&self) -> Range<usize> {
        self.items.0..self.items.1
    }

    /// The numbers of this tile's rows, in a run that has [rows](crate::Stencil::rows). Elsewhere it is
    /// [`range`](Self::range).
    ///
    /// ```
    /// let mut grid = vec![0; 6];
    /// let run = phasetree::Runtime::global().over(&mut grid).rows(2).step(|tile, (), cells| {
    ///     tile.rows().zip(cells.chunks_exact_mut(2)).for_each(|(y, row)| row.fill(y));
    /// });
    /// run.run_phases(1);
    /// assert_eq!(grid, [0, 0, 1, 1, 2, 2]);
    /// ```
    #[inline]
    pub fn rows(&self) -> Range<usize> {
        self.items.0 / self.row..self.items.1 / self.row
    }

    /// This tile with other items, which are whole rows of `row`.
    #[inline]
    pub(crate) fn covering(self, items: Range<usize>, row: usize) -> Self {
        Self { items: (items.start, items.end), row, ..self }
    }

    /// The worker that is running this tile. It varies from run to run, so no result should depend on it.
    #[inline]
    pub fn worker(&self) -> usize {
        self.worker
    }
}

/// `len` items in `count` tiles of `grain` each. If that is too many items, the last tile is shorter. If it is too
/// few, the first tiles have one more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cut {
    len: usize,
    pub(crate) grain: usize,
    pub(crate) count: usize,
}

impl Cut {
    /// The default grain decides the bits of users' reductions, so it must never change.
    #[inline]
    pub(crate) fn new(len: usize, grain: Option<NonZero<usize>>) -> Self {
        let grain = grain.map_or_else(
            || {
                // 512 items hide the cost of a tile, but short data may have costly items.
                let grain = len.div_ceil(16).min(len.div_ceil(4096).max(512)).max(1);
                // Whole cache lines and vectors for items of four bytes and more.
                if grain >= 64 { grain.next_multiple_of(16) } else { grain }
            },
            NonZero::get,
        );
        Self { len, grain, count: len.div_ceil(grain).max(1) }
    }

    /// `tiles` tiles whose lengths differ by one at most, or a tile for each item if those are fewer.
    #[inline]
    pub(crate) fn even(len: usize, tiles: NonZero<usize>) -> Self {
        let count = tiles.get().min(len).max(1);
        Self { len, grain: (len / count).max(1), count }
    }

    #[inline]
    pub(crate) fn item_count(self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn one_each(count: usize) -> Self {
        Self { len: count, grain: 1, count }
    }

    /// The ranges of the tiles below `count` are disjoint and within `len`.
    #[inline]
    pub(crate) fn range(self, index: usize) -> Range<usize> {
        let longer = self.len.saturating_sub(self.grain.saturating_mul(self.count));
        let start = index * self.grain + index.min(longer);
        start..start + (self.grain + usize::from(index < longer)).min(self.len - start)
    }

    #[inline]
    pub(crate) fn tile(self, phase: usize, index: usize, worker: usize) -> Tile {
        let Range { start, end } = self.range(index);
        Tile { phase, index, count: self.count, worker, items: (start, end), row: 1 }
    }
}
