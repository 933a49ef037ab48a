//! Finding neighbours with their distances, for [`FarthestFirst`](crate::particles::engine::lists::Order::FarthestFirst).
//!
//! A block first picks the particles that are within reach of the box around it, about a quarter of those in its
//! segment's windows. Each of its particles then tests all of these.

use std::ops::Range;

use pulp::bytemuck::{self, cast};

use super::found::{DISTANCE_BITS, Found, SPARE_COLUMNS, room_at};
use super::offsets::Offsets;
use crate::particles::engine::block::{BLOCK, Lanes};
use crate::simd::{Isa, Pack};

/// So many particles share the loads of their candidates.
const TOGETHER: usize = SPARE_COLUMNS + 1;

#[derive(Debug, Default)]
pub(super) struct Nearby {
    /// The least and the greatest x in each chunk of [`BLOCK`] particles of the windows, and the chunks' numbers.
    lows: Vec<f32>,
    highs: Vec<f32>,
    numbers: Vec<u32>,
    /// The numbers of the chunks that are within reach along x.
    chunks: Vec<u32>,
    candidates: Offsets,
}

/// How far `values` are outside `low..=high`, with a sign.
#[inline(always)]
fn outside<S: Isa>(values: Pack<S, f32>, [low, high]: [Pack<S, f32>; 2]) -> Pack<S, f32> {
    values - values.max(low).min(high)
}

