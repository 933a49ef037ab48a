//! Heat spreads over a plate until nothing changes any more.

use std::ops::ControlFlow::{Break, Continue};

use phasetree::{DoubleBuffer, Runtime};
use phasetree_examples::plate::{self, CHECK_EVERY, TOLERANCE, WIDTH};

fn main() -> Result<(), phasetree::Error> {
    let runtime = Runtime::new()?;
    let mut heat = DoubleBuffer::new(plate::cold());

    let outcome = runtime
        .over(&mut heat)
        .rows(WIDTH)
        // A tile reads one row above and below itself.
        .reach(1)
        .step(plate::relax)
        .reduce(f64::max)
        .between(|_, change| if change < TOLERANCE { Break(()) } else { Continue(()) })
        .every(CHECK_EVERY)
        .run_phases(1_000_000);

    // By symmetry the centre tends to a quarter.
    println!("{} phases, centre {}", outcome.phases(), heat[heat.len() / 2]);
    Ok(())
}
