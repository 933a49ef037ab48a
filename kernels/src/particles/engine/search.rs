//! Finding the neighbours of one tile's particles.
//!
//! The tile is cut into *segments*: particles that are close together in one row. The nine rows around a segment
//! give its windows. Their particles are merged into one run along x, and each particle of the segment tests the
//! part of that run which is within reach in x.

use std::ops::Range;

use pulp::bytemuck;

use super::block::{BLOCK, Lanes};
use super::grid::Grid;
use super::lists::{FIELDS, FIRST_PLACE, Lists, NOWHERE, Neighbours, Window};
use crate::particles::Boundary;
use crate::simd::{Isa, Job, Pack};

/// The most that a segment spans along each axis, in reaches. A longer one shares more of its windows, but its
/// offsets have fewer digits left in `f32`.
pub(super) const SPAN: [f64; 3] = [5.0, 2.0, 2.0];
const BINS_A_REACH: f32 = 8.0;
/// Enough for the span, and a reach on either side.
const BINS: usize = 64;

#[derive(Clone, Debug)]
struct Segment {
    slots: Range<usize>,
    /// Numbers of the tile's windows.
    windows: Range<usize>,
    /// The window that holds the segment itself.
    home: usize,
}

/// Particles that may be neighbours, with their offsets from a segment's centre in reaches.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
struct Candidates {
    offset: [Lanes<f32>; 3],
    length_squared: Lanes<f32>,
    place: Lanes<u32>,
}

/// A worker's space for building lists.
#[derive(Debug, Default)]
pub(super) struct Workspace {
    segments: Vec<Segment>,
    /// The offsets, places and bins of a segment's candidates, window by window.
    offsets: [Vec<f32>; 3],
    places: Vec<u32>,
    bins: Vec<u32>,
    /// The same, in the order of their bins.
    candidates: Vec<Candidates>,
    /// The neighbours of each lane, and a spare.
    found: [Vec<u32>; BLOCK + 1],
}

/// Builds the lists of one tile.
pub(super) struct Search<'a> {
    pub(super) grid: &'a Grid,
    /// The sorted keys, one for each particle.
    pub(super) keys: &'a [u64],
    /// With a block to spare.
    pub(super) positions: [&'a [f64]; 3],
    pub(super) slots: Range<usize>,
    pub(super) lists: &'a mut Lists,
    pub(super) workspace: &'a mut Workspace,
}

impl Job for Search<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(mut self, simd: S) {
        self.lists.clear();
        self.workspace.segments.clear();
        let mut next = self.slots.start;
        while next < self.slots.end {
            next = self.add_segment(next);
        }
        let (mut own, mut counts) = ([FIRST_PLACE as u32; BLOCK], [0; BLOCK]);
        for number in 0..self.workspace.segments.len() {
            let Segment { slots, windows, home } = self.workspace.segments[number].clone();
            let (scale, home) = (self.grid.reach.recip(), self.lists.windows[home].clone());
            let starts = self.workspace.merge(simd, self.positions, scale, &self.lists.windows[windows]);
            let offset =
                |slot: usize, axis: usize| ((self.positions[axis][slot] - home.origin[axis]) * scale) as f32;
            let mut slot = slots.start;
            while slot < slots.end {
                let (lane, last) = (slot % BLOCK, (slot | 1).min(slots.end - 1));
                let pair = [
                    [offset(slot, 0), offset(slot, 1), offset(slot, 2)],
                    [offset(last, 0), offset(last, 1), offset(last, 2)],
                ];
                let found = self.workspace.scan(simd, &starts, pair, lane);
                for k in 0..=last - slot {
                    (own[lane + k], counts[lane + k]) = (home.place_of(slot + k) as u32, found[k]);
                }
                slot = last + 1;
                if slot.is_multiple_of(BLOCK) || slot == self.slots.end {
                    self.workspace.store(
                        simd,
                        own,
                        counts,
                        self.lists,
                        (self.slots.end - slot).div_ceil(BLOCK),
                    );
                    counts = [0; BLOCK];
                }
            }
        }
    }
}

