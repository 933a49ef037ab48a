//! A parallel sort of particles that were in order a few steps ago.
//!
//! Each tile owns the keys from its first of the last sort up to the next tile's. One phase sets aside the few
//! particles that left that range; the next collects and sorts each range. Ties go by the particle's index,
//! so the result depends on the positions alone.
//!
//! Across ranks, particles migrate twice. Between the phases, those that left a rank's range of keys go to the rank
//! that owns them. After the sort, each rank passes on those at either end that are beyond its share.

use phasetree::Rows;

use super::block::{BLOCK, Packed, ParticleBlock, vector_in};
use super::grid::Grid;
use super::ranks::{Ranks, Tiling};

/// A particle's key, index and present slot, from the highest bits down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry(u128);

impl Entry {
    #[inline]
    fn new(grid: &Grid, block: &ParticleBlock, slot: usize) -> Self {
        let key = grid.key(vector_in(&block.position, slot % BLOCK));
        let place = u64::from(block.index[slot % BLOCK]) << 32 | slot as u64;
        Self(u128::from(key) << 64 | u128::from(place))
    }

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

impl Outbox {
    /// The lowest and the highest key of those that leave.
    fn span(&self) -> [u64; 2] {
        [
            self.leaving.first().map_or(u64::MAX, |entry| entry.key()),
            self.leaving.last().map_or(0, |entry| entry.key()),
        ]
    }
}

#[derive(Clone, Debug, Default)]
#[repr(align(64))]
struct Bucket(Vec<Entry>);

#[derive(Debug)]
pub(super) struct Sorter {
    tiling: Tiling,
    /// This rank's tile `t` owns the keys `limits[t]..limits[t + 1]`.
    limits: Vec<u64>,
    /// The lowest key that each rank owns.
    rank_limits: Vec<u64>,
    /// One for each tile, and one for the particles that arrive from other ranks.
    outboxes: Vec<Outbox>,
    /// The lowest and highest key in each outbox's `leaving`, side by side so that they are quick to scan.
    spans: Vec<[u64; 2]>,
    /// One for each tile, between one for what lower ranks pass on and one for what higher ranks do.
    buckets: Vec<Bucket>,
    /// The length of each bucket, side by side so that they are quick to add up.
    lengths: Vec<usize>,
}

impl Sorter {
    /// A sorter for particles in any order, of which this rank has those with `keys`.
    pub(super) fn new(ranks: Ranks<'_>, tiling: Tiling, mut keys: Vec<u64>) -> Self {
        keys.sort_unstable();
        let mut samples = ranks.concatenate(keys.into_iter().step_by(tiling.slots_a_tile()).collect());
        samples.sort_unstable();
        let tiles = tiling.tiles_of(ranks.own).len();
        let mut sorter = Self {
            tiling,
            limits: samples[tiling.tiles_of(ranks.own)].iter().copied().chain([0]).collect(),
            rank_limits: Vec::new(),
            outboxes: vec![Outbox::default(); tiles + 1],
            spans: vec![[u64::MAX, 0]; tiles + 1],
            buckets: vec![Bucket::default(); tiles + 2],
            lengths: vec![0; tiles + 2],
        };
        let firsts = (0..tiling.busy_ranks()).map(|rank| samples[tiling.tiles_of(rank).start]);
        sorter.expect(ranks, firsts);
        sorter
    }

    /// Takes the ranks' ranges for the next sort from the first key of each busy one.
    pub(super) fn expect(&mut self, ranks: Ranks<'_>, firsts: impl Iterator<Item = u64>) {
        self.rank_limits.clear();
        self.rank_limits.extend([0].into_iter().chain(firsts.skip(1)));
        self.rank_limits.resize(ranks.count + 1, u64::MAX);
        let tiles = self.limits.len() - 1;
        self.limits[tiles] = self.rank_limits[ranks.own + 1];
        self.limits[0] = self.rank_limits[ranks.own];
    }

