//! The reduction tree of one process, cut where the ranks' runs of tiles meet.
//!
//! A piece is a largest subtree whose tiles are all on one rank. Each rank reduces its pieces, of which it has
//! at most two for each level of the tree, and every rank combines all pieces. These are the combinations that
//! a single process makes, so the bits are the same.

use std::ops::Range;

use crate::phase::slots::left_of;

#[derive(Clone, Debug)]
pub(super) struct Pieces {
    tiles: usize,
    ranks: usize,
    /// The top of the tree, children before their parent.
    top: Vec<Operation>,
    /// The tiles of this rank's pieces.
    pub(super) own: Vec<Range<usize>>,
    /// The most pieces that a rank has.
    pub(super) most: usize,
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    Piece {
        rank: usize,
        index: usize,
    },
    /// The right child is the step before.
    Join {
        left: usize,
    },
}

impl Pieces {
    pub(super) fn new(tiles: usize, rank: usize, ranks: usize) -> Self {
        let mut pieces = Self { tiles, ranks, top: Vec::new(), own: Vec::new(), most: 0 };
        pieces.add(0..tiles, rank);
        pieces
    }

    /// Rounding up gives rank 0 the first tile.
    #[inline]
    pub(super) fn tiles_of(&self, rank: usize) -> Range<usize> {
        let edge = |rank: usize| (rank as u128 * self.tiles as u128).div_ceil(self.ranks as u128) as usize;
        edge(rank)..edge(rank + 1)
    }

    fn add(&mut self, tiles: Range<usize>, own_rank: usize) {
        let rank = (tiles.start as u128 * self.ranks as u128 / self.tiles as u128) as usize;
        if tiles.end > self.tiles_of(rank).end {
            let middle = tiles.start + left_of(tiles.len());
            self.add(tiles.start..middle, own_rank);
            let left = self.top.len() - 1;
            self.add(middle..tiles.end, own_rank);
            return self.top.push(Operation::Join { left });
        }
        let index = match self.top.iter().rfind(|step| matches!(step, Operation::Piece { .. })) {
            Some(&Operation::Piece { rank: last, index }) if last == rank => index + 1,
            _ => 0,
        };
        self.top.push(Operation::Piece { rank, index });
        self.most = self.most.max(index + 1);
        if rank == own_rank {
            self.own.push(tiles);
        }
    }

    /// Combines the values that `piece` gives for a rank and the number of one of its pieces.
    #[inline]
    pub(super) fn combine<R>(
        &self,
        piece: impl Fn(usize, usize) -> R,
        mut combine: impl FnMut(R, R) -> R,
    ) -> R {
        self.below(self.top.len() - 1, &piece, &mut combine)
    }

    fn below<R>(
        &self,
        step: usize,
        piece: &impl Fn(usize, usize) -> R,
        combine: &mut impl FnMut(R, R) -> R,
    ) -> R {
        match self.top[step] {
            Operation::Piece { rank, index } => piece(rank, index),
            Operation::Join { left } => {
                let (left, right) = (self.below(left, piece, combine), self.below(step - 1, piece, combine));
                combine(left, right)
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn pieces_combine_in_the_shape_of_one_process() {
        let runtime = crate::Runtime::builder().threads(1).build().unwrap();
        let join = |a, b| format!("({a} {b})");
        let shape =
            |tiles: Range<usize>| runtime.grain(1).phase_reduce(tiles, |_, t| t.start.to_string(), join);
        for tiles in (1..70).chain([977, 1024, 4093, 4096]) {
            let bound = if tiles <= 1024 { 20 } else { 24 };
            for ranks in [1, 2, 3, 5, 8, 100] {
                let all: Vec<_> = (0..ranks).map(|rank| Pieces::new(tiles, rank, ranks)).collect();
                let combined = all[0].combine(|rank, index| shape(all[rank].own[index].clone()), join);
                assert_eq!(combined, shape(0..tiles), "{tiles} tiles on {ranks} ranks");
                for (rank, pieces) in all.iter().enumerate() {
                    assert!(pieces.own.iter().cloned().flatten().eq(pieces.tiles_of(rank)));
                    assert!(pieces.own.len() <= pieces.most && pieces.most <= bound);
                }
            }
        }
    }
}
