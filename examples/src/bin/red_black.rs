//! Red-black Gauss-Seidel, in place on one grid. A phase writes every other row and reads those between.

use phasetree::Runtime;

/// Odd, so that both edge rows are even ones.
const WIDTH: usize = 65;

/// Relaxes every other cell of `rows`, from column `first`, and returns the largest change.
/// `rows[i]` lies between `around[i]` and `around[i + 1]`.
fn relax(runtime: &Runtime, rows: &mut [&mut [f64]], around: &[&mut [f64]], first: usize) -> f64 {
    runtime.phase_reduce(
        rows,
        |tile, rows| {
            let mut largest = 0.0_f64;
            for (i, row) in tile.range().zip(rows) {
                let (above, below) = (&*around[i], &*around[i + 1]);
                for x in (first..WIDTH - 1).step_by(2) {
                    let mean = 0.25 * ((row[x - 1] + row[x + 1]) + (above[x] + below[x]));
                    largest = largest.max((mean - row[x]).abs());
                    row[x] = mean;
                }
            }
            largest
        },
        f64::max,
    )
}

fn main() -> Result<(), phasetree::Error> {
    let runtime = Runtime::new()?;
    // The top edge is held at 1, and the others at 0.
    let mut grid = vec![0.0; WIDTH * WIDTH];
    grid[..WIDTH].fill(1.0);
    // Two lists of borrowed rows. No cell is copied.
    let mut lists = [Vec::new(), Vec::new()];
    for (y, row) in grid.chunks_mut(WIDTH).enumerate() {
        lists[y % 2].push(row);
    }
    let [mut even, mut odd] = lists;

    let (mut sweeps, mut change) = (0, f64::INFINITY);
    while change >= 1e-7 {
        (sweeps, change) = (sweeps + 1, 0.0);
        // Red cells, whose x + y is even, and then black ones.
        for (first_in_odd, first_in_even) in [(1, 2), (2, 1)] {
            change = change.max(relax(&runtime, &mut odd, &even, first_in_odd));
            change = change.max(relax(&runtime, &mut even[1..odd.len()], &odd, first_in_even));
        }
    }
    println!("{sweeps} sweeps, centre {}, sum {}", grid[grid.len() / 2], grid.iter().sum::<f64>());
    Ok(())
}
