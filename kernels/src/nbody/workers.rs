//! Who computes a simulation's fields.

use phasetree::Runtime;

use super::{Bodies, Field, Settings};

/// What a [`Simulation`](super::Simulation) runs on. It comes for [`Runtime`].
///
/// Implement it to share the work among processes that each hold the whole simulation: each computes a range
/// with [`Bodies::fields`], and they exchange the results.
pub trait Workers {
    /// Computes the field at every body.
    fn fields(&self, bodies: &Bodies, settings: &Settings, fields: &mut [Field]);

    /// Whether to stop before the next step, given whether this process was `asked` to.
    fn stop(&self, asked: bool) -> bool {
        asked
    }
}

impl Workers for Runtime {
    fn fields(&self, bodies: &Bodies, settings: &Settings, fields: &mut [Field]) {
        bodies.fields(self, settings, 0, fields);
    }
}
