//! Reading the sorted particles back: as a system, as a hash, and pair by pair. All ranks take part.

use phasetree::Tile;

use super::block::{BLOCK, Lanes, Packed, ParticleBlock, vector_in};
use super::layout::Layout;
use super::lists::{FIELDS, Lists};
use super::ranks::Ranks;
use crate::dynamics::vectors::{StateHasher, length_squared};
use crate::particles::System;

/// Particles go to rank 0 in rounds of so many, which bounds the memory of the messages.
const ROUND: usize = 1 << 16;

/// Two particles in a neighbour list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ListedPair {
    pub(crate) ids: [u64; 2],
    pub(crate) types: [u32; 2],
    pub(crate) distance_squared: f64,
}

impl Layout {
    /// The block and lane of each of this rank's particles, in order.
    fn particles(&self) -> impl Iterator<Item = (&ParticleBlock, usize)> {
        self.blocks.iter().flat_map(|block| (0..block.live).map(move |lane| (block, lane)))
    }

    /// Copies every particle to the `system` of rank 0, in its order.
    pub(crate) fn store(&self, ranks: Ranks<'_>, system: &mut System) {
        if ranks.own == 0 {
            system.resize(self.tiling.particles);
        }
        let mut put = |block: &ParticleBlock, lane: usize, anchor: [f64; 3]| {
            let index = block.index[lane] as usize;
            (system.ids[index], system.types[index]) = (block.id[lane], block.kind[lane] as usize);
            system.positions[index] = vector_in(&block.position, lane);
            system.velocities[index] = vector_in(&block.velocity, lane);
            system.images[index] = vector_in(&block.image, lane);
            system.anchors[index] = anchor;
        };
        let anchor = |slot: usize| self.anchors.each_ref().map(|along| along[slot]);
        let mut own = self.particles().zip((self.ghosts.before * BLOCK..).map(anchor));
        if ranks.own == 0 {
            own.by_ref().for_each(|((block, lane), anchor)| put(block, lane, anchor));
        }
        // No rank has more particles than the first.
        let rounds = if ranks.count > 1 { self.tiling.slots_of(0).len().div_ceil(ROUND) } else { 0 };
        let mut arrival = ParticleBlock::default();
        for _ in 0..rounds {
            let round = own.by_ref().take(ROUND).map(|((block, lane), anchor)| (block.pack(lane), anchor));
            let (particles, anchors): (Vec<Packed>, Vec<[f64; 3]>) = round.unzip();
            for (particle, anchor) in ranks.gather(particles).zip(ranks.gather(anchors)) {
                arrival.live = 0;
                arrival.push_packed(particle);
                put(&arrival, 0, anchor);
            }
        }
    }

    /// The hash of the whole system, which no rank needs to hold for it.
    pub(crate) fn state_hash(&self, ranks: Ranks<'_>) -> u64 {
        let mut order: Vec<(u32, u32)> =
            self.particles().zip(0..).map(|((block, lane), slot)| (block.index[lane], slot)).collect();
        order.sort_unstable();
        let mut hasher = StateHasher::new();
        let quantities: [fn(&ParticleBlock) -> &[Lanes; 3]; 2] =
            [|block| &block.position, |block| &block.velocity];
        for quantity in quantities {
            let mut rest = &order[..];
            for first in (0..self.tiling.particles).step_by(ROUND) {
                let own;
                (own, rest) =
                    rest.split_at(rest.partition_point(|&(index, _)| (index as usize) < first + ROUND));
                let record = |&(index, slot): &(u32, u32)| {
                    let [x, y, z] =
                        vector_in(quantity(&self.blocks[slot as usize / BLOCK]), slot as usize % BLOCK);
                    [x, y, z, index.into()]
                };
                let mut vectors = vec![[0.0; 3]; ROUND.min(self.tiling.particles - first)];
                for [x, y, z, index] in ranks.gather(own.iter().map(record).collect()) {
                    vectors[index as usize - first] = [x, y, z];
                }
                hasher.add(&vectors);
            }
        }
        ranks.all_gather(hasher.finish())[0]
    }

