//! What the loop that runs and records a simulation needs of it.

use std::io::{self, Write};
use std::sync::atomic::AtomicBool;

use anyhow::Result;

use super::animation::Scene;

/// A quantity that is recorded.
#[derive(Clone, Copy, Debug)]
pub(super) struct Column {
    pub(super) name: &'static str,
    pub(super) unit: Option<&'static str>,
}

impl Column {
    /// `time`, or with a unit `time (ps)`.
    pub(super) fn label(self) -> String {
        self.unit.map_or_else(|| self.name.into(), |unit| format!("{} ({unit})", self.name))
    }
}

pub(super) trait Dynamics {
    /// The time, and then [`row`](Self::row)'s values, which start with the potential, kinetic and total energy.
    fn columns(&self) -> Vec<Column>;

    fn particles(&self) -> usize;

    /// The name of the units.
    fn units(&self) -> &'static str {
        "lj"
    }

    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64>;

    /// The step and the time, with those of any earlier run.
    fn clock(&self) -> (u64, f64);

    fn row(&self) -> Vec<f64>;

    fn write_frame(&mut self, file: &mut impl Write) -> io::Result<()>;

    fn write_state(&mut self, file: &mut impl Write, as_lammps_data: bool) -> io::Result<()>;

    fn scene(&mut self) -> Scene;

    /// Called at each frame in the second half of the run.
    fn sample(&mut self) {}

    /// Whether [`sample`](Self::sample) is of any use.
    fn wants_samples(&self) -> bool {
        false
    }
}
