//! The particles of one segment's windows, in the form in which they are searched.

use super::segments::{Segment, Sorted};
use crate::aligned::Aligned;
use crate::particles::engine::block::{BLOCK, Lanes};
use crate::particles::engine::lists::{FIELDS, PositionWindow};
use crate::simd::{Isa, Pack};

/// The place of each record of a block, from that of its first.
const PLACES_IN_BLOCK: Lanes<u32> = {
    let (mut places, mut lane) = ([0; BLOCK], 0);
    while lane < BLOCK {
        places[lane] = (FIELDS * lane) as u32;
        lane += 1;
    }
    places
};

/// Particles with their offsets from a segment's centre, in reaches. The vectors have a block to spare.
#[derive(Debug, Default)]
pub(super) struct Offsets {
    pub(super) count: usize,
    pub(super) along: [Aligned<f32>; 3],
    pub(super) places: Aligned<u32>,
    /// The number of the first particle of the segment itself.
    pub(super) first_own: usize,
}

impl Offsets {
    #[inline(always)]
    pub(super) fn of(&self, number: usize) -> [f32; 3] {
        [self.along[0][number], self.along[1][number], self.along[2][number]]
    }

    /// The three offsets and the bits of the places, in whole chunks.
    #[inline(always)]
    pub(super) fn chunks(&self) -> [&[Lanes<f32>]; 4] {
        let ([xs, ys, zs], chunks) = (&self.along, self.count.div_ceil(BLOCK));
        let places: &[f32] = bytemuck::cast_slice(&self.places);
        [
            &xs.as_chunks().0[..chunks],
            &ys.as_chunks().0[..chunks],
            &zs.as_chunks().0[..chunks],
            &places.as_chunks().0[..chunks],
        ]
    }

    /// Makes room for `count` particles, and may lose those that are there.
    #[inline(always)]
    pub(super) fn make_room(&mut self, count: usize) {
        if self.places.len() < count + 2 * BLOCK {
            let room = 2 * count + 2 * BLOCK;
            (self.along, self.places) = ([room; 3].map(Aligned::zeroed), Aligned::zeroed(room));
        }
    }

    /// Puts the rest of the last block beyond any reach.
    #[inline(always)]
    pub(super) fn pad(&mut self) {
        self.along[0][self.count..][..BLOCK].fill(0.0);
        self.along[1][self.count..][..BLOCK].fill(f32::INFINITY);
    }

    /// Takes the particles of the `segment`'s windows, which are among these of its tile.
    #[inline(always)]
    pub(super) fn load<S: Isa>(
        &mut self,
        simd: S,
        particles: Sorted<'_>,
        segment: &Segment,
        windows: &[PositionWindow],
    ) {
        let scale = particles.grid.reach.recip();
        self.make_room(windows[segment.windows.clone()].iter().map(|window| window.slots.len()).sum());
        let ([xs, ys, zs], places, mut count) = (&mut self.along, &mut self.places[..], 0);
        let along = [&mut xs[..], &mut ys[..], &mut zs[..]];
        for number in segment.windows.clone() {
            let window = &windows[number];
            if number == segment.home {
                self.first_own = count + (segment.slots.start - window.slots.start);
            }
            // Whole vectors are copied; the next window overwrites what is too much.
            let copied = window.slots.len().next_multiple_of(BLOCK);
            let first_place = window.place_of(window.slots.start) as u32;
            let (origin, from) = (window.origin, particles.positions);
            for first in (0..copied).step_by(Pack::<S, f32>::LANES) {
                for axis in 0..3 {
                    let coordinates = &from[axis][window.slots.start + first..];
                    offsets_from(simd, coordinates, origin[axis], scale)
                        .store(&mut along[axis][count + first..]);
                }
                let first_of_vector = simd.splat_u32s(first_place + (FIELDS * first) as u32);
                let numbered = simd.add_u32s(first_of_vector, simd.load_words(&PLACES_IN_BLOCK));
                simd.store_words(&mut places[count + first..], numbered);
            }
            count += window.slots.len();
        }
        self.count = count;
        self.pad();
    }
}

/// One vector of the first `coordinates`, less `origin` and times `scale`.
#[inline(always)]
fn offsets_from<S: Isa>(simd: S, coordinates: &[f64], origin: f64, scale: f64) -> Pack<S, f32> {
    let mut wide = [simd.splat_f64s(0.0); 2];
    let parts = coordinates[..Pack::<S, f32>::LANES].chunks_exact(Pack::<S, f64>::LANES);
    for (wide, part) in wide.iter_mut().zip(parts) {
        *wide = ((Pack::load(simd, part) - Pack::splat(simd, origin)) * Pack::splat(simd, scale)).vector;
    }
    Pack::from_bits(simd, bytemuck::cast(simd.narrow(wide)))
}
