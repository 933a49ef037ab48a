//! The street of vortices behind a cylinder, by lattice Boltzmann. `boltzmann [HEIGHT [PICTURE.ppm]]`

use std::error::Error;
use std::ops::ControlFlow::Continue;
use std::{env, fs};

use phasetree::{DoubleBuffer, Runtime};
use phasetree_examples::channel::{Channel, SPEED};

/// The steps from one look at the wake to the next.
const EVERY: usize = 20;

fn main() -> Result<(), Box<dyn Error>> {
    let height = env::args().nth(1).map_or(Ok(256), |text| text.parse()).ok().filter(|&height| height >= 96);
    let height = height.ok_or("the height must be a number of cells, at least 96")?;
    let channel = Channel { width: 3 * height, height };
    let (mut grid, mut sideways) = (DoubleBuffer::new(channel.start()), Vec::new());

    Runtime::new()?
        .over(&mut grid)
        .rows(channel.row_len())
        .reach(1)
        .periodic()
        .step(|tile, previous, next| {
            for (y, row) in tile.rows().zip(next.chunks_exact_mut(channel.row_len())) {
                channel.update_row(y, channel.rows_around(y).map(|y| previous.row(y)), row);
            }
        })
        .between(|grid, ()| {
            sideways.push(channel.velocity(grid, height, height / 2)[1]);
            Continue::<()>(())
        })
        .every(EVERY)
        .run_phases(80 * height);

    if let Some(path) = env::args().nth(2) {
        fs::write(path, picture(channel, &grid))?;
    }
    // In the second half of the run, the wake swings to and fro once for each pair of vortices.
    let turns = (sideways.len() / 2..sideways.len()).filter(|&i| sideways[i - 1] < 0.0 && sideways[i] >= 0.0);
    let [first, .., last] = Vec::from_iter(turns.clone())[..] else {
        return Err("no vortices were shed".into());
    };
    let period = (EVERY * (last - first)) as f64 / (turns.count() - 1) as f64;
    println!("Strouhal number {:.3}", channel.diameter() / (period * SPEED));
    Ok(())
}

/// The vorticity as a PPM image: red one way round, blue the other, and the cylinder grey.
fn picture(channel: Channel, grid: &[f64]) -> Vec<u8> {
    let Channel { width, height } = channel;
    let velocity = |x: usize, y: usize| channel.velocity(grid, x.min(width - 1), y % height);
    let pixel = |x: usize, y: usize| {
        let curl = (velocity(x + 1, y)[1] - velocity(x, y)[1]) - (velocity(x, y + 1)[0] - velocity(x, y)[0]);
        let pale = (255.0 * (1.0 - 0.4 * curl.abs() * channel.diameter() / SPEED)) as u8;
        match curl > 0.0 {
            _ if channel.solid(y).contains(&x) => [90; 3],
            true => [255, pale, pale],
            false => [pale, pale, 255],
        }
    };
    let pixels = (0..width * height).flat_map(|index| pixel(index % width, index / width));
    format!("P6 {width} {height} 255\n").bytes().chain(pixels).collect()
}
