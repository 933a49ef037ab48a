//! Cutting a tile into *segments*: particles that are close together in one row. The nine rows around a segment give
//! its windows.

use std::ops::Range;

use crate::particles::Boundary;
use crate::particles::engine::grid::Grid;
use crate::particles::engine::lists::Lists;

/// The most that a segment spans along each axis, in reaches. A longer one shares more of its windows, but its
/// offsets have fewer digits left in `f32`.
pub(crate) const SPAN: [f64; 3] = [5.0, 2.0, 2.0];

#[derive(Clone, Debug)]
pub(super) struct Segment {
    pub(super) slots: Range<usize>,
    /// Numbers of the tile's windows.
    pub(super) windows: Range<usize>,
    /// The window that holds the segment itself.
    pub(super) home: usize,
}

/// The particles at their anchors, in the order of their keys.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sorted<'a> {
    pub(crate) grid: &'a Grid,
    pub(crate) keys: &'a [u64],
    /// With a block to spare.
    pub(crate) positions: [&'a [f64]; 3],
}

impl Sorted<'_> {
    /// The first segment of `slots`. Its windows are added to `lists`.
    pub(super) fn first_segment(&self, slots: Range<usize>, lists: &mut Lists) -> Segment {
        let (Self { grid, keys, positions }, first) = (self, slots.start);
        let (row, mut end) = (Grid::row_of(keys[first]), first + 1);
        let mut low = positions.map(|along| along[first]);
        let mut high = low;
        while end < slots.end && Grid::row_of(keys[end]) == row {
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
            if shift_x == 0.0 {
                lists.frontier = [2, 5, 8].map(|row| bounds[row][1]);
            }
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
        Segment { slots: first..end, windows: first_window..lists.windows.len(), home }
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
