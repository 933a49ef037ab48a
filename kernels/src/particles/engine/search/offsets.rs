//! The particles of one segment's windows, in the form in which they are searched.

use super::segments::{Segment, Sorted};
use crate::particles::engine::block::{BLOCK, Lanes};
use crate::particles::engine::lists::{FIELDS, PositionWindow};

/// Particles with their offsets from a segment's centre, in reaches. The vectors have a block to spare.
#[derive(Debug, Default)]
pub(super) struct Offsets {
    pub(super) count: usize,
    pub(super) along: [Vec<f32>; 3],
    pub(super) places: Vec<u32>,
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

    /// Makes room for `count` particles.
    #[inline(always)]
    pub(super) fn make_room(&mut self, count: usize) {
        if self.places.len() < count + 2 * BLOCK {
            self.along.iter_mut().for_each(|along| along.resize(2 * count + 2 * BLOCK, 0.0));
            self.places.resize(2 * count + 2 * BLOCK, 0);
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
    pub(super) fn load(&mut self, particles: Sorted<'_>, segment: &Segment, windows: &[PositionWindow]) {
        let scale = particles.grid.reach.recip();
        self.make_room(windows[segment.windows.clone()].iter().map(|window| window.slots.len()).sum());
        self.count = 0;
        for number in segment.windows.clone() {
            let window = &windows[number];
            if number == segment.home {
                self.first_own = self.count + (segment.slots.start - window.slots.start);
            }
            // Whole vectors are copied; the next window overwrites what is too much.
            let copied = window.slots.len().next_multiple_of(BLOCK);
            for (axis, offsets) in self.along.iter_mut().enumerate() {
                let from = particles.positions[axis][window.slots.start..][..copied].as_chunks::<BLOCK>().0;
                for (to, from) in
                    offsets[self.count..][..copied].as_chunks_mut::<BLOCK>().0.iter_mut().zip(from)
                {
                    for (to, coordinate) in to.iter_mut().zip(from) {
                        *to = ((coordinate - window.origin[axis]) * scale) as f32;
                    }
                }
            }
            let first = window.place_of(window.slots.start) as u32;
            for (k, place) in self.places[self.count..][..copied].iter_mut().enumerate() {
                *place = first + (FIELDS * k) as u32;
            }
            self.count += window.slots.len();
        }
        self.pad();
    }
}
