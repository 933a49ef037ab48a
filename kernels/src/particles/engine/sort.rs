//! A parallel sort of particles that were in order a few steps ago.
//!
//! Each tile owns the keys from its first of the last sort up to the next tile's. One phase sets aside the few
//! particles that left that range; the next collects and sorts each range. Ties go by the particle's index,
//! so the result depends on the positions alone.

use phasetree::{Rows, Runtime};

use super::block::{BLOCK, Block, vector_in};
use super::grid::Grid;

/// A particle's key, index and present slot, from the highest bits down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry(u128);

impl Entry {
    pub(super) fn key(self) -> u64 {
        (self.0 >> 64) as u64
    }

    pub(super) fn slot(self) -> usize {
        self.0 as u32 as usize
    }
}

#[derive(Clone, Debug, Default)]
#[repr(align(64))]
struct Outbox {
    staying: Vec<Entry>,
    leaving: Vec<Entry>,
}

#[derive(Clone, Debug, Default)]
#[repr(align(64))]
struct Bucket(Vec<Entry>);

#[derive(Debug)]
pub(super) struct Sorter {
    /// Tile `t` owns the keys `limits[t]..limits[t + 1]`.
    limits: Vec<u64>,
    outboxes: Vec<Outbox>,
    /// The lowest and highest key in each outbox's `leaving`, side by side so that they are quick to scan.
    spans: Vec<[u64; 2]>,
    buckets: Vec<Bucket>,
    /// The rank of each bucket's first entry.
    starts: Vec<usize>,
}

impl Sorter {
    /// A sorter that expects `keys`, which are in order, to be cut into `tiles` runs of `per_tile`.
    pub(super) fn new(tiles: usize, per_tile: usize, keys: &[u64]) -> Self {
        let mut sorter = Self {
            limits: vec![u64::MAX; tiles + 1],
            outboxes: vec![Outbox::default(); tiles],
            spans: vec![[0; 2]; tiles],
            buckets: vec![Bucket::default(); tiles],
            starts: vec![0; tiles],
        };
        sorter.expect(per_tile, keys);
        sorter
    }

    /// Takes the ranges of the next sort from the result of this one.
    pub(super) fn expect(&mut self, per_tile: usize, keys: &[u64]) {
        self.limits.iter_mut().zip(keys.iter().step_by(per_tile)).for_each(|(limit, &key)| *limit = key);
        self.limits[0] = 0;
    }

    /// Wraps the particles into the box and finds their order, which [`entries_from`](Self::entries_from) then gives.
    pub(super) fn sort(&mut self, runtime: &Runtime, grid: &Grid, blocks: &mut [Block]) {
        let Self { limits, outboxes, spans, buckets, starts } = self;
        let grain = blocks.len() / outboxes.len();
        let data = (Rows::new(blocks, grain), &mut *outboxes, &mut *spans);
        runtime.grain(1).named("bin").phase(data, |tile, (blocks, outbox, span)| {
            let owned = limits[tile.index()]..limits[tile.index() + 1];
            let Outbox { staying, leaving } = &mut outbox[0];
            staying.clear();
            leaving.clear();
            for (number, block) in (tile.index() * grain..).zip(blocks.into_slice()) {
                for lane in 0..block.live {
                    for axis in 0..3 {
                        grid.bounds.wrap(axis, &mut block.position[axis][lane], &mut block.image[axis][lane]);
                    }
                    let key = grid.key(vector_in(&block.position, lane));
                    let place = u64::from(block.index[lane]) << 32 | (number * BLOCK + lane) as u64;
                    let entry = Entry(u128::from(key) << 64 | u128::from(place));
                    if owned.contains(&key) { staying.push(entry) } else { leaving.push(entry) }
                }
            }
            leaving.sort_unstable();
            span[0] = [leaving.first().map_or(u64::MAX, |e| e.key()), leaving.last().map_or(0, |e| e.key())];
        });
        runtime.grain(1).named("sort").phase(&mut *buckets, |tile, bucket| {
            let (low, high) = (limits[tile.index()], limits[tile.index() + 1]);
            let Bucket(bucket) = &mut bucket[0];
            bucket.clone_from(&outboxes[tile.index()].staying);
            for (outbox, &[lowest, highest]) in outboxes.iter().zip(&*spans) {
                if lowest < high && highest >= low {
                    let rest = &outbox.leaving[outbox.leaving.partition_point(|entry| entry.key() < low)..];
                    bucket.extend(rest.iter().take_while(|entry| entry.key() < high));
                }
            }
            bucket.sort_unstable();
        });
        let mut rank = 0;
        for (start, bucket) in starts.iter_mut().zip(buckets) {
            *start = rank;
            rank += bucket.0.len();
        }
    }

    /// The sorted entries from number `rank` on.
    pub(super) fn entries_from(&self, rank: usize) -> impl Iterator<Item = Entry> {
        let first = self.starts.partition_point(|&start| start <= rank) - 1;
        self.buckets[first..].iter().flat_map(|bucket| &bucket.0).skip(rank - self.starts[first]).copied()
    }
}
