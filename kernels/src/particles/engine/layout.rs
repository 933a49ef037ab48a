//! The particles in the order of their cells, with their neighbour lists.

use std::ops::Range;

use phasetree::{Rows, Runtime, Scratch};

use super::block::{BLOCK, Lanes, ParticleBlock, set_vector};
use super::ghosts::Ghosts;
use super::grid::Grid;
use super::lists::{Lists, Order, Rooms};
use super::ranks::{Ranks, Tiling};
use super::search::{Search, Sorted, Workspace};
use super::sort::Sorter;
use crate::VectorPath;
use crate::aligned::Aligned;
use crate::particles::System;

/// This rank's particles. A particle's *slot* is its place in the sorted order of these and their ghosts.
/// Every array is padded to whole tiles.
#[derive(Debug)]
pub(crate) struct Layout {
    pub(super) grid: Grid,
    pub(super) tiling: Tiling,
    pub(super) ghosts: Ghosts,
    pub(super) blocks: Vec<ParticleBlock>,
    /// One for each tile.
    pub(super) lists: Vec<Lists>,
    pub(super) rooms: Rooms,
    /// A run of tiles that read no ghost.
    pub(super) interior: Range<usize>,
    /// The positions at the last list build, with those of the ghosts, and with a spare block so that a vector can be
    /// read at any slot.
    pub(super) anchors: [Aligned<f64>; 3],
    /// The forces at the end of the last closed step.
    pub(super) forces: Vec<[Lanes; 3]>,
    /// The keys of the anchors. A lane without a particle has the highest.
    keys: Vec<Lanes<u64>>,
    spare_blocks: Vec<ParticleBlock>,
    sorter: Sorter,
    workspaces: Scratch<Workspace>,
}

impl Layout {
    /// This rank's share of the particles, before any sort: at their anchors, if they have any. `system` has the
    /// particles from number `first_index` on.
    pub(super) fn new(
        ranks: Ranks<'_>,
        tiling: Tiling,
        system: &System,
        first_index: usize,
        grid: Grid,
    ) -> Self {
        let positions = if system.anchors.is_empty() { &system.positions } else { &system.anchors };
        let (tiles, indices) = (tiling.tiles_of(ranks.own).len(), tiling.slots_of(ranks.own));
        let mut blocks = vec![ParticleBlock::default(); tiles * tiling.grain];
        let mut keys = Vec::with_capacity(indices.len());
        for (slot, index) in indices.enumerate() {
            let (block, lane, place) = (&mut blocks[slot / BLOCK], slot % BLOCK, index - first_index);
            set_vector(&mut block.position, lane, positions[place]);
            set_vector(&mut block.velocity, lane, system.velocities[place]);
            set_vector(&mut block.image, lane, system.images[place]);
            block.inverse_mass[lane] = system.inertia(system.types[place]).recip();
            block.id[lane] = system.ids[place];
            block.index[lane] = index as u32;
            block.kind[lane] = system.types[place] as u32;
            block.live += 1;
            keys.push(grid.key(positions[place]));
        }
        Self {
            rooms: Rooms::new(
                tiles,
                tiling.grain,
                grid.bounds.neighbours_within(grid.reach, tiling.particles),
            ),
            grid,
            tiling,
            ghosts: Ghosts::default(),
            lists: vec![Lists::default(); tiles],
            interior: 0..tiles,
            anchors: [(); 3].map(|()| Aligned::zeroed((blocks.len() + 1) * BLOCK)),
            forces: vec![[[0.0; BLOCK]; 3]; blocks.len()],
            keys: vec![[0; BLOCK]; blocks.len()],
            spare_blocks: Vec::new(),
            sorter: Sorter::new(ranks, tiling, keys),
            workspaces: Scratch::new(ranks.runtime, Workspace::default),
            blocks,
        }
    }

    /// The numbers of this rank's own blocks, among those with its ghosts.
    pub(super) fn own_blocks(&self) -> Range<usize> {
        self.ghosts.before..self.ghosts.before + self.lists.len() * self.tiling.grain
    }

    /// How many blocks there are with the ghosts.
    pub(super) fn block_count(&self) -> usize {
        self.keys.len()
    }

