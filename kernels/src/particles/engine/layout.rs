//! The particles in the order of their cells, with their neighbour lists.

use phasetree::{Rows, Runtime, Scratch, Tile};

use super::block::{BLOCK, Block, Lanes, set_vector, vector_in};
use super::grid::Grid;
use super::lists::{FIELDS, Lists};
use super::search::{Search, Workspace};
use super::sort::Sorter;
use crate::VectorPath;
use crate::dynamics::vectors::length_squared;
use crate::particles::System;

/// With fewer blocks in a tile, filling its halo would cost much of what its forces do.
const LEAST_GRAIN: usize = 3;

/// A particle's *slot* is its place in the sorted order. Every array is padded to whole tiles.
#[derive(Debug)]
pub(crate) struct Layout {
    pub(super) grid: Grid,
    /// Blocks in a tile.
    pub(super) grain: usize,
    pub(super) blocks: Vec<Block>,
    /// One for each tile.
    pub(super) lists: Vec<Lists>,
    /// The positions at the last list build, with a spare block so that a vector can be read at any slot.
    pub(super) anchors: [Vec<Lanes>; 3],
    /// The forces at the end of the last closed step.
    pub(super) forces: Vec<[Lanes; 3]>,
    count: usize,
    keys: Vec<Lanes<u64>>,
    spare_blocks: Vec<Block>,
    sorter: Sorter,
    workspaces: Scratch<Workspace>,
}

impl Layout {
    /// The particles of `system` at `positions`, before any sort.
    pub(super) fn new(runtime: &Runtime, system: &System, positions: &[[f64; 3]], grid: Grid) -> Self {
        let count = positions.len();
        // The sort compares each tile with every other, which this holds to four comparisons a particle.
        let grain = count.div_ceil(BLOCK).isqrt().div_ceil(8).max(LEAST_GRAIN);
        let tiles = count.div_ceil(BLOCK * grain);
        let mut keys: Vec<u64> = positions.iter().map(|&position| grid.key(position)).collect();
        keys.sort_unstable();
        let mut blocks = vec![Block::default(); tiles * grain];
        for (index, &position) in positions.iter().enumerate() {
            let (block, lane) = (&mut blocks[index / BLOCK], index % BLOCK);
            set_vector(&mut block.position, lane, position);
            set_vector(&mut block.velocity, lane, system.velocities[index]);
            set_vector(&mut block.image, lane, system.images[index]);
            block.inverse_mass[lane] = system.inertia(system.types[index]).recip();
            block.id[lane] = system.ids[index];
            block.index[lane] = index as u32;
            block.kind[lane] = system.types[index] as u32;
            block.live += 1;
        }
        Self {
            grid,
            grain,
            lists: vec![Lists::default(); tiles],
            anchors: [(); 3].map(|()| vec![[0.0; BLOCK]; blocks.len() + 1]),
            forces: vec![[[0.0; BLOCK]; 3]; blocks.len()],
            count,
            keys: vec![[0; BLOCK]; blocks.len()],
            spare_blocks: vec![Block::default(); blocks.len()],
            sorter: Sorter::new(tiles, grain * BLOCK, &keys),
            workspaces: Scratch::new(runtime, Workspace::default),
            blocks,
        }
    }

    /// Wraps the particles into the box and sorts them. The lists are void until [`list`](Self::list).
    pub(super) fn sort(&mut self, runtime: &Runtime) {
        let Self { grid, grain, blocks, spare_blocks, keys, sorter, .. } = self;
        sorter.sort(runtime, grid, blocks);
        let [xs, ys, zs] = self.anchors.each_mut().map(|along| Rows::new(&mut along[..blocks.len()], *grain));
        let data = (Rows::new(spare_blocks, *grain), Rows::new(keys, *grain), xs, ys, zs);
        runtime.grain(1).named("reorder").phase(data, |tile, (sorted, keys, xs, ys, zs)| {
            let mut entries = sorter.entries_from(tile.index() * *grain * BLOCK);
            let mut anchors = [xs.into_slice(), ys.into_slice(), zs.into_slice()];
            for (place, (block, keys)) in sorted.into_slice().iter_mut().zip(keys.into_slice()).enumerate() {
                block.live = 0;
                for (key, entry) in keys.iter_mut().zip(&mut entries) {
                    *key = entry.key();
                    block.push_from(&blocks[entry.slot() / BLOCK], entry.slot() % BLOCK);
                }
                for (along, position) in anchors.iter_mut().zip(block.position) {
                    along[place] = position;
                }
            }
        });
        std::mem::swap(blocks, spare_blocks);
        sorter.expect(*grain * BLOCK, &keys.as_flattened()[..self.count]);
    }

