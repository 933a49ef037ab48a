//! The neighbour list.
//!
//! Every particle lists all its neighbours, so each pair is computed twice. In return a tile writes only its own
//! forces, and each force is summed in an order that no schedule can change.

use std::ops::Range;

use pulp::bytemuck;

use super::block::{BLOCK, Lanes};
use super::grid::Grid;
use crate::simd::{Isa, Job, Pack};

/// Neighbours of one particle that are stored side by side.
pub(super) const RUN: usize = 8;

/// [`RUN`] neighbours for each particle of a block.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(super) struct Chunk(pub(super) Lanes<[u32; RUN]>);

/// The slots within reach of each particle of a block. A particle's own slot is among them, and pads its list.
#[derive(Clone, Debug, Default)]
pub(super) struct List {
    pub(super) chunks: Vec<Chunk>,
    /// The length of the longest list.
    pub(super) length: usize,
    /// Along which axes a neighbour may be across the edge of the box.
    pub(super) crosses: [bool; 3],
}

impl List {
    /// The neighbours of the particle in `lane`, which is in `slot`.
    pub(super) fn of(&self, lane: usize, slot: usize) -> impl Iterator<Item = usize> {
        let listed = self.chunks.iter().flat_map(move |chunk| chunk.0[lane]);
        listed.map(|other| other as usize).filter(move |&other| other != slot)
    }
}

/// A worker's space for building lists.
#[derive(Debug, Default)]
pub(super) struct Workspace {
    /// The candidates' positions relative to a nearby particle, in units of the reach. So `f32` is as exact in a
    /// huge box as in a small one.
    offsets: [Vec<f32>; 3],
    slots: Vec<u32>,
    found: Lanes<Vec<u32>>,
}

/// The slots of one of the nine rows around a particle, and the shift that brings them alongside.
#[derive(Default)]
struct Row {
    key: u64,
    slots: Range<usize>,
    shift: [f64; 2],
}

/// Builds the lists of one tile.
pub(super) struct Build<'a> {
    pub(super) grid: &'a Grid,
    /// The sorted keys, one for each particle.
    pub(super) keys: &'a [u64],
    pub(super) positions: [&'a [f64]; 3],
    pub(super) first_block: usize,
    pub(super) lists: &'a mut [List],
    pub(super) workspace: &'a mut Workspace,
}

impl Job for Build<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(mut self, simd: S) {
        let mut rows: [Row; 9] = Default::default();
        let mut centre = None;
        let cramped = self.grid.is_cramped();
        for (number, list) in (self.first_block..).zip(std::mem::take(&mut self.lists)) {
            let (first, mut counts) = (number * BLOCK, [0; BLOCK]);
            let mut rest = first..self.keys.len().min(first + BLOCK);
            list.crosses = [cramped; 3];
            while !rest.is_empty() {
                let row = Grid::row_of(self.keys[rest.start]);
                if centre.replace(row) != Some(row) {
                    rows = self.rows_around(row);
                }
                let cluster = self.cluster_at_start_of(rest.clone());
                rest.start = cluster.end;
                let candidates = self.collect(&rows, cluster.clone(), &mut list.crosses);
                for slot in cluster.clone() {
                    let own = self.offset(slot, cluster.start);
                    counts[slot - first] = self.workspace.scan(simd, candidates, own, slot - first);
                }
            }
            if cramped {
                self.workspace.drop_repeats(&mut counts);
            }
            self.workspace.store(first, &counts, list);
        }
    }
}

