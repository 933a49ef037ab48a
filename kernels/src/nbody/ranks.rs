//! Gravity across MPI ranks. Each holds all the bodies, and computes the fields at its share of them.

use std::hash::{DefaultHasher, Hash, Hasher};

use phasetree::cluster::Cluster;

use super::gravity::{Field, GROUP};
use super::workers::Compute;
use super::{Bodies, Error, Settings, Workers};

/// Every rank must make the same calls of `Simulation::new`, `advance` and `advance_until`. Each then has
/// the bits of a single process, and a flag that stops one rank stops all.
///
/// ```no_run
/// use phasetree_kernels::nbody::{Bodies, Settings, Simulation};
///
/// phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
///     let settings = Settings::default().with_softening(0.05);
///     let mut sphere = Simulation::new(cluster, Bodies::plummer(16_384, 1)?, settings)?;
///     sphere.advance(100)?;
///     if cluster.rank() == 0 {
///         sphere.bodies().save("end.xyz")?;
///     }
///     Ok(())
/// });
/// ```
impl Workers for Cluster {}

impl Compute for Cluster {
    fn agree(&self, bodies: &Bodies, settings: &Settings) -> Result<(), Error> {
        let mut hasher = DefaultHasher::new();
        (bodies.state_hash(), settings.integrator()).hash(&mut hasher);
        let constants = [settings.time_step(), settings.softening(), settings.gravity()];
        bodies.masses.iter().chain(&constants).for_each(|value| value.to_bits().hash(&mut hasher));
        let hashes = self.all_gather(hasher.finish());
        let Some(rank) = hashes.iter().position(|&hash| hash != hashes[0]) else { return Ok(()) };
        Err(Error::invalid(format!(
            "rank {rank} has other bodies or settings than rank 0; give every rank the same"
        )))
    }

    fn fields(&self, bodies: &Bodies, settings: &Settings, fields: &mut [Field]) {
        let share = self.share(fields.len()).grain(GROUP);
        let own = share.range();
        bodies.fields(self.runtime(), settings, own.start, &mut fields[own.clone()]);
        fields.copy_from_slice(&share.all_gather(&fields[own]));
    }

    fn stop(&self, asked: bool) -> bool {
        self.any(asked)
    }
}
