//! The neighbour list.
//!
//! Every particle lists all its neighbours, so each pair is computed twice. In return a tile writes only its own
//! forces, and each force is summed in an order that no schedule can change.

use std::ops::Range;

use pulp::bytemuck;

use super::block::{BLOCK, Lanes};
use super::grid::Grid;
use crate::simd::{Isa, Job, Pack};

/// The slot of one neighbour for each particle of a block.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(super) struct Neighbours(pub(super) Lanes<u32>);

/// The slots within reach of each particle of a block. A particle's own slot is among them, and pads its list.
#[derive(Clone, Copy, Debug)]
pub(super) struct List<'a> {
    pub(super) rows: &'a [Neighbours],
    /// A bit for each axis along which a neighbour may be across the edge of the box.
    pub(super) crossed: u8,
}

/// The lists of a tile's blocks, one after the other.
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
pub(super) struct Lists {
    /// Longer than the lists need, so that it seldom grows.
    rows: Vec<Neighbours>,
    blocks: Vec<(Range<usize>, u8)>,
}

impl Lists {
    #[inline(always)]
    pub(super) fn of_block(&self, place: usize) -> List<'_> {
        let (rows, crossed) = self.blocks[place].clone();
        List { rows: &self.rows[rows], crossed }
    }

    /// Appends a list of `length` rows, and returns them with up to three more to write on.
    #[inline(always)]
    fn push(&mut self, length: usize, crossed: u8, blocks_to_come: usize) -> &mut [Neighbours] {
        let start = self.blocks.last().map_or(0, |(rows, _)| rows.end);
        let end = start + length.next_multiple_of(4);
        if self.rows.len() < end {
            // Doubling would leave up to half of the largest allocation unused.
            let likely = end + end / (self.blocks.len() + 1) * blocks_to_come;
            if self.rows.capacity() < end {
                self.rows.reserve_exact(likely + likely / 6 - self.rows.len());
            }
            self.rows.resize(end, Neighbours::default());
        }
        self.blocks.push((start..start + length, crossed));
        &mut self.rows[start..end]
    }
}

/// A worker's space for building lists.
#[derive(Debug, Default)]
pub(super) struct Workspace {
    /// The candidates' positions relative to a nearby particle, in units of the reach. So `f32` is as exact in a
    /// huge box as in a small one. The fourth is the squared length.
    offsets: [Vec<f32>; 4],
    slots: Vec<u32>,
    /// The neighbours of each lane, and a spare.
    found: [Vec<u32>; BLOCK + 1],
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
    pub(super) blocks: Range<usize>,
    pub(super) lists: &'a mut Lists,
    pub(super) workspace: &'a mut Workspace,
}

impl Job for Build<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(mut self, simd: S) {
        let mut rows: [Row; 9] = Default::default();
        let mut centre = None;
        let cramped = self.grid.is_cramped();
        self.lists.blocks.clear();
        for number in self.blocks.clone() {
            let (first, mut counts) = (number * BLOCK, [0; BLOCK]);
            let mut rest = first..self.keys.len().min(first + BLOCK);
            let mut crossed = if cramped { 0b111 } else { 0 };
            while !rest.is_empty() {
                let row = Grid::row_of(self.keys[rest.start]);
                if centre.replace(row) != Some(row) {
                    rows = self.rows_around(row);
                }
                let cluster = self.cluster_at_start_of(rest.clone());
                rest.start = cluster.end;
                let candidates = self.collect(&rows, cluster.clone(), &mut crossed);
                for slot in cluster.clone().step_by(2) {
                    // After an odd cluster, the next one overwrites the second lane.
                    let own = [
                        self.offset(slot, cluster.start),
                        self.offset((slot + 1).min(cluster.end - 1), cluster.start),
                    ];
                    let found = self.workspace.scan(simd, candidates, own, slot - first);
                    counts[slot - first] = found[0];
                    if slot + 1 < cluster.end {
                        counts[slot + 1 - first] = found[1];
                    }
                }
            }
            if cramped {
                self.workspace.drop_repeats(&mut counts);
            }
            let length = counts.into_iter().max().unwrap_or(0);
            let rows = self.lists.push(length, crossed, self.blocks.end - number - 1);
            self.workspace.store(simd, first, &counts, rows);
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
        let offset = |along: &[f64]| ((along[slot] - along[origin]) * scale) as f32;
        [offset(self.positions[0]), offset(self.positions[1]), offset(self.positions[2])]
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
    fn collect(&mut self, rows: &[Row; 9], cluster: Range<usize>, crossed: &mut u8) -> usize {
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
            let windows = windows(keys, rows, slices);
            for ([start, end], row) in windows.into_iter().zip(rows) {
                workspace.make_room(count + end - start + 2 * BLOCK);
                // Whole vectors are copied; the next window overwrites what is too much.
                let copied = (end - start).next_multiple_of(BLOCK);
                for (axis, shift) in [shift_x, row.shift[0], row.shift[1]].into_iter().enumerate() {
                    *crossed |= u8::from(shift != 0.0 && start < end) << axis;
                    let origin = positions[axis][cluster.start] - shift;
                    let from = &positions[axis][start..][..copied];
                    for (to, coordinate) in workspace.offsets[axis][count..][..copied].iter_mut().zip(from) {
                        *to = ((coordinate - origin) * scale) as f32;
                    }
                }
                for (place, to) in workspace.slots[count..][..copied].iter_mut().enumerate() {
                    *to = (start + place) as u32;
                }
                count += end - start;
            }
        }
        let padded = count.next_multiple_of(BLOCK);
        let [xs, ys, zs, squares] = &mut workspace.offsets;
        for (((square, x), y), z) in squares[..padded].iter_mut().zip(&*xs).zip(&*ys).zip(&*zs) {
            *square = x * x + y * y + z * z;
        }
        squares[count..count + BLOCK].fill(f32::INFINITY);
        padded
    }
}