    /// Wraps the particles into the box and finds their order, which [`sorted_with_limits`](Self::sorted_with_limits) then gives.
    /// Particles that arrive from other ranks are appended to `blocks`.
    pub(super) fn sort(&mut self, ranks: Ranks<'_>, grid: &Grid, blocks: &mut Vec<ParticleBlock>) {
        self.bin(ranks, grid, blocks);
        if ranks.count > 1 {
            self.send_to_owners(ranks, grid, blocks);
        }
        self.sort_buckets(ranks);
        if ranks.count > 1 {
            self.even_out(ranks, grid, blocks);
        }
    }

    fn bin(&mut self, ranks: Ranks<'_>, grid: &Grid, blocks: &mut [ParticleBlock]) {
        let Self { limits, outboxes, spans, tiling: Tiling { grain, .. }, .. } = self;
        let (grain, tiles) = (*grain, limits.len() - 1);
        if tiles == 0 {
            return;
        }
        let data = (Rows::new(blocks, grain), &mut outboxes[..tiles], &mut spans[..tiles]);
        ranks.runtime.grain(1).named("bin").phase(data, |tile, (blocks, outbox, span)| {
            let owned = limits[tile.index()]..limits[tile.index() + 1];
            let Outbox { staying, leaving } = &mut outbox[0];
            staying.clear();
            staying.reserve_exact(grain * BLOCK);
            leaving.clear();
            for (number, block) in (tile.index() * grain..).zip(blocks.into_slice()) {
                for lane in 0..block.live {
                    for axis in 0..3 {
                        grid.bounds.wrap(axis, &mut block.position[axis][lane], &mut block.image[axis][lane]);
                    }
                    let entry = Entry::new(grid, block, number * BLOCK + lane);
                    if owned.contains(&entry.key()) { staying.push(entry) } else { leaving.push(entry) }
                }
            }
            leaving.sort_unstable();
            span[0] = outbox[0].span();
        });
    }

    fn send_to_owners(&mut self, ranks: Ranks<'_>, grid: &Grid, blocks: &mut Vec<ParticleBlock>) {
        let (tiles, owned) = (self.limits.len() - 1, &self.rank_limits[ranks.own..]);
        let mut outgoing = vec![Vec::new(); ranks.count];
        for Outbox { leaving, .. } in &self.outboxes[..tiles] {
            let below = leaving.iter().take_while(|entry| entry.key() < owned[0]);
            for &entry in below.chain(leaving.iter().rev().take_while(|entry| entry.key() >= owned[1])) {
                let owner = self.rank_limits.partition_point(|&limit| limit <= entry.key()) - 1;
                outgoing[owner].push(pack(blocks, entry));
            }
        }
        let arrivals = &mut self.outboxes[tiles];
        arrivals.leaving = admit(grid, blocks, &ranks.all_to_all(outgoing));
        arrivals.leaving.sort_unstable();
        self.spans[tiles] = arrivals.span();
    }

    fn sort_buckets(&mut self, ranks: Ranks<'_>) {
        let Self { limits, outboxes, spans, buckets, lengths, .. } = self;
        let tiles = limits.len() - 1;
        for end in [0, tiles + 1] {
            buckets[end].0.clear();
            lengths[end] = 0;
        }
        if tiles > 0 {
            let data = (&mut buckets[1..=tiles], &mut lengths[1..=tiles]);
            ranks.runtime.grain(1).named("sort").phase(data, |tile, (bucket, length)| {
                let (low, high) = (limits[tile.index()], limits[tile.index() + 1]);
                let (Bucket(bucket), staying) = (&mut bucket[0], &outboxes[tile.index()].staying);
                bucket.clear();
                // Doubling would leave half of each bucket unused.
                bucket.reserve_exact(staying.capacity() * 9 / 8);
                bucket.extend_from_slice(staying);
                for (outbox, &[lowest, highest]) in outboxes.iter().zip(&*spans) {
                    if lowest < high && highest >= low {
                        let rest =
                            &outbox.leaving[outbox.leaving.partition_point(|entry| entry.key() < low)..];
                        bucket.extend(rest.iter().take_while(|entry| entry.key() < high));
                    }
                }
                bucket.sort_unstable();
                length[0] = bucket.len();
            });
        }
    }

