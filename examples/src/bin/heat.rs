//! Heat spreads over a plate until nothing changes any more.

use std::ops::ControlFlow::{Break, Continue};

use phasetree::{DoubleBuffer, Runtime};
use phasetree_examples::plate::{self, TOLERANCE, WIDTH};

fn main() -> Result<(), phasetree::Error> {
    let runtime = Runtime::new()?;
    let mut heat = DoubleBuffer::new(plate::cold());

    let outcome = runtime
        .grain(4 * WIDTH)
        .over(&mut heat)
        .step(|tile, previous, next| plate::relax(tile.range(), previous, next))
        .reduce(f64::max)
        .between(|_, change| if change < TOLERANCE { Break(()) } else { Continue(()) })
        .run_phases(1_000_000);

    // By symmetry the centre tends to a quarter.
    println!("{} phases, centre {}", outcome.phases(), heat[heat.len() / 2]);
    Ok(())
}
