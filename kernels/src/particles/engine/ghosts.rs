//! The blocks of other ranks that this rank's tiles read.
//!
//! A rank keeps these *ghosts* before and after its own blocks, in the order of the whole system. They cover every
//! row beside one of its own, so its tiles find the same windows, in the same order, as in a single process.

use std::ops::Range;

use bytemuck::Pod;

use super::block::{BLOCK, Lanes};
use super::grid::Grid;
use super::ranks::Ranks;
use crate::aligned::Aligned;

#[derive(Debug, Default)]
pub(super) struct Ghosts {
    /// For each rank, the runs of this rank's blocks that it reads.
    wanted: Vec<Vec<Range<usize>>>,
    /// For each rank, how many of its blocks this rank reads.
    pub(super) counts: Vec<usize>,
    /// How many of those come before this rank's own.
    pub(super) before: usize,
}

impl Ghosts {
    /// Finds who reads which of this rank's sorted `keys`. `spans` has the first and the last key of each busy rank.
    pub(super) fn plan(&mut self, ranks: Ranks<'_>, grid: &Grid, keys: &[u64], spans: &[[u64; 2]]) {
        self.wanted = vec![Vec::new(); ranks.count];
        let mut start = 0;
        while let Some(row) = keys.get(start).copied().map(Grid::row_of) {
            let end = start + keys[start..].partition_point(|&key| Grid::row_of(key) == row);
            let blocks = start / BLOCK..end.div_ceil(BLOCK);
            for (beside, _) in grid.rows_around(row) {
                let first = spans.partition_point(|&[_, last]| Grid::row_of(last) < beside);
                let owners = (first..spans.len()).take_while(|&rank| Grid::row_of(spans[rank][0]) <= beside);
                for reader in owners.filter(|&rank| rank != ranks.own) {
                    match self.wanted[reader].last_mut() {
                        Some(run) if run.end >= blocks.start => run.end = blocks.end,
                        _ => self.wanted[reader].push(blocks.clone()),
                    }
                }
            }
            start = end;
        }
    }

    /// Fills `outgoing` with the `value` of each block that each rank reads.
    pub(super) fn pack<T>(&self, outgoing: &mut Vec<Vec<T>>, value: impl Fn(usize) -> T) {
        outgoing.resize_with(self.wanted.len(), Vec::new);
        for (message, runs) in outgoing.iter_mut().zip(&self.wanted) {
            message.clear();
            runs.iter().for_each(|run| message.extend(run.clone().map(&value)));
        }
    }

    /// The `value` of each ghost, from each rank, which computes it for the number of one of its own blocks.
    pub(super) fn fetch<T: Pod>(&self, ranks: Ranks<'_>, value: impl Fn(usize) -> T) -> Vec<Vec<T>> {
        let mut outgoing = Vec::new();
        self.pack(&mut outgoing, value);
        ranks.all_to_all(outgoing)
    }

    /// Replaces the ghosts around the `own` blocks of `keys` and `anchors` by those of the plan.
    pub(super) fn renew(
        &mut self,
        ranks: Ranks<'_>,
        own: usize,
        keys: &mut Vec<Lanes<u64>>,
        anchors: &mut [Aligned<f64>; 3],
    ) {
        let first = self.before;
        let received = self.fetch(ranks, |block| {
            let [x, y, z] =
                anchors.each_ref().map(|along| along.as_chunks().0[first + block].map(f64::to_bits));
            [x, y, z, keys[first + block]]
        });
        let (before, after) = received.split_at(ranks.own);
        let [before, after] = [before.concat(), after.concat()];
        keys.truncate(first + own);
        keys.splice(..first, before.iter().map(|block| block[3]));
        keys.extend(after.iter().map(|block| block[3]));
        for (axis, along) in anchors.iter_mut().enumerate() {
            let (from, to) = (first * BLOCK..(first + own) * BLOCK, before.len() * BLOCK);
            let needed = (keys.len() + 1) * BLOCK;
            if along.len() < needed {
                // The number of ghosts varies a little from one list to the next.
                let old = std::mem::replace(along, Aligned::zeroed(needed + needed / 64));
                along[to..][..from.len()].copy_from_slice(&old[from]);
            } else {
                along.copy_within(from, to);
            }
            let (lower, rest) = along.as_chunks_mut().0.split_at_mut(before.len());
            for (ghost, block) in lower.iter_mut().chain(&mut rest[own..]).zip(before.iter().chain(&after)) {
                *ghost = block[axis].map(f64::from_bits);
            }
        }
        (self.before, self.counts) = (before.len(), received.iter().map(Vec::len).collect());
    }
}