impl Nearby {
    /// Prepares for the blocks of the segment of `offsets`.
    #[inline(always)]
    pub(super) fn survey<S: Isa>(&mut self, simd: S, offsets: &Offsets) {
        let chunks = offsets.count.div_ceil(BLOCK);
        let padded = chunks.next_multiple_of(BLOCK);
        self.candidates.make_room(offsets.count + BLOCK);
        self.numbers.extend(self.numbers.len() as u32..padded as u32);
        self.chunks.resize(padded + BLOCK, 0);
        self.highs.resize(padded, 0.0);
        self.lows.clear();
        self.lows.resize(padded, f32::INFINITY);
        for (chunk, xs) in offsets.along[0].as_chunks::<BLOCK>().0[..chunks].iter().enumerate() {
            let [mut low, mut high] = [Pack::load(simd, xs); 2];
            for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
                let xs = Pack::load(simd, &xs[first..]);
                (low, high) = (low.min(xs), high.max(xs));
            }
            self.lows[chunk] = simd.reduce_min_f32s(low.vector);
            self.highs[chunk] = simd.reduce_max_f32s(high.vector);
        }
    }

    /// Finds the neighbours of the particles with these `numbers` in `offsets`, for the lanes from `lane` on.
    #[inline(always)]
    pub(super) fn find<S: Isa>(
        &mut self,
        simd: S,
        offsets: &Offsets,
        numbers: Range<usize>,
        lane: usize,
        found: &mut Found,
    ) {
        let mut sides = [[Pack::splat(simd, 0.0); 2]; 3];
        for (sides, along) in sides.iter_mut().zip(&offsets.along) {
            let [mut low, mut high] = [along[numbers.start]; 2];
            for &offset in &along[numbers.clone()] {
                low = if offset < low { offset } else { low };
                high = if offset > high { offset } else { high };
            }
            *sides = [Pack::splat(simd, low), Pack::splat(simd, high)];
        }
        let chunks = self.pick_chunks(simd, sides[0]);
        self.pick_candidates(simd, offsets, chunks, sides);
        for (lane, number) in (lane..).zip(numbers.clone()).step_by(TOGETHER) {
            let (count, mut particles) = ((numbers.end - number).min(TOGETHER), [[0.0; 3]; TOGETHER]);
            for (k, particle) in particles.iter_mut().enumerate() {
                *particle = offsets.of(number + k.min(count - 1));
            }
            let counts = self.scan(simd, particles, found.columns_from(lane));
            found.set_counts(lane, &counts[..count]);
        }
    }

    /// Lists the chunks that are within reach of `low..=high` along x, and counts them.
    #[inline(always)]
    fn pick_chunks<S: Isa>(&mut self, simd: S, [low, high]: [Pack<S, f32>; 2]) -> usize {
        let mut count = 0;
        for first in (0..self.lows.len()).step_by(Pack::<S, f32>::LANES) {
            let gaps = (Pack::load(simd, &self.lows[first..]) - high)
                .max(low - Pack::load(simd, &self.highs[first..]));
            count += simd.keep_below(
                gaps.vector,
                1.0,
                simd.load_words(&self.numbers[first..]),
                &mut self.chunks[count..],
            );
        }
        count
    }

    /// Copies those particles of the first `chunks` that are within reach of the box with these `sides`.
    #[inline(always)]
    fn pick_candidates<S: Isa>(
        &mut self,
        simd: S,
        offsets: &Offsets,
        chunks: usize,
        sides: [[Pack<S, f32>; 2]; 3],
    ) {
        let ([xs, ys, zs, places], mut count) = (offsets.chunks(), 0);
        let Offsets { along: [to_x, to_y, to_z], places: to_places, .. } = &mut self.candidates;
        let room = to_places.len();
        let mut targets =
            [&mut to_x[..room], &mut to_y[..room], &mut to_z[..room], bytemuck::cast_slice_mut(to_places)];
        for &chunk in &self.chunks[..chunks] {
            let chunk = chunk as usize;
            for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
                let fields = [
                    Pack::load(simd, &xs[chunk][first..]),
                    Pack::load(simd, &ys[chunk][first..]),
                    Pack::load(simd, &zs[chunk][first..]),
                    Pack::load(simd, &places[chunk][first..]),
                ];
                let [x, y, z] = [
                    outside(fields[0], sides[0]),
                    outside(fields[1], sides[1]),
                    outside(fields[2], sides[2]),
                ];
                let (squared, mut kept) = (z.mul_add(z, y.mul_add(y, x * x)), 0);
                for (field, target) in fields.into_iter().zip(&mut targets) {
                    let out = room_at(bytemuck::cast_slice_mut(target), count);
                    kept = simd.keep_below(squared.vector, 1.0, cast(field.vector), out);
                }
                count += kept;
            }
        }
        self.candidates.count = count;
        self.candidates.pad();
    }

    /// Writes down which candidates are within reach of each of some `particles`, and counts them. It expands
    /// `|c - p|^2`, so that a test is three fused multiply-adds.
    #[inline(always)]
    fn scan<S: Isa>(
        &self,
        simd: S,
        particles: [[f32; 3]; TOGETHER],
        mut found: [&mut [u32]; TOGETHER],
    ) -> [usize; TOGETHER] {
        let (mut terms, mut counts) = ([[Pack::splat(simd, 0.0); 4]; TOGETHER], [0; TOGETHER]);
        for (terms, [x, y, z]) in terms.iter_mut().zip(particles) {
            for (term, value) in terms.iter_mut().zip([-2.0 * x, -2.0 * y, -2.0 * z, x * x + y * y + z * z]) {
                *term = Pack::splat(simd, value);
            }
        }
        let [xs, ys, zs, places]: [&[Lanes<f32>]; 4] = self.candidates.chunks();
        for chunk in 0..xs.len() {
            for first in (0..BLOCK).step_by(Pack::<S, f32>::LANES) {
                let [x, y, z, places] = [
                    Pack::load(simd, &xs[chunk][first..]),
                    Pack::load(simd, &ys[chunk][first..]),
                    Pack::load(simd, &zs[chunk][first..]),
                    Pack::load(simd, &places[chunk][first..]),
                ];
                let square = z.mul_add(z, y.mul_add(y, x * x));
                for (k, found) in found.iter_mut().enumerate() {
                    let [a, b, c, own_square] = terms[k];
                    let squared = z.mul_add(c, y.mul_add(b, x.mul_add(a, square + own_square))).vector;
                    let distances = simd.and_u32s(cast(squared), simd.splat_u32s(DISTANCE_BITS));
                    let entries = simd.or_u32s(distances, cast(places.vector));
                    counts[k] += simd.keep_below(squared, 1.0, entries, room_at(found, counts[k]));
                }
            }
        }
        counts
    }
}