impl Search<'_> {
    /// Adds the segment that starts at slot `first` with its windows, and returns the slot after it.
    fn add_segment(&mut self, first: usize) -> usize {
        let Self { grid, keys, positions, lists, .. } = self;
        let (row, mut end) = (Grid::row_of(keys[first]), first + 1);
        let mut low = positions.map(|along| along[first]);
        let mut high = low;
        while end < self.slots.end && Grid::row_of(keys[end]) == row {
            let (mut lower, mut higher, mut fits) = (low, high, true);
            for axis in 0..3 {
                let coordinate = positions[axis][end];
                lower[axis] = if coordinate < low[axis] { coordinate } else { low[axis] };
                higher[axis] = if coordinate > high[axis] { coordinate } else { high[axis] };
                fits &= higher[axis] - lower[axis] <= SPAN[axis] * grid.reach;
            }
            if !fits {
                break;
            }
            (low, high, end) = (lower, higher, end + 1);
        }
        let centre = [0, 1, 2].map(|axis| low[axis] + 0.5 * (high[axis] - low[axis]));
        let (left, length) = (grid.bounds.origin()[0], grid.bounds.lengths()[0]);
        let (first_window, mut home, rows) = (lists.windows.len(), 0, grid.rows_around(row));
        for shift_x in [-length, 0.0, length] {
            let ends = [low[0] - grid.reach - shift_x, high[0] + grid.reach - shift_x];
            let is_beside_box = ends[1] < left || ends[0] > left + length;
            let is_empty =
                if grid.bounds.has(0, Boundary::Periodic) { is_beside_box } else { shift_x != 0.0 };
            if is_empty {
                continue;
            }
            let slices = [grid.cell(0, ends[0]), grid.cell(0, ends[1]) + 1];
            let mut targets = [slices; 9];
            for (targets, (row, _)) in targets.iter_mut().zip(&rows) {
                *targets = [row + slices[0], row.saturating_add(slices[1])];
            }
            let bounds = ranks(keys, targets);
            for (number, ([start, end], (_, [shift_y, shift_z]))) in bounds.into_iter().zip(rows).enumerate()
            {
                if number == rows.len() / 2 && shift_x == 0.0 {
                    home = lists.windows.len();
                }
                if start < end {
                    lists.push_window(
                        start..end,
                        [centre[0] - shift_x, centre[1] - shift_y, centre[2] - shift_z],
                    );
                }
            }
        }
        self.workspace.segments.push(Segment {
            slots: first..end,
            windows: first_window..lists.windows.len(),
            home,
        });
        end
    }
}

/// How many of `keys` are below each of `targets`. The searches take their steps in turn, so that their loads overlap.
fn ranks(keys: &[u64], targets: [[u64; 2]; 9]) -> [[usize; 2]; 9] {
    let mut ranks = [[0; 2]; 9];
    for bit in (0..=keys.len().ilog2()).rev() {
        for (rank, &target) in ranks.as_flattened_mut().iter_mut().zip(targets.as_flattened()) {
            let further = keys.len().min(*rank + (1 << bit));
            *rank = std::hint::select_unpredictable(keys[further - 1] < target, further, *rank);
        }
    }
    ranks
}

/// The bin of an offset along x. One that is out of range gets the nearest.
#[inline(always)]
fn bin(offset: f32) -> u32 {
    // Adding 2^23 leaves the nearest integer in the lowest bits, and vectorises where `as` does not.
    let nearest =
        (offset * BINS_A_REACH + (BINS / 2) as f32).clamp(0.0, (BINS - 1) as f32) + (1 << 23) as f32;
    nearest.to_bits() % BINS as u32
}

impl Workspace {
    #[cold]
    fn grow(&mut self, room: usize) {
        self.offsets.iter_mut().for_each(|offsets| offsets.resize(room, 0.0));
        self.found
            .iter_mut()
            .chain([&mut self.places, &mut self.bins])
            .for_each(|values| values.resize(room, 0));
        self.candidates.resize(room / BLOCK, Candidates::default());
    }