impl Build<'_> {
    fn rows_around(&self, row: u64) -> [Row; 9] {
        self.grid.rows_around(row).map(|(key, shift)| {
            let start = self.keys.partition_point(|&other| other < key);
            let end = self.keys.partition_point(|&other| Grid::row_of(other) <= key);
            Row { key, slots: start..end, shift }
        })
    }

    #[inline(always)]
    fn offset(&self, slot: usize, origin: usize) -> [f32; 3] {
        let scale = self.grid.reach.recip();
        self.positions.map(|along| ((along[slot] - along[origin]) * scale) as f32)
    }

    /// The leading `slots` that are in one row and close enough to share their candidates.
    #[inline(always)]
    fn cluster_at_start_of(&self, slots: Range<usize>) -> Range<usize> {
        let first = slots.start;
        let joins = |&slot: &usize| {
            Grid::row_of(self.keys[slot]) == Grid::row_of(self.keys[first])
                && self
                    .positions
                    .iter()
                    .all(|along| (along[slot] - along[first]).abs() < 2.0 * self.grid.reach)
        };
        first..first + slots.take_while(joins).count()
    }

    /// Copies every particle that may be within reach of `cluster` to the workspace, and returns their number
    /// rounded up to whole vectors.
    #[inline(always)]
    fn collect(&mut self, rows: &[Row; 9], cluster: Range<usize>, crosses: &mut [bool; 3]) -> usize {
        let Self { grid, keys, positions, workspace, .. } = self;
        let (left, length, scale) = (grid.bounds.origin()[0], grid.bounds.lengths()[0], grid.reach.recip());
        let xs = &positions[0][cluster.clone()];
        let low = xs.iter().copied().fold(f64::MAX, f64::min) - grid.reach;
        let high = xs.iter().copied().fold(f64::MIN, f64::max) + grid.reach;
        let mut count = 0;
        for shift_x in [-length, 0.0, length] {
            if high - shift_x < left || low - shift_x > left + length {
                continue;
            }
            let slices = [grid.cell(0, low - shift_x), grid.cell(0, high - shift_x)];
            let mut windows = [[0; 2]; 9];
            for (window, row) in windows.iter_mut().zip(rows) {
                let keys = &keys[row.slots.clone()];
                window[0] = row.slots.start + keys.partition_point(|&key| key < row.key | slices[0]);
                window[1] = row.slots.start + keys.partition_point(|&key| key <= row.key | slices[1]);
            }
            for ([start, end], row) in windows.into_iter().zip(rows) {
                workspace.make_room(count + end - start + BLOCK);
                // Whole vectors are copied; the next window overwrites what is too much.
                let groups = (end - start).div_ceil(RUN);
                for (axis, shift) in [shift_x, row.shift[0], row.shift[1]].into_iter().enumerate() {
                    crosses[axis] |= shift != 0.0 && start < end;
                    let origin = positions[axis][cluster.start] - shift;
                    let from = &positions[axis][start..].as_chunks::<RUN>().0[..groups];
                    for (to, from) in
                        workspace.offsets[axis][count..].as_chunks_mut::<RUN>().0.iter_mut().zip(from)
                    {
                        *to = from.map(|coordinate| ((coordinate - origin) * scale) as f32);
                    }
                }
                let to = &mut workspace.slots[count..].as_chunks_mut::<RUN>().0[..groups];
                for (group, to) in to.iter_mut().enumerate() {
                    *to = std::array::from_fn(|k| (start + group * RUN) as u32 + k as u32);
                }
                count += end - start;
            }
        }
        workspace.offsets[0][count..count + BLOCK].fill(f32::INFINITY);
        count.next_multiple_of(BLOCK)
    }
}

impl Workspace {
    #[inline(always)]
    fn make_room(&mut self, candidates: usize) {
        if self.slots.len() < candidates {
            self.grow(2 * candidates);
        }
    }

    #[cold]
    fn grow(&mut self, room: usize) {
        self.offsets.iter_mut().for_each(|offsets| offsets.resize(room, 0.0));
        self.found.iter_mut().chain([&mut self.slots]).for_each(|slots| slots.resize(room, 0));
    }

    /// Finds which of the first `candidates` are within reach of `own`, and counts them.
    #[inline(always)]
    fn scan<S: Isa>(&mut self, simd: S, candidates: usize, own: [f32; 3], lane: usize) -> usize {
        let lanes = Pack::<S, f32>::LANES;
        let own = [Pack::splat(simd, own[0]), Pack::splat(simd, own[1]), Pack::splat(simd, own[2])];
        let [xs, ys, zs] = self.offsets.each_ref().map(|offsets| offsets[..candidates].chunks_exact(lanes));
        let (found, mut count) = (&mut self.found[lane][..], 0);
        for (((x, y), z), slots) in xs.zip(ys).zip(zs).zip(self.slots.chunks_exact(lanes)) {
            let apart =
                [Pack::load(simd, x) - own[0], Pack::load(simd, y) - own[1], Pack::load(simd, z) - own[2]];
            let slots = bytemuck::pod_read_unaligned(bytemuck::cast_slice(slots));
            count += simd.keep_below(Pack::length_squared(apart).vector, 1.0, slots, &mut found[count..]);
        }
        count
    }

    /// The force kernel takes the nearest image, so a particle that was found through two is kept once.
    fn drop_repeats(&mut self, counts: &mut Lanes<usize>) {
        for (found, count) in self.found.iter_mut().zip(counts) {
            let room = found.len();
            found.truncate(*count);
            found.sort_unstable();
            found.dedup();
            *count = found.len();
            found.resize(room, 0);
        }
    }

    #[inline(always)]
    fn store(&mut self, first_slot: usize, counts: &Lanes<usize>, list: &mut List) {
        list.length = counts.iter().copied().max().unwrap_or(0);
        let chunks = list.length.div_ceil(RUN);
        // Doubling would leave up to half of the largest allocation unused.
        list.chunks.reserve_exact(chunks.saturating_sub(list.chunks.len()));
        list.chunks.resize(chunks, Chunk::default());
        for (lane, (found, &count)) in self.found.iter_mut().zip(counts).enumerate() {
            let own = [(first_slot + lane) as u32; RUN];
            if count < chunks * RUN {
                found[count..count + RUN].copy_from_slice(&own);
            }
            let runs = &found.as_chunks::<RUN>().0[..count.div_ceil(RUN)];
            for (number, chunk) in list.chunks.iter_mut().enumerate() {
                chunk.0[lane] = *runs.get(number).unwrap_or(&own);
            }
        }
    }
}
