//! Cells, as a sort key.
//!
//! The box is cut along y and z into rows at least as wide as the list's reach, and each row into thin slices
//! along x. A cell is a run of equal keys in the sorted particles, so an empty cell takes no memory. Along an axis
//! that is not periodic, the cells go on far beyond the box.

use crate::particles::{Boundary, PeriodicBox};

const ROW_BITS: u32 = 21;
const SLICE_BITS: u32 = 64 - 2 * ROW_BITS;
/// A row that has no particles, which stands beyond the last along an axis that is not periodic.
const NO_ROW: u64 = (1 << ROW_BITS) - 1;
/// Along such an axis, the cells cover at least this many reaches. Slices are then a sixteenth of one.
const OPEN_REACHES: f64 = (1 << (SLICE_BITS - 4)) as f64;

#[derive(Debug)]
pub(super) struct Grid {
    pub(super) bounds: PeriodicBox,
    /// Pairs closer than this are listed.
    pub(super) reach: f64,
    origin: [f64; 3],
    counts: [u32; 3],
    cells_a_length: [f64; 3],
}

impl Grid {
    pub(super) fn new(bounds: PeriodicBox, reach: f64) -> Self {
        let (mut origin, mut lengths) = (bounds.origin(), bounds.lengths());
        for axis in (0..3).filter(|&axis| !bounds.has(axis, Boundary::Periodic)) {
            let margin = 0.5 * OPEN_REACHES * reach;
            (origin[axis], lengths[axis]) = (origin[axis] - margin, lengths[axis] + 2.0 * margin);
        }
        let rows = |axis: usize| ((lengths[axis] / reach) as u32).clamp(1, (1 << ROW_BITS) - 1);
        let counts = [1 << SLICE_BITS, rows(1), rows(2)];
        Self {
            bounds,
            reach,
            origin,
            counts,
            cells_a_length: [0, 1, 2].map(|k| f64::from(counts[k]) / lengths[k]),
        }
    }

    /// The cell along `axis`. A coordinate outside all of them is in the nearest one.
    #[inline]
    pub(super) fn cell(&self, axis: usize, coordinate: f64) -> u64 {
        let cell = ((coordinate - self.origin[axis]) * self.cells_a_length[axis]) as u32;
        cell.min(self.counts[axis] - 1).into()
    }

    #[inline]
    pub(super) fn key(&self, [x, y, z]: [f64; 3]) -> u64 {
        row_key(self.cell(1, y), self.cell(2, z)) | self.cell(0, x)
    }

    /// The lowest key in the row of `key`.
    #[inline]
    pub(super) fn row_of(key: u64) -> u64 {
        key >> SLICE_BITS << SLICE_BITS
    }

    /// The nine rows around `row`, each with the lengths to add to its y and z to bring it alongside.
    pub(super) fn rows_around(&self, row: u64) -> [(u64, [f64; 2]); 9] {
        let beside = |axis: usize, cell: u64| {
            let (last, length) = (u64::from(self.counts[axis] - 1), self.bounds.lengths()[axis]);
            let across = |cell: u64| if self.bounds.has(axis, Boundary::Periodic) { cell } else { NO_ROW };
            let below = if cell == 0 { (across(last), -length) } else { (cell - 1, 0.0) };
            let above = if cell == last { (across(0), length) } else { (cell + 1, 0.0) };
            [below, (cell, 0.0), above]
        };
        let ys = beside(1, (row >> SLICE_BITS) & ((1 << ROW_BITS) - 1));
        let zs = beside(2, row >> (SLICE_BITS + ROW_BITS));
        let mut rows = [(0, [0.0; 2]); 9];
        for (rows, (z, shift_z)) in rows.chunks_exact_mut(3).zip(zs) {
            for (row, (y, shift_y)) in rows.iter_mut().zip(ys) {
                *row = (row_key(y, z), [shift_y, shift_z]);
            }
        }
        rows
    }
}

fn row_key(y: u64, z: u64) -> u64 {
    (z << ROW_BITS | y) << SLICE_BITS
}
