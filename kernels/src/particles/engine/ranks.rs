//! The processes that share a simulation: one, or the ranks of an MPI job.

use std::ops::Range;

use bytemuck::Pod;
use phasetree::Runtime;
#[cfg(feature = "mpi")]
use phasetree::cluster::Cluster;

use super::block::BLOCK;
use crate::dynamics::Error;

/// With fewer blocks in a tile, filling its halo would cost much of what its forces do.
const LEAST_GRAIN: usize = 3;

/// This process's runtime, and its way to the other ranks. Every rank must make the same calls.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ranks<'a> {
    pub(crate) runtime: &'a Runtime,
    #[cfg(feature = "mpi")]
    cluster: Option<&'a Cluster>,
    pub(crate) own: usize,
    pub(crate) count: usize,
}

impl<'a> Ranks<'a> {
    pub(crate) fn alone(runtime: &'a Runtime) -> Self {
        Self {
            runtime,
            #[cfg(feature = "mpi")]
            cluster: None,
            own: 0,
            count: 1,
        }
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn of(cluster: &'a Cluster) -> Self {
        Self {
            runtime: cluster.runtime(),
            cluster: Some(cluster),
            own: cluster.rank(),
            count: cluster.ranks(),
        }
    }

    /// Each rank's `value`.
    pub(crate) fn all_gather<T: Pod>(self, value: T) -> Vec<T> {
        #[cfg(feature = "mpi")]
        if let Some(cluster) = self.cluster {
            return cluster.all_gather(value);
        }
        vec![value]
    }

    /// Whether `flag` is set on any rank.
    pub(crate) fn any(self, flag: bool) -> bool {
        if self.count == 1 { flag } else { self.all_gather(u8::from(flag)).contains(&1) }
    }

    /// The `result` of taking memory, or an error on every rank if that has failed on any.
    pub(crate) fn all_succeed<T>(self, result: Result<T, Error>) -> Result<T, Error> {
        let failed = self.all_gather(u8::from(result.is_err())).iter().position(|&failed| failed != 0);
        match failed {
            Some(rank) if result.is_ok() => {
                Err(Error::invalid(format!("rank {rank} has too little memory for its particles")))
            }
            _ => result,
        }
    }

    /// Sends each rank its part of `outgoing`, and returns what each has sent.
    pub(crate) fn all_to_all<T: Pod>(self, outgoing: Vec<Vec<T>>) -> Vec<Vec<T>> {
        #[cfg(feature = "mpi")]
        if let Some(cluster) = self.cluster {
            return cluster.all_to_all(&outgoing);
        }
        outgoing
    }

    /// All ranks' `values`, end to end.
    pub(crate) fn concatenate<T: Pod>(self, values: Vec<T>) -> Vec<T> {
        self.all_to_all(vec![values; self.count]).concat()
    }

    /// On rank 0, all ranks' `values`; on the others, nothing.
    pub(crate) fn gather<T: Pod>(self, values: Vec<T>) -> impl Iterator<Item = T> {
        let mut outgoing = vec![Vec::new(); self.count];
        outgoing[0] = values;
        self.all_to_all(outgoing).into_iter().flatten()
    }

    /// Fills `incoming` from the other ranks' `outgoing` while `work` runs. Its tiles should call its argument.
    #[cfg_attr(
        not(feature = "mpi"),
        expect(unused_variables, reason = "one process has nothing to exchange")
    )]
    pub(super) fn exchange<T: Pod, R>(
        self,
        outgoing: &[Vec<T>],
        incoming: &mut [Vec<T>],
        work: impl FnOnce(&(dyn Fn() + Sync)) -> R,
    ) -> R {
        #[cfg(feature = "mpi")]
        if let Some(cluster) = self.cluster {
            return cluster.exchange(outgoing, incoming, |transfers| work(&|| transfers.poll()));
        }
        work(&|| {})
    }

    /// The sum of all ranks' `terms`, added one by one as a single process would.
    #[cfg(feature = "mpi")]
    pub(crate) fn sum_in_order(self, terms: &mut dyn Iterator<Item = f64>) -> f64 {
        (0..self.count).fold(-0.0, |sum, rank| {
            let next = if rank == self.own { (&mut *terms).fold(sum, |sum, term| sum + term) } else { 0.0 };
            self.all_gather(next)[rank]
        })
    }
}

/// How the sorted particles are cut into tiles, which depends on their number alone, and the tiles among the ranks.
///
/// Each rank has a run of tiles, and so a slab of space that holds its share of the particles. With fewer tiles
/// than ranks, the last ranks are idle.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tiling {
    pub(crate) particles: usize,
    /// Blocks in a tile.
    pub(super) grain: usize,
    tiles: usize,
    ranks: usize,
}

impl Tiling {
    pub(crate) fn new(particles: usize, ranks: usize) -> Self {
        // The sort compares each tile with every other, which this holds to four comparisons a particle.
        let grain = particles.div_ceil(BLOCK).isqrt().div_ceil(8).max(LEAST_GRAIN);
        Self { particles, grain, tiles: particles.div_ceil(BLOCK * grain), ranks }
    }

    pub(super) fn slots_a_tile(&self) -> usize {
        self.grain * BLOCK
    }

    pub(super) fn busy_ranks(&self) -> usize {
        self.ranks.min(self.tiles)
    }

    pub(super) fn tiles_of(&self, rank: usize) -> Range<usize> {
        let edge = |rank: usize| rank * (self.tiles / self.ranks) + rank.min(self.tiles % self.ranks);
        edge(rank)..edge(rank + 1)
    }

    /// The places in the sorted order of the particles of `rank`.
    pub(crate) fn slots_of(&self, rank: usize) -> Range<usize> {
        let (tiles, edge) =
            (self.tiles_of(rank), |tile: usize| self.particles.min(tile * self.slots_a_tile()));
        edge(tiles.start)..edge(tiles.end)
    }
}
