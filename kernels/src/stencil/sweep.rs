//! One step of the stencil over a run of rows.

use std::ops::Range;

use phasetree::Window;

use crate::simd::{Isa, Job};

pub(super) struct Sweep<'a, const D: usize, const MEASURE: bool> {
    pub(super) shape: [usize; D],
    pub(super) rate: f64,
    pub(super) cells: Window<'a, f64>,
    pub(super) rows: Range<usize>,
    pub(super) next: &'a mut [f64],
}

impl<const D: usize, const MEASURE: bool> Job for Sweep<'_, D, MEASURE> {
    /// The bits of the largest change. They order as the values do, with NaN on top, and their maximum vectorises.
    type Output = u64;

    #[inline(always)]
    fn run<S: Isa>(self, _: S) -> u64 {
        let (width, height, inner) = (self.shape[0], self.shape[1], self.shape[0] - 2);
        let plane = if D == 3 { width * height } else { 0 };
        let (mut y, mut z) = (self.rows.start % height, self.rows.start / height);
        let mut largest = 0;
        for (row, next) in self.rows.zip(self.next.chunks_exact_mut(width)) {
            if (1..height - 1).contains(&y) && (D == 2 || (1..self.shape[D - 1] - 1).contains(&z)) {
                let start = row * width + 1;
                let from = |start: usize| &self.cells[start..start + inner][..inner];
                let (centre, west, east) = (from(start), from(start - 1), from(start + 1));
                let (south, north) = (from(start - width), from(start + width));
                let (below, above) = (from(start - plane), from(start + plane));
                let next = &mut next[1..][..inner];
                for x in 0..inner {
                    let mut around = (west[x] + east[x]) + (south[x] + north[x]);
                    if D == 3 {
                        around += below[x] + above[x];
                    }
                    let change = self.rate * (around - (2 * D) as f64 * centre[x]);
                    next[x] = centre[x] + change;
                    if MEASURE {
                        largest = change.abs().to_bits().max(largest);
                    }
                }
            }
            (y, z) = if y + 1 == height { (0, z + 1) } else { (y + 1, z) };
        }
        largest
    }
}
