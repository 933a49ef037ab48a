//! Red-black Gauss-Seidel, in place. The two colours are two fields, and a sweep has a stage for each.

use std::ops::ControlFlow::{Break, Continue};

use phasetree::{Runtime, Tile, Window, Writes};

const WIDTH: usize = 65;
/// The cells of one colour in a row. Cell `x` is at place `x / 2`, and is red if `x + y` is even.
const HALF: usize = WIDTH.div_ceil(2);

/// Sets each inner cell of one colour to the mean of its neighbours, and returns the largest change.
fn relax(colour: usize, tile: Tile, other: Window<f64>, own: &mut [f64]) -> f64 {
    let mut largest = 0.0_f64;
    for (y, row) in tile.rows().zip(own.chunks_exact_mut(HALF)).filter(|(y, _)| (1..WIDTH - 1).contains(y)) {
        let (above, beside, below) = (other.row(y - 1), other.row(y), other.row(y + 1));
        for x in (2 - (y + colour) % 2..WIDTH - 1).step_by(2) {
            let mean = 0.25 * ((beside[(x - 1) / 2] + beside[x.div_ceil(2)]) + (above[x / 2] + below[x / 2]));
            largest = largest.max((mean - row[x / 2]).abs());
            row[x / 2] = mean;
        }
    }
    largest
}

fn main() -> Result<(), phasetree::Error> {
    // The top edge is held at 1, and the others at 0.
    let mut red = vec![0.0; WIDTH * HALF];
    red[..HALF].fill(1.0);
    let mut black = red.clone();

    let outcome = Runtime::new()?
        .over(&mut (&mut red, &mut black))
        .rows(HALF)
        .reach(1)
        .stage(Writes::<0>, |tile, ((), black), red| relax(0, tile, black, red))
        .stage(Writes::<1>, |tile, (red, ()), black| relax(1, tile, red, black))
        .reduce(f64::max)
        .between(|_, change| if change < 1e-7 { Break(()) } else { Continue(()) })
        .every(10)
        .run_phases(1_000_000);

    let cell = |x: usize, y: usize| [&red, &black][(x + y) % 2][y * HALF + x / 2];
    let sum: f64 = (0..WIDTH * WIDTH).map(|index| cell(index % WIDTH, index / WIDTH)).sum();
    println!("{} sweeps, centre {}, sum {sum}", outcome.phases(), cell(WIDTH / 2, WIDTH / 2));
    Ok(())
}
