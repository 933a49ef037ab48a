//! The items of a loop: the tiles of a grid, numbered with the last dimension fastest.

use std::array;

/// Where an item starts in each dimension.
pub(crate) type Position<const N: usize> = [usize; N];

#[derive(Clone, Copy)]
pub(crate) struct Grid<const N: usize> {
    ranges: [usize; N],
    /// At least 1 each.
    tiles: [usize; N],
    /// The number of tiles along each dimension.
    counts: [usize; N],
}

impl<const N: usize> Grid<N> {
    /// `tiles` are the sizes for the last dimensions. The others have tiles of 1, and so does a size of 0.
    #[inline]
    pub(crate) fn new(ranges: [usize; N], last_tiles: &[usize]) -> Self {
        let mut tiles = [1; N];
        tiles[N - last_tiles.len()..].copy_from_slice(last_tiles);
        let tiles = tiles.map(|tile| tile.max(1));
        Self { ranges, tiles, counts: array::from_fn(|axis| ranges[axis].div_ceil(tiles[axis])) }
    }

    /// The number of items. No loop of more than `usize::MAX` could end.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.counts.into_iter().fold(1, usize::saturating_mul)
    }

    /// A number that depends on `seed` and the ranges, and so tells one layer of a network from another.
    #[inline]
    pub(crate) fn digest(&self, seed: usize) -> usize {
        self.ranges.into_iter().fold(seed, |digest, range| digest.rotate_left(11) ^ range)
    }

    /// The position of an item, which must be below [`len`](Self::len).
    #[inline]
    pub(crate) fn position(&self, mut item: usize) -> Position<N> {
        let mut position = [0; N];
        for axis in (1..N).rev() {
            position[axis] = item % self.counts[axis] * self.tiles[axis];
            item /= self.counts[axis];
        }
        position[0] = item * self.tiles[0];
        position
    }

    /// Moves to the next item, without a division.
    #[inline]
    pub(crate) fn advance(&self, position: &mut Position<N>) {
        for axis in (0..N).rev() {
            if self.ranges[axis] - position[axis] > self.tiles[axis] {
                position[axis] += self.tiles[axis];
                return;
            }
            position[axis] = 0;
        }
    }

    /// The size of the item at `position` in each dimension.
    #[inline]
    pub(crate) fn sizes(&self, position: &Position<N>) -> [usize; N] {
        array::from_fn(|axis| self.tiles[axis].min(self.ranges[axis] - position[axis]))
    }
}
