//! Finding neighbours in the order of [`AlongX`](crate::particles::engine::lists::Order::AlongX).
//!
//! The particles of a segment's windows are merged into one run along x, and each particle of the segment tests the
//! part of that run which is within reach in x.

use std::ops::Range;

use super::found::{Found, room_at};
use super::offsets::Offsets;
use crate::particles::engine::block::{BLOCK, Lanes};
use crate::simd::{Isa, Pack};

const BINS_A_REACH: f32 = 8.0;
/// Enough for the span, and a reach on either side.
const BINS: usize = 64;

/// Particles that may be neighbours, with their offsets from a segment's centre in reaches.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
struct Candidates {
    offset: [Lanes<f32>; 3],
    length_squared: Lanes<f32>,
    place: Lanes<u32>,
}

/// The particles of a segment's windows, in the order of their bins.
#[derive(Debug, Default)]
pub(super) struct Merged {
    bins: Vec<u32>,
    /// Where each bin starts.
    starts: Vec<u32>,
    candidates: Vec<Candidates>,
}

/// The bin of an offset along x. One that is out of range gets the nearest.
#[inline(always)]
fn bin(offset: f32) -> u32 {
    // Adding 2^23 leaves the nearest integer in the lowest bits, and vectorises where `as` does not.
    let nearest =
        (offset * BINS_A_REACH + (BINS / 2) as f32).clamp(0.0, (BINS - 1) as f32) + (1 << 23) as f32;
    nearest.to_bits() % BINS as u32
}

impl Merged {
    /// Sorts the particles of `offsets` by counting.
    #[inline(always)]
    pub(super) fn merge<S: Isa>(&mut self, simd: S, offsets: &Offsets) {
        let Offsets { count, along: [xs, ys, zs], places, .. } = offsets;
        let count = *count;
        if self.bins.len() < count {
            self.bins.resize(2 * count, 0);
            self.candidates.resize((2 * count).div_ceil(BLOCK), Candidates::default());
        }
        let bins = &mut self.bins[..count];
        for (to, &x) in bins.iter_mut().zip(xs.iter()) {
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
        let (xs, ys, zs, places) = (&xs[..count], &ys[..count], &zs[..count], &places[..count]);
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
        self.starts.clear();
        self.starts.extend_from_slice(&starts);
    }

    /// Finds the neighbours of the particles with these `numbers` in `offsets`, for the lanes from `lane` on.
    #[inline(always)]
    pub(super) fn find<S: Isa>(
        &self,
        simd: S,
        offsets: &Offsets,
        numbers: Range<usize>,
        lane: usize,
        found: &mut Found,
    ) {
        for (lane, number) in (lane..).zip(numbers.clone()).step_by(2) {
            let last = (number + 1).min(numbers.end - 1);
            let counts = self.scan(simd, [offsets.of(number), offsets.of(last)], found.columns_from(lane));
            found.set_counts(lane, &counts[..=last - number]);
        }
    }

    /// Writes down which candidates are within reach of each of two particles, and counts them. It expands
    /// `|c - p|^2 < 1`, so that a test is three fused multiply-adds.
    #[inline(always)]
    fn scan<S: Isa>(&self, simd: S, pair: [[f32; 3]; 2], mut found: [&mut [u32]; 2]) -> [usize; 2] {
        let (lanes, starts, mut counts) = (Pack::<S, f32>::LANES, &self.starts, [0; 2]);
        let (mut factors, mut limits) = ([[Pack::splat(simd, 0.0); 3]; 2], [1.0; 2]);
        for ((factors, limit), own) in factors.iter_mut().zip(&mut limits).zip(pair) {
            for (factor, offset) in factors.iter_mut().zip(own) {
                (*factor, *limit) = (Pack::splat(simd, -2.0 * offset), *limit - offset * offset);
            }
        }
        let start = starts[bin(pair[0][0].min(pair[1][0]) - 1.0) as usize] as usize;
        let end = starts[bin(pair[0][0].max(pair[1][0]) + 1.0) as usize + 1] as usize;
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
                let places = simd.load_words(&place[first..]);
                for (k, found) in found.iter_mut().enumerate() {
                    let keys =
                        z.mul_add(factors[k][2], y.mul_add(factors[k][1], x.mul_add(factors[k][0], square)));
                    counts[k] += simd.keep_below(keys.vector, limits[k], places, room_at(found, counts[k]));
                }
            }
        }
        counts
    }
}