    /// The force on each particle of a single process, in the system's order.
    pub(crate) fn forces(&self) -> Vec<[f64; 3]> {
        let mut forces = vec![[0.0; 3]; self.tiling.particles];
        for (slot, (block, lane)) in self.particles().enumerate() {
            forces[block.index[lane] as usize] = vector_in(&self.forces[slot / BLOCK], lane);
        }
        forces
    }

    pub(crate) fn are_forces_finite(&self, ranks: Ranks<'_>) -> bool {
        !ranks.any(!self.forces.as_flattened().as_flattened().iter().all(|force| force.is_finite()))
    }

    /// The id and speed of the fastest particle. A speed that is not a number counts as infinite.
    pub(crate) fn fastest(&self, ranks: Ranks<'_>) -> (u64, f64) {
        // The bits of a speed rise with it, and of equal speeds the lowest id wins.
        let key = |(block, lane): (&ParticleBlock, usize)| {
            [
                length_squared(vector_in(&block.velocity, lane)).sqrt().min(f64::INFINITY).to_bits(),
                !block.id[lane],
            ]
        };
        let own = self.particles().map(key).max().unwrap_or_default();
        let [speed, id] = ranks.all_gather(own).into_iter().max().unwrap_or(own);
        (!id, f64::from_bits(speed))
    }

    /// Folds `visit` over each pair that this rank lists, tile by tile. All ranks together list each in both orders.
    pub(crate) fn fold_pairs<R: Send>(
        &self,
        ranks: Ranks<'_>,
        start: impl Fn() -> R + Sync,
        visit: impl Fn(&mut R, ListedPair) + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        let pack =
            |number: usize| -> Lanes<Packed> { std::array::from_fn(|lane| self.blocks[number].pack(lane)) };
        let unpack = |particles: Lanes<Packed>| {
            let mut block = ParticleBlock::default();
            particles.into_iter().for_each(|particle| block.push_packed(particle));
            block
        };
        let ghosts: Vec<ParticleBlock> =
            self.ghosts.fetch(ranks, pack).into_iter().flatten().map(unpack).collect();
        let own = self.own_blocks();
        let block_at = |number: usize| match number {
            _ if number < own.start => &ghosts[number],
            _ if number < own.end => &self.blocks[number - own.start],
            _ => &ghosts[number - own.len()],
        };
        let each_tile = |tile: Tile, lists: &[Lists]| {
            let (lists, grain, mut result) = (&lists[0], self.tiling.grain, start());
            let mut halo = vec![(0, 0, [0.0; 3]); lists.halo_length() / FIELDS];
            for window in &lists.windows {
                for slot in window.slots.clone() {
                    let (block, lane) = (block_at(slot / BLOCK), slot % BLOCK);
                    let offset = [0, 1, 2].map(|axis| block.position[axis][lane] - window.origin[axis]);
                    halo[window.place_of(slot) / FIELDS] = (block.id[lane], block.kind[lane], offset);
                }
            }
            for (number, block) in self.blocks[tile.index() * grain..][..grain].iter().enumerate() {
                for lane in 0..block.live {
                    let list = lists.of_block(self.rooms.of_tile(tile.index()), number);
                    let (id, kind, [x, y, z]) = halo[list.own[lane] as usize / FIELDS];
                    list.of_lane(lane).for_each(|place| {
                        let (other_id, other_kind, other) = halo[place / FIELDS];
                        let distance_squared = length_squared([x - other[0], y - other[1], z - other[2]]);
                        visit(
                            &mut result,
                            ListedPair { ids: [id, other_id], types: [kind, other_kind], distance_squared },
                        );
                    });
                }
            }
            result
        };
        if self.lists.is_empty() {
            return start();
        }
        ranks.runtime.grain(1).named("pairs").phase_par_reduce(&self.lists, each_tile, merge)
    }
}
