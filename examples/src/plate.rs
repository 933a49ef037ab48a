//! A square plate whose top edge is held at 1 and whose other edges are held at 0.

use std::ops::Range;

/// The number of cells along an edge.
pub const WIDTH: usize = 129;
/// The plate has settled when no cell changes by this much.
pub const TOLERANCE: f64 = 1e-7;

/// The cells at the start, row by row.
pub fn cold() -> Vec<f64> {
    (0..WIDTH * WIDTH).map(|cell| if cell < WIDTH { 1.0 } else { 0.0 }).collect()
}

/// Writes the next values of `cells`, which are whole rows, and returns the largest change.
pub fn relax(cells: Range<usize>, previous: &[f64], next: &mut [f64]) -> f64 {
    let mut largest = 0.0_f64;
    for (start, row) in cells.step_by(WIDTH).zip(next.chunks_mut(WIDTH)) {
        if start == 0 || start + WIDTH == previous.len() {
            continue;
        }
        let [above, here, below] = [start - WIDTH, start, start + WIDTH].map(|at| &previous[at..][..WIDTH]);
        for x in 1..WIDTH - 1 {
            row[x] = 0.25 * ((here[x - 1] + here[x + 1]) + (above[x] + below[x]));
            largest = largest.max((row[x] - here[x]).abs());
        }
    }
    largest
}