    /// Wraps the particles into the box, sorts them and renews the ghosts. The lists are void until
    /// [`list`](Self::list).
    pub(super) fn sort(&mut self, ranks: Ranks<'_>, path: VectorPath) {
        self.sorter.sort(ranks, &self.grid, &mut self.blocks);
        if !self.lists.is_empty() {
            self.reorder(ranks.runtime, path);
        }
        let own = self.own_blocks();
        let keys = &self.keys[own.clone()].as_flattened()[..self.tiling.slots_of(ranks.own).len()];
        let spans = ranks.all_gather([keys.first(), keys.last()].map(|key| key.copied().unwrap_or_default()));
        let spans = &spans[..self.tiling.busy_ranks()];
        self.sorter.expect(ranks, spans.iter().map(|&[first, _]| first));
        if ranks.count > 1 {
            self.ghosts.plan(ranks, &self.grid, keys, spans);
            self.ghosts.renew(ranks, own.len(), &mut self.keys, &mut self.anchors);
        }
    }

    fn reorder(&mut self, runtime: &Runtime, path: VectorPath) {
        let (own, grain) = (self.own_blocks(), self.tiling.grain);
        let Self { blocks, spare_blocks, keys, sorter, .. } = self;
        spare_blocks.resize(own.len(), ParticleBlock::default());
        let [xs, ys, zs] =
            self.anchors.each_mut().map(|along| Rows::new(&mut along.as_chunks_mut().0[own.clone()], grain));
        let (buckets, limits) = sorter.sorted_with_limits();
        let data = (Rows::new(spare_blocks, grain), Rows::new(&mut keys[own], grain), (xs, ys, zs), limits);
        runtime.grain(1).named("reorder").phase(data, |tile, (sorted, keys, (xs, ys, zs), limit)| {
            let (keys, mut entries) = (keys.into_slice(), buckets.entries_from(tile.index() * grain * BLOCK));
            let mut anchors = [xs.into_slice(), ys.into_slice(), zs.into_slice()];
            let sorted = sorted.into_slice();
            for (place, keys) in keys.iter_mut().enumerate() {
                // Most particles stay near their slots.
                for ahead in [sorted.get(place + 1), blocks.get(tile.index() * grain + place + 2)]
                    .into_iter()
                    .flatten()
                {
                    path.prefetch(ahead);
                }
                let block = &mut sorted[place];
                (block.live, *keys) = (0, [u64::MAX; BLOCK]);
                for (key, entry) in keys.iter_mut().zip(&mut entries) {
                    *key = entry.key();
                    block.push_from(&blocks[entry.slot() / BLOCK], entry.slot() % BLOCK);
                }
                for (along, position) in anchors.iter_mut().zip(block.position) {
                    along[place] = position;
                }
            }
            limit[0] = keys[0][0];
        });
        std::mem::swap(blocks, spare_blocks);
    }

    /// Builds the neighbour lists of the sorted particles, and calls `visit` with each tile's blocks and their
    /// `companions`.
    pub(super) fn list<C: Send>(
        &mut self,
        ranks: Ranks<'_>,
        path: VectorPath,
        order: Order,
        companions: &mut [C],
        visit: impl Fn(&[ParticleBlock], &mut [C]) + Sync,
    ) {
        let first = self.ghosts.before * BLOCK;
        let own = first..first + self.tiling.slots_of(ranks.own).len();
        if own.is_empty() {
            return;
        }
        let Self { grid, tiling: Tiling { grain, .. }, blocks, lists, rooms, workspaces, .. } = self;
        let (grain, keys) = (*grain, self.keys.as_flattened());
        let positions = self.anchors.each_ref().map(|along| &along[..]);
        let particles = Sorted { grid, keys, positions };
        let rows_a_tile = rooms.rows_a_tile;
        let data = (&mut *lists, Rows::new(rooms.rows_mut(), rows_a_tile), Rows::new(companions, grain));
        ranks.runtime.grain(1).named("neighbours").phase(data, |tile, (lists, room, companions)| {
            let numbers = tile.index() * grain..(tile.index() + 1) * grain;
            let slots = first + numbers.start * BLOCK..own.end.min(first + numbers.end * BLOCK);
            workspaces.with(tile, |workspace| {
                path.run(Search {
                    particles,
                    slots,
                    order,
                    lists: &mut lists[0],
                    room: room.into_slice(),
                    workspace,
                });
            });
            visit(&blocks[numbers], companions.into_slice());
        });
        if ranks.count > 1 {
            let reads_own = |lists: &Lists| {
                lists
                    .windows
                    .iter()
                    .all(|window| own.start <= window.slots.start && window.slots.end <= own.end)
            };
            self.interior = longest_run(lists.iter().map(reads_own));
        }
    }
}

/// The numbers of the longest run of `flags` that are set.
fn longest_run(flags: impl Iterator<Item = bool>) -> Range<usize> {
    let (mut longest, mut start) = (0..0, 0);
    for (number, flag) in flags.enumerate() {
        if !flag {
            start = number + 1;
        } else if number + 1 - start > longest.len() {
            longest = start..number + 1;
        }
    }
    longest
}
