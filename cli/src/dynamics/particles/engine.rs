//! What the command needs of a simulation of particles, in one process or across ranks.

use std::sync::atomic::AtomicBool;

use phasetree_kernels::particles::{Energies, Error, RadialDistribution, Simulation, System};

pub(super) trait Engine {
    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64, Error>;

    /// The step and the time.
    fn clock(&self) -> (u64, f64);

    fn energies(&self) -> Energies;

    fn list_builds(&self) -> u64;

    fn system(&mut self) -> &System;

    fn state_hash(&self) -> u64;

    /// Adds the present step to the `average`, or starts one.
    fn sample_radial(&self, average: &mut Option<RadialDistribution>);
}

impl Engine for Simulation<'_> {
    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64, Error> {
        self.advance_until(steps, stop)
    }

    fn clock(&self) -> (u64, f64) {
        (self.step(), self.time())
    }

    fn energies(&self) -> Energies {
        self.energies()
    }

    fn list_builds(&self) -> u64 {
        self.list_builds()
    }

    fn system(&mut self) -> &System {
        self.system()
    }

    fn state_hash(&self) -> u64 {
        self.state_hash()
    }

    fn sample_radial(&self, average: &mut Option<RadialDistribution>) {
        match average {
            Some(average) => average.add(self),
            None => *average = Some(RadialDistribution::of(self)),
        }
    }
}