    /// Builds the neighbour lists of the sorted particles, and calls `visit` with each tile's blocks and their
    /// `companions`.
    pub(super) fn list<C: Send>(
        &mut self,
        runtime: &Runtime,
        path: VectorPath,
        companions: &mut [C],
        visit: impl Fn(&[Block], &mut [C]) + Sync,
    ) {
        let Self { grid, grain, blocks, lists, workspaces, .. } = self;
        let keys = &self.keys.as_flattened()[..self.count];
        let positions = self.anchors.each_ref().map(|along| along.as_flattened());
        let data = (lists, Rows::new(companions, *grain));
        runtime.grain(1).named("neighbours").phase(data, |tile, (lists, companions)| {
            let numbers = tile.index() * *grain..(tile.index() + 1) * *grain;
            let slots = numbers.start * BLOCK..keys.len().min(numbers.end * BLOCK);
            workspaces.with(tile, |workspace| {
                path.run(Search { grid, keys, positions, slots, lists: &mut lists[0], workspace });
            });
            visit(&blocks[numbers], companions.into_slice());
        });
    }

    /// Each particle's block and lane, in the order of the slots.
    fn particles(&self) -> impl Iterator<Item = (&Block, usize)> {
        self.blocks.iter().flat_map(|block| (0..block.live).map(move |lane| (block, lane)))
    }

    /// Copies the state to `system`, in its order.
    pub(crate) fn store(&self, system: &mut System) {
        system.anchors.resize(self.count, [0.0; 3]);
        for (slot, (block, lane)) in self.particles().enumerate() {
            let index = block.index[lane] as usize;
            system.positions[index] = vector_in(&block.position, lane);
            system.velocities[index] = vector_in(&block.velocity, lane);
            system.images[index] = vector_in(&block.image, lane);
            system.anchors[index] = self.anchors.each_ref().map(|along| along.as_flattened()[slot]);
        }
    }

    /// The force on each particle, in the system's order.
    pub(crate) fn forces(&self) -> Vec<[f64; 3]> {
        let mut forces = vec![[0.0; 3]; self.count];
        for (slot, (block, lane)) in self.particles().enumerate() {
            forces[block.index[lane] as usize] = vector_in(&self.forces[slot / BLOCK], lane);
        }
        forces
    }

    /// The id and speed of the fastest particle. A speed that is not a number counts as infinite.
    pub(crate) fn fastest(&self) -> (u64, f64) {
        let speeds = self.particles().map(|(block, lane)| {
            (block.id[lane], length_squared(vector_in(&block.velocity, lane)).sqrt().min(f64::INFINITY))
        });
        speeds.max_by(|a, b| a.1.total_cmp(&b.1).then(b.0.cmp(&a.0))).unwrap_or_default()
    }

    /// Folds `visit` over every listed pair, in both orders, tile by tile.
    pub(crate) fn fold_pairs<R: Send>(
        &self,
        runtime: &Runtime,
        start: impl Fn() -> R + Sync,
        visit: impl Fn(&mut R, ListedPair) + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        let each_tile = |tile: Tile, lists: &[Lists]| {
            let (lists, mut result) = (&lists[0], start());
            let mut halo = vec![(0, 0, [0.0; 3]); lists.halo_length() / FIELDS];
            for window in &lists.windows {
                for slot in window.slots.clone() {
                    let (block, lane) = (&self.blocks[slot / BLOCK], slot % BLOCK);
                    let offset = [0, 1, 2].map(|axis| block.position[axis][lane] - window.origin[axis]);
                    halo[window.place_of(slot) / FIELDS] = (block.id[lane], block.kind[lane], offset);
                }
            }
            for (number, block) in self.blocks[tile.index() * self.grain..][..self.grain].iter().enumerate() {
                for lane in 0..block.live {
                    let list = lists.of_block(number);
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
        runtime.grain(1).named("pairs").phase_reduce(&self.lists, each_tile, merge)
    }
}

/// Two particles in a neighbour list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ListedPair {
    pub(crate) ids: [u64; 2],
    pub(crate) types: [u32; 2],
    pub(crate) distance_squared: f64,
}