/// For each of `rows`, the slots from slice `first` to slice `last`. The searches take their steps in turn, so that
/// their loads overlap.
#[inline(always)]
fn windows(keys: &[u64], rows: &[Row; 9], [first, last]: [u64; 2]) -> [[usize; 2]; 9] {
    let (mut windows, mut longest) = ([[0; 2]; 9], 0);
    for (window, row) in windows.iter_mut().zip(rows) {
        (*window, longest) = ([row.slots.start; 2], longest.max(row.slots.len()));
    }
    // Keys past a row's end are above both targets, so a search may run over it.
    for bit in (0..usize::BITS - longest.leading_zeros()).rev() {
        for (window, row) in windows.iter_mut().zip(rows) {
            for (bound, target) in window.iter_mut().zip([row.key + first, row.key + last + 1]) {
                let further = *bound + (1 << bit);
                let is_below = keys.get(further - 1).is_some_and(|&key| key < target);
                *bound = std::hint::select_unpredictable(is_below, further, *bound);
            }
        }
    }
    windows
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

    /// Finds which of the first `candidates` are within reach of each of two particles, in the lanes from `lane` on,
    /// and counts them. It expands `|c - p|^2 < 1`, so that a test is three fused multiply-adds.
    #[inline(always)]
    fn scan<S: Isa>(&mut self, simd: S, candidates: usize, own: [[f32; 3]; 2], lane: usize) -> [usize; 2] {
        let lanes = Pack::<S, f32>::LANES;
        let (mut factors, mut limits) = ([[Pack::splat(simd, 0.0); 3]; 2], [1.0; 2]);
        for ((factors, limit), own) in factors.iter_mut().zip(&mut limits).zip(own) {
            for (factor, offset) in factors.iter_mut().zip(own) {
                (*factor, *limit) = (Pack::splat(simd, -2.0 * offset), *limit - offset * offset);
            }
        }
        let [xs, ys, zs, squares] = &self.offsets;
        let coordinates = xs.chunks_exact(lanes).zip(ys.chunks_exact(lanes)).zip(zs.chunks_exact(lanes));
        let rest = squares[..candidates].chunks_exact(lanes).zip(self.slots.chunks_exact(lanes));
        let (first, second) = self.found.split_at_mut(lane + 1);
        let (mut found, mut counts) = ([&mut first[lane][..], &mut second[0][..]], [0; 2]);
        for (((x, y), z), (square, slots)) in coordinates.zip(rest) {
            let (x, y, z, square) =
                (Pack::load(simd, x), Pack::load(simd, y), Pack::load(simd, z), Pack::load(simd, square));
            let slots = bytemuck::pod_read_unaligned(bytemuck::cast_slice(slots));
            for (k, found) in found.iter_mut().enumerate() {
                let keys =
                    z.mul_add(factors[k][2], y.mul_add(factors[k][1], x.mul_add(factors[k][0], square)));
                counts[k] += simd.keep_below(keys.vector, limits[k], slots, &mut found[counts[k]..]);
            }
        }
        counts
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

    /// Pads each particle's finds with its own slot, and transposes them into `rows`.
    #[inline(always)]
    fn store<S: Isa>(&mut self, simd: S, first_slot: usize, counts: &Lanes<usize>, rows: &mut [Neighbours]) {
        let (lanes, quads) = (Pack::<S, f32>::LANES, rows.len() / 4);
        let mut columns: Lanes<&[[f32; 4]]> = [&[]; BLOCK];
        for (lane, (found, &count)) in self.found.iter_mut().zip(counts).enumerate() {
            let own = [(first_slot + lane) as u32; BLOCK];
            for group in 0..(rows.len() - count).div_ceil(BLOCK) {
                found[count + group * BLOCK..][..BLOCK].copy_from_slice(&own);
            }
            columns[lane] = &bytemuck::cast_slice(found).as_chunks().0[..quads];
        }
        for (quad, rows) in rows.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            for first in (0..BLOCK).step_by(lanes) {
                let transposed = Pack::gather(simd, |lane| &columns[first + lane][quad]);
                for (row, slots) in rows.iter_mut().zip(transposed) {
                    slots.store(bytemuck::cast_slice_mut(&mut row.0[first..]));
                }
            }
        }
    }
}