    /// Sorts the particles of `windows` into `candidates` by counting, and returns where each bin starts.
    #[inline(always)]
    fn merge<S: Isa>(
        &mut self,
        simd: S,
        positions: [&[f64]; 3],
        scale: f64,
        windows: &[Window],
    ) -> [u32; BINS + 1] {
        let count: usize = windows.iter().map(|window| window.slots.len()).sum();
        if self.bins.len() < count + 4 * BLOCK {
            self.grow(2 * count + 4 * BLOCK);
        }
        let mut filled = 0;
        for window in windows {
            // Whole vectors are copied; the next window overwrites what is too much.
            let copied = window.slots.len().next_multiple_of(BLOCK);
            for (axis, offsets) in self.offsets.iter_mut().enumerate() {
                let from = &positions[axis][window.slots.start..][..copied];
                for (to, coordinate) in offsets[filled..][..copied].iter_mut().zip(from) {
                    *to = ((coordinate - window.origin[axis]) * scale) as f32;
                }
            }
            let first = window.place_of(window.slots.start) as u32;
            for (k, place) in self.places[filled..][..copied].iter_mut().enumerate() {
                *place = first + (FIELDS * k) as u32;
            }
            filled += window.slots.len();
        }
        let (bins, [xs, ys, zs]) = (&mut self.bins[..count], &self.offsets);
        for (to, &x) in bins.iter_mut().zip(xs) {
            *to = bin(x);
        }
        let mut starts = [0; BINS + 1];
        for &bin in &*bins {
            starts[bin as usize % BINS + 1] += 1;
        }
        for bin in 0..BINS {
            starts[bin + 1] += starts[bin];
        }
        let (mut ends, candidates) = (starts, &mut self.candidates[..count.div_ceil(BLOCK)]);
        let (xs, ys, zs, places) = (&xs[..count], &ys[..count], &zs[..count], &self.places[..count]);
        for k in 0..count {
            let end = &mut ends[bins[k] as usize % BINS];
            let (to, lane) = (&mut candidates[*end as usize / BLOCK], *end as usize % BLOCK);
            *end += 1;
            [to.offset[0][lane], to.offset[1][lane], to.offset[2][lane]] = [xs[k], ys[k], zs[k]];
            to.place[lane] = places[k];
        }
        if let Some(last) = candidates.get_mut(count / BLOCK) {
            last.offset[0][count % BLOCK..].fill(f32::INFINITY);
        }
        for Candidates { offset: [x, y, z], length_squared, .. } in candidates {
            for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
                let [x, y, z] = [
                    Pack::load(simd, &x[first..]),
                    Pack::load(simd, &y[first..]),
                    Pack::load(simd, &z[first..]),
                ];
                z.mul_add(z, y.mul_add(y, x * x)).store(&mut length_squared[first..]);
            }
        }
        starts
    }

    /// Finds which candidates are within reach of each of two particles, in the lanes from `lane` on, and counts
    /// them. It expands `|c - p|^2 < 1`, so that a test is three fused multiply-adds.
    #[inline(always)]
    fn scan<S: Isa>(
        &mut self,
        simd: S,
        starts: &[u32; BINS + 1],
        pair: [[f32; 3]; 2],
        lane: usize,
    ) -> [usize; 2] {
        let lanes = Pack::<S, f32>::LANES;
        let (mut factors, mut limits) = ([[Pack::splat(simd, 0.0); 3]; 2], [1.0; 2]);
        for ((factors, limit), own) in factors.iter_mut().zip(&mut limits).zip(pair) {
            for (factor, offset) in factors.iter_mut().zip(own) {
                (*factor, *limit) = (Pack::splat(simd, -2.0 * offset), *limit - offset * offset);
            }
        }
        let start = starts[bin(pair[0][0].min(pair[1][0]) - 1.0) as usize] as usize;
        let end = starts[bin(pair[0][0].max(pair[1][0]) + 1.0) as usize + 1] as usize;
        let (first, second) = self.found.split_at_mut(lane + 1);
        let (mut found, mut counts) = ([&mut first[lane][..], &mut second[0][..]], [0; 2]);
        for Candidates { offset: [x, y, z], length_squared, place } in
            &self.candidates[start / BLOCK..end.div_ceil(BLOCK)]
        {
            for part in 0..BLOCK / lanes {
                let first = part * lanes;
                let [x, y, z] = [
                    Pack::load(simd, &x[first..]),
                    Pack::load(simd, &y[first..]),
                    Pack::load(simd, &z[first..]),
                ];
                let square = Pack::load(simd, &length_squared[first..]);
                let places = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&place[first..first + lanes]));
                for (k, found) in found.iter_mut().enumerate() {
                    let keys =
                        z.mul_add(factors[k][2], y.mul_add(factors[k][1], x.mul_add(factors[k][0], square)));
                    counts[k] += simd.keep_below(keys.vector, limits[k], places, &mut found[counts[k]..]);
                }
            }
        }
        counts
    }

    /// Pads what was found for a block, takes out each particle's own place, and transposes it into a list.
    #[inline(always)]
    fn store<S: Isa>(
        &mut self,
        simd: S,
        own: Lanes<u32>,
        counts: Lanes<usize>,
        lists: &mut Lists,
        blocks_to_come: usize,
    ) {
        let (is_narrow, longest) = (lists.is_narrow(), counts.into_iter().max().unwrap_or(0));
        let rows =
            lists.push_block(own, if is_narrow { longest.div_ceil(2) } else { longest }, blocks_to_come);
        let used = if is_narrow { 2 * rows.len() } else { rows.len() };
        let mut columns: Lanes<&[[f32; 4]]> = [&[]; BLOCK];
        for ((column, found), count) in columns.iter_mut().zip(&mut self.found).zip(counts) {
            for group in 0..=(used - count) / BLOCK {
                found[count + group * BLOCK..][..BLOCK].copy_from_slice(&[NOWHERE; BLOCK]);
            }
            *column = &bytemuck::cast_slice(found).as_chunks().0[..used / 4];
        }
        if is_narrow {
            for (quad, rows) in rows.as_chunks_mut().0.iter_mut().enumerate() {
                let [a, b, c, d] = transpose(simd, &columns, quad, &own);
                *rows = [Neighbours(pack(a, b)), Neighbours(pack(c, d))];
            }
        } else {
            for (quad, rows) in rows.as_chunks_mut().0.iter_mut().enumerate() {
                *rows = transpose(simd, &columns, quad, &own).map(Neighbours);
            }
        }
    }
}

/// Four rows of `columns`, without the places in `own`.
#[inline(always)]
fn transpose<S: Isa>(
    simd: S,
    columns: &Lanes<&[[f32; 4]]>,
    quad: usize,
    own: &Lanes<u32>,
) -> [Lanes<u32>; 4] {
    let (lanes, mut rows) = (Pack::<S, f32>::LANES, [[0; BLOCK]; 4]);
    for part in 0..BLOCK / lanes {
        let first = part * lanes;
        let own = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&own[first..first + lanes]));
        let transposed = Pack::gather(simd, |lane| &columns[first + lane][quad]);
        for (row, places) in rows.iter_mut().zip(transposed) {
            let places = bytemuck::cast(places.vector);
            let others = simd.select_u32s(simd.equal_u32s(places, own), simd.splat_u32s(NOWHERE), places);
            row[first..first + lanes].copy_from_slice(bytemuck::cast_slice(&[others]));
        }
    }
    rows
}

#[inline(always)]
fn pack(mut low: Lanes<u32>, high: Lanes<u32>) -> Lanes<u32> {
    for (low, high) in low.iter_mut().zip(high) {
        *low |= high << 16;
    }
    low
}
