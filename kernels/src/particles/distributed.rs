//! Lennard-Jones dynamics across the ranks of an MPI job.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::AtomicBool;

use phasetree::cluster::Cluster;

use super::checks::prepare;
use super::engine::{Ranks, Tiling};
use super::run::{Run, run_methods};
use super::system::MOST_PARTICLES;
use super::{Energies, Error, RadialDistribution, Settings, System};
use crate::VectorPath;

/// A [`Simulation`](super::Simulation) whose space is shared out among the ranks of a cluster. Needs the feature `mpi`.
///
/// Each rank holds an equal share of the particles, in a slab that follows them. The results have the bits of a
/// single process, at any number of ranks and workers.
///
/// A method marked *collective* must be called by every rank, in the same order and with the same arguments.
///
/// ```no_run
/// use phasetree_kernels::particles::{Distributed, Settings, System};
///
/// phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
///     let cell = System::fcc([1; 3], 0.8442)?;
///     let mut melt = Distributed::replicate(cluster, cell, [100; 3], 1.44, 1, Settings::default())?;
///     melt.advance(1000)?;
///     if let Some(system) = melt.gather() {
///         system.save("end.xyz")?;
///     }
///     Ok(())
/// });
/// ```
#[derive(Debug)]
pub struct Distributed<'c> {
    ranks: Ranks<'c>,
    run: Run,
}

impl<'c> Distributed<'c> {
    /// Takes this rank's share of `system`, which every rank has whole, and computes the forces. *Collective.*
    ///
    /// # Errors
    /// As [`Simulation::new`](super::Simulation::new), or if the ranks have different systems or settings.
    pub fn new(cluster: &'c Cluster, system: System, settings: Settings) -> Result<Self, Error> {
        let ranks = Ranks::of(cluster);
        agree(ranks, &system, settings, ())?;
        Ok(Self { ranks, run: Run::new(ranks, system, settings)? })
    }

    /// Starts from [`cell.replicate(copies)`](System::replicate) after [`set_temperature`](System::set_temperature).
    /// Each rank makes only its own share of the particles. *Collective.*
    ///
    /// # Errors
    /// As those and [`new`](Self::new).
    pub fn replicate(
        cluster: &'c Cluster,
        mut cell: System,
        copies: [usize; 3],
        temperature: f64,
        seed: u64,
        settings: Settings,
    ) -> Result<Self, Error> {
        let ranks = Ranks::of(cluster);
        agree(ranks, &cell, settings, (copies, temperature.to_bits(), seed))?;
        let total = cell.replica_count(copies)?;
        if total > MOST_PARTICLES {
            return Err(Error::invalid(format!(
                "a system has at most {MOST_PARTICLES} particles; use fewer cells"
            )));
        }
        let cells = total / cell.ids.len();
        let populations: Vec<usize> =
            cell.type_populations().into_iter().map(|count| count * cells).collect();
        let indices = Tiling::new(total, ranks.count).slots_of(ranks.own);
        let mut part = ranks.all_succeed(cell.replica_part(copies, indices.clone()))?;
        let potential = Run::checked_potential(ranks, &part, &populations, &settings)?;
        // What holds for the cell holds for its copies.
        prepare(&mut cell, potential.skin)?;
        part.draw_velocities(temperature, seed, total, |terms| ranks.sum_in_order(terms))?;
        Ok(Self { ranks, run: Run::start(ranks, (part, indices.start), populations, potential, settings)? })
    }

    run_methods!("*Collective,* with the same result on every rank.");

    /// On rank 0, the present state of the whole system; on the others, `None`. *Collective.*
    pub fn gather(&mut self) -> Option<&System> {
        Some(self.run.gather(self.ranks)).filter(|_| self.ranks.own == 0)
    }

    /// Adds the present step to the `average`, or starts one. *Collective.*
    pub fn sample_radial(&self, average: &mut Option<RadialDistribution>) {
        average.get_or_insert_with(|| RadialDistribution::empty(&self.run)).sample(self.ranks, &self.run);
    }

    fn ranks(&self) -> Ranks<'_> {
        self.ranks
    }

    fn run_mut(&mut self) -> (&mut Run, Ranks<'_>) {
        (&mut self.run, self.ranks)
    }
}

/// Checks that every rank has the same `system`, `settings` and `more`.
fn agree(ranks: Ranks<'_>, system: &System, settings: Settings, more: impl Hash) -> Result<(), Error> {
    // The paths with fused multiply-add share their bits, so ranks may differ in those.
    let is_portable = settings.vector_path().name() == "portable";
    let portable = VectorPath::available().last().unwrap_or(settings.vector_path());
    let model =
        (settings.with_vector_path(portable), system.bounds, system.units, &system.species, &system.pairs);
    let mut hasher = DefaultHasher::new();
    (format!("{model:?}"), is_portable, system.state_hash(), system.step, &system.ids, &system.types, more)
        .hash(&mut hasher);
    let hashes = ranks.all_gather(hasher.finish());
    let Some(rank) = hashes.iter().position(|&hash| hash != hashes[0]) else { return Ok(()) };
    Err(Error::invalid(format!(
        "rank {rank} has other particles or settings than rank 0; give every rank the same"
    )))
}
