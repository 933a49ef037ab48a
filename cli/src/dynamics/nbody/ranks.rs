//! `mpirun phasetree nbody`.
//!
//! Rank 0 runs the command as a single process does. The others write nothing, and run the steps that it announces.

use anyhow::Result;
use phasetree::cluster::Cluster;
use phasetree_kernels::nbody::Simulation;

use super::{BodyArguments, simulate};
use crate::dynamics::run::{announce_ranks, publish};
use crate::interrupt;

pub(super) fn run(arguments: &BodyArguments) -> Result<()> {
    Cluster::run(arguments.common.observe.builder(&arguments.common.shared), |cluster| {
        Ok(if cluster.rank() == 0 { lead(cluster, arguments) } else { follow(cluster, arguments) }?)
    });
    Ok(())
}

/// Rank 0's `steps`, on every rank. Zero ends the run.
fn announce(cluster: &Cluster, steps: u64) -> u64 {
    cluster.all_gather(steps)[0]
}

fn lead(cluster: &Cluster, arguments: &BodyArguments) -> Result<()> {
    let (bodies, settings) = arguments.setup()?;
    arguments.check(&bodies)?;
    cluster.barrier();
    announce_ranks(cluster, &arguments.common);
    let observer = arguments.common.observe.watch(cluster.runtime(), &arguments.common.shared)?;
    let workers = cluster.runtime().workers();
    let mut report =
        simulate(arguments, (bodies, settings), cluster, workers, &|steps| _ = announce(cluster, steps))?;
    announce(cluster, 0);
    report["ranks"] = cluster.ranks().into();
    publish(&arguments.common, observer, report)
}

fn follow(cluster: &Cluster, arguments: &BodyArguments) -> Result<()> {
    let stop = interrupt::flag();
    // Rank 0 reads first, so that a bad file gives one message.
    cluster.barrier();
    let (bodies, settings) = arguments.setup()?;
    // Rank 0 meets any error too. It reports it, removes its files and ends the job.
    let _ = Simulation::new(cluster, bodies, settings).and_then(|mut simulation| {
        while let steps @ 1.. = announce(cluster, 0) {
            simulation.advance_until(steps, stop)?;
        }
        Ok(())
    });
    Ok(())
}
