//! `mpirun phasetree nbody`: every rank holds all the bodies, and computes the fields at its share of them.
//!
//! Rank 0 runs the command as a single process does. The others write nothing, and step until it stops them.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use phasetree::cluster::{Cluster, Share};
use phasetree_kernels::nbody::{Bodies, Field, Settings, Simulation, Workers};

use super::{Arguments, count, publish, simulate};
use crate::{interrupt, output};

/// Shares are whole vectors of bodies.
const GRAIN: usize = 8;

struct Ranks<'c> {
    cluster: &'c Cluster,
    share: Share<'c>,
    stopped: Cell<bool>,
}

impl<'c> Ranks<'c> {
    /// Each rank reads the file itself, so this checks that all have found the same.
    fn new(cluster: &'c Cluster, bodies: &Bodies) -> Result<Self> {
        let mut hasher = DefaultHasher::new();
        bodies.state_hash().hash(&mut hasher);
        bodies.masses().iter().for_each(|mass| mass.to_bits().hash(&mut hasher));
        let hashes = cluster.share(cluster.ranks()).grain(1).all_gather(&[hasher.finish()]);
        if hashes[cluster.rank()] != hashes[0] {
            bail!("its bodies differ from rank 0's; give every rank the same file and options");
        }
        Ok(Self {
            cluster,
            share: cluster.share(bodies.masses().len()).grain(GRAIN),
            stopped: Cell::new(false),
        })
    }
}

impl Workers for Ranks<'_> {
    fn fields(&self, bodies: &Bodies, settings: &Settings, fields: &mut [Field]) {
        let own = self.share.range();
        bodies.fields(self.cluster.runtime(), settings, own.start, &mut fields[own.clone()]);
        fields.copy_from_slice(&self.share.all_gather(&fields[own]));
    }

    fn stop(&self, asked: bool) -> bool {
        self.stopped.set(self.cluster.any(asked));
        if self.stopped.get() && self.cluster.rank() == 0 {
            // The signal may have gone to another rank.
            interrupt::flag().store(true, Ordering::Relaxed);
        }
        self.stopped.get()
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    Cluster::run(arguments.observe.builder(&arguments.shared), |cluster| {
        Ok(if cluster.rank() == 0 { lead(cluster, arguments) } else { follow(cluster, arguments) }?)
    });
    Ok(())
}

fn lead(cluster: &Cluster, arguments: &Arguments) -> Result<()> {
    let (bodies, settings) = arguments.setup()?;
    cluster.barrier();
    let ranks = Ranks::new(cluster, &bodies)?;
    cluster.runtime().warnings().iter().for_each(output::warning);
    if !arguments.shared.json {
        output::note(format_args!(
            "{}; the workers are those of rank 0",
            count(cluster.ranks(), "rank", "ranks")
        ));
    }
    let observer = arguments.observe.watch(cluster.runtime(), &arguments.shared)?;
    let mut report = simulate(arguments, bodies, settings, &ranks, cluster.runtime().workers())?;
    if !ranks.stopped.get() {
        cluster.any(true);
    }
    report["ranks"] = cluster.ranks().into();
    publish(arguments, observer, report)
}

fn follow(cluster: &Cluster, arguments: &Arguments) -> Result<()> {
    let stop = interrupt::flag();
    // Rank 0 reads first, so that a bad file gives one message.
    cluster.barrier();
    let (bodies, settings) = arguments.setup()?;
    let ranks = Ranks::new(cluster, &bodies)?;
    // Rank 0 has the same state, so it meets any error too. It reports it, removes its files and ends the job.
    let _ = Simulation::new(&ranks, bodies, settings).and_then(|mut run| run.advance_until(u64::MAX, stop));
    Ok(())
}
