//! `mpirun phasetree particles`.
//!
//! Rank 0 runs the command as a single process does. The others write nothing, and make the calls that it announces.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use phasetree::cluster::Cluster;
use phasetree_kernels::particles::{Distributed, Energies, Error, RadialDistribution, Settings, System};

use super::engine::Engine;
use super::setup::Origin;
use super::{ParticleArguments, simulate};
use crate::dynamics::run::{announce_ranks, publish};
use crate::{interrupt, output};

const ADVANCE: u64 = 1;
const GATHER: u64 = 2;
const HASH: u64 = 3;
const SAMPLE: u64 = 4;
const END: u64 = 0;

pub(super) fn run(arguments: &ParticleArguments) -> Result<()> {
    Cluster::run(arguments.common.observe.builder(&arguments.common.shared), |cluster| {
        Ok(if cluster.rank() == 0 { lead(cluster, arguments) } else { follow(cluster, arguments) }?)
    });
    Ok(())
}

/// Rank 0's `call` and `steps`, on every rank.
fn announce(cluster: &Cluster, call: u64, steps: u64) -> [u64; 2] {
    cluster.all_gather([call, steps])[0]
}

fn start(cluster: &Cluster, origin: Origin, settings: Settings) -> Result<Distributed<'_>, Error> {
    match origin {
        Origin::File(system) => Distributed::new(cluster, system, settings),
        Origin::Crystal { cell, copies, temperature, seed } => {
            Distributed::replicate(cluster, cell, copies, temperature, seed, settings)
        }
    }
}

fn lead(cluster: &Cluster, arguments: &ParticleArguments) -> Result<()> {
    let (common, (origin, settings)) = (&arguments.common, arguments.setup()?);
    cluster.barrier();
    announce_ranks(cluster, common);
    let observer = common.observe.watch(cluster.runtime(), &common.shared)?;
    let start = |origin| Ok(Leader { cluster, simulation: start(cluster, origin, settings)? });
    let mut report = simulate(arguments, origin, settings, cluster.runtime().workers(), start)?;
    announce(cluster, END, 0);
    report["ranks"] = cluster.ranks().into();
    publish(common, observer, report)
}

fn follow(cluster: &Cluster, arguments: &ParticleArguments) -> Result<()> {
    let stop = interrupt::flag();
    output::silence();
    // Rank 0 reads first, so that a bad file gives one message.
    cluster.barrier();
    let (origin, settings) = arguments.setup()?;
    // Rank 0 meets any error too. It reports it and ends the job.
    let Ok(mut simulation) = start(cluster, origin, settings) else { return Ok(()) };
    loop {
        match announce(cluster, END, 0) {
            // If the run blows up, rank 0 reports it and ends the job.
            [ADVANCE, steps] => _ = simulation.advance_until(steps, stop),
            [GATHER, _] => _ = simulation.gather(),
            [HASH, _] => _ = simulation.state_hash(),
            [SAMPLE, _] => simulation.sample_radial(&mut None),
            _ => return Ok(()),
        }
    }
}

struct Leader<'c> {
    cluster: &'c Cluster,
    simulation: Distributed<'c>,
}

impl Engine for Leader<'_> {
    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64, Error> {
        announce(self.cluster, ADVANCE, steps);
        let finished = self.simulation.advance_until(steps, stop)?;
        // The signal may have gone to another rank.
        stop.fetch_or(finished < steps, Ordering::Relaxed);
        Ok(finished)
    }

    fn clock(&self) -> (u64, f64) {
        (self.simulation.step(), self.simulation.time())
    }

    fn energies(&self) -> Energies {
        self.simulation.energies()
    }

    fn list_builds(&self) -> u64 {
        self.simulation.list_builds()
    }

    fn system(&mut self) -> &System {
        announce(self.cluster, GATHER, 0);
        self.simulation.gather().expect("this is rank 0")
    }

    fn state_hash(&self) -> u64 {
        announce(self.cluster, HASH, 0);
        self.simulation.state_hash()
    }

    fn sample_radial(&self, average: &mut Option<RadialDistribution>) {
        announce(self.cluster, SAMPLE, 0);
        self.simulation.sample_radial(average);
    }
}
