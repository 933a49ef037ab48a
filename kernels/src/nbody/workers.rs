//! Who computes a simulation's fields.

use phasetree::Runtime;

use super::gravity::Field;
use super::{Bodies, Error, Settings};

/// What a [`Simulation`](super::Simulation) runs on: a [`Runtime`] or, with the feature `mpi`, a
/// `phasetree::cluster::Cluster`. No other type can implement it.
#[expect(private_bounds, reason = "it seals the trait, and keeps its methods from users")]
pub trait Workers: Compute {}

pub(super) trait Compute {
    /// Checks that every process starts from the same state.
    fn agree(&self, _: &Bodies, _: &Settings) -> Result<(), Error> {
        Ok(())
    }

    /// Computes the field at every body.
    fn fields(&self, bodies: &Bodies, settings: &Settings, fields: &mut [Field]);

    /// Whether to stop before the next step, given whether this process was `asked` to.
    fn stop(&self, asked: bool) -> bool {
        asked
    }
}

impl Workers for Runtime {}

impl Compute for Runtime {
    fn fields(&self, bodies: &Bodies, settings: &Settings, fields: &mut [Field]) {
        bodies.fields(self, settings, 0, fields);
    }
}
