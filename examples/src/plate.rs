//! A square plate whose top edge is held at 1 and whose other edges are held at 0.

use std::ops::{Index, Range};

/// The number of cells along an edge.
pub const WIDTH: usize = 129;
/// The plate has settled when no cell changes by this much.
pub const TOLERANCE: f64 = 1e-7;

/// The cells at the start, row by row.
pub fn cold() -> Vec<f64> {
    (0..WIDTH * WIDTH).map(cold_cell).collect()
}

/// One cell at the start.
pub fn cold_cell(cell: usize) -> f64 {
    if cell < WIDTH { 1.0 } else { 0.0 }
}

/// Writes the next values of `cells`, which are whole rows, and returns the largest change.
///
/// `previous` is a slice of all the cells, or a window on them in a cluster.
pub fn relax(
    cells: Range<usize>,
    previous: &(impl Index<Range<usize>, Output = [f64]> + ?Sized),
    next: &mut [f64],
) -> f64 {
    let mut largest = 0.0_f64;
    for (start, row) in cells.step_by(WIDTH).zip(next.chunks_mut(WIDTH)) {
        if start == 0 || start + WIDTH == WIDTH * WIDTH {
            continue;
        }
        let [above, here, below] = [start - WIDTH, start, start + WIDTH].map(|at| &previous[at..at + WIDTH]);
        for x in 1..WIDTH - 1 {
            row[x] = 0.25 * ((here[x - 1] + here[x + 1]) + (above[x] + below[x]));
            largest = largest.max((row[x] - here[x]).abs());
        }
    }
    largest
}