    /// Passes on the sorted particles whose places are another rank's.
    fn even_out(&mut self, ranks: Ranks<'_>, grid: &Grid, blocks: &mut Vec<ParticleBlock>) {
        let count: usize = self.lengths.iter().sum();
        let first: usize = ranks.all_gather(count)[..ranks.own].iter().sum();
        let entries_for = |rank: usize| {
            let slots = self.tiling.slots_of(rank);
            slots.start.saturating_sub(first).min(count)..slots.end.saturating_sub(first).min(count)
        };
        let message = |rank: usize| {
            let numbers = if rank == ranks.own { 0..0 } else { entries_for(rank) };
            self.sorted()
                .entries_from(numbers.start)
                .take(numbers.len())
                .map(|entry| pack(blocks, entry))
                .collect()
        };
        let (received, kept) =
            (ranks.all_to_all((0..ranks.count).map(message).collect()), entries_for(ranks.own));
        let mut start = 0;
        for (Bucket(bucket), length) in self.buckets.iter_mut().zip(&mut self.lengths) {
            bucket.truncate(kept.end.saturating_sub(start));
            bucket.drain(..kept.start.saturating_sub(start).min(bucket.len()));
            start += std::mem::replace(length, bucket.len());
        }
        let (from_below, from_above) = received.split_at(ranks.own);
        let last = self.buckets.len() - 1;
        for (end, messages) in [(0, from_below), (last, from_above)] {
            self.buckets[end].0 = admit(grid, blocks, messages);
            self.lengths[end] = self.buckets[end].0.len();
        }
    }

    fn sorted(&self) -> Buckets<'_> {
        Buckets { buckets: &self.buckets, lengths: &self.lengths }
    }

    /// The sorted entries, and for each tile the place for its first key, from which it will own keys in the next sort.
    pub(super) fn sorted_with_limits(&mut self) -> (Buckets<'_>, &mut [u64]) {
        let tiles = self.limits.len() - 1;
        (Buckets { buckets: &self.buckets, lengths: &self.lengths }, &mut self.limits[..tiles])
    }
}

/// The result of a sort.
#[derive(Clone, Copy, Debug)]
pub(super) struct Buckets<'a> {
    buckets: &'a [Bucket],
    lengths: &'a [usize],
}

impl Buckets<'_> {
    /// The entries from this `number` on. Each tile adds up the lengths for itself, so that none waits for a sum.
    pub(super) fn entries_from(self, number: usize) -> impl Iterator<Item = Entry> {
        let (mut first, mut rest) = (0, number);
        for stride in [32, 1] {
            for lengths in self.lengths[first..].chunks_exact(stride) {
                let Some(after) = rest.checked_sub(lengths.iter().sum()) else { break };
                (first, rest) = (first + stride, after);
            }
        }
        let buckets = self.buckets[first..].iter();
        buckets.flat_map(move |Bucket(entries)| &entries[std::mem::take(&mut rest)..]).copied()
    }
}

fn pack(blocks: &[ParticleBlock], entry: Entry) -> Packed {
    blocks[entry.slot() / BLOCK].pack(entry.slot() % BLOCK)
}

/// Appends the particles of `messages` to `blocks`, and returns their entries.
fn admit(grid: &Grid, blocks: &mut Vec<ParticleBlock>, messages: &[Vec<Packed>]) -> Vec<Entry> {
    let mut entries = Vec::new();
    for particles in messages.iter().flat_map(|message| message.chunks(BLOCK)) {
        let (mut block, first) = (ParticleBlock::default(), blocks.len() * BLOCK);
        particles.iter().for_each(|&particle| block.push_packed(particle));
        entries.extend((first..first + particles.len()).map(|slot| Entry::new(grid, &block, slot)));
        blocks.push(block);
    }
    entries
}
