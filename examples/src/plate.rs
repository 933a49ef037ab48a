//! A square plate whose top edge is held at 1 and whose other edges are held at 0.

use phasetree::{Tile, Window};

/// The number of cells along an edge.
pub const WIDTH: usize = 129;
/// The plate has settled when no cell changes by this much.
pub const TOLERANCE: f64 = 1e-7;
/// The phases from one look at the change to the next.
pub const CHECK_EVERY: usize = 100;

/// The cells at the start, row by row.
pub fn cold() -> Vec<f64> {
    (0..WIDTH * WIDTH).map(cold_cell).collect()
}

/// One cell at the start.
pub fn cold_cell(cell: usize) -> f64 {
    if cell < WIDTH { 1.0 } else { 0.0 }
}

/// Writes the next values of a tile's rows, and returns the largest change.
pub fn relax(tile: Tile, previous: Window<f64>, next: &mut [f64]) -> f64 {
    let mut largest = 0.0_f64;
    for (y, row) in tile.rows().zip(next.chunks_exact_mut(WIDTH)) {
        if y == 0 || y == WIDTH - 1 {
            continue;
        }
        let (above, here, below) = (previous.row(y - 1), previous.row(y), previous.row(y + 1));
        for x in 1..WIDTH - 1 {
            row[x] = 0.25 * ((here[x - 1] + here[x + 1]) + (above[x] + below[x]));
            largest = largest.max((row[x] - here[x]).abs());
        }
    }
    largest
}
