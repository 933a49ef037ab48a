//! The phases of a step.
//!
//! Most steps are one phase: it reads the positions that the last one published, and publishes the next. When a
//! particle has moved half the skin, four more bin, sort, reorder and list the particles.
//!
//! Across ranks, each runs its share of the same tiles. Those that read no ghost run first, while the ghosts'
//! positions are on their way.

mod advance;
mod block;
mod encoding;
mod forces;
mod ghosts;
mod grid;
mod integrate;
mod layout;
mod lists;
mod ranks;
mod readout;
mod search;
mod sort;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use phasetree::{Rows, Runtime, Scratch};

use self::advance::{Advance, Horizon};
pub(super) use self::advance::{Stage, Totals};
use self::block::{Lanes, set_vector};
use self::encoding::{Double, Encoding, Fixed, Publish, Table};
use self::forces::Kernel;
use self::grid::Grid;
use self::integrate::Verlet;
pub(super) use self::layout::Layout;
use self::lists::FIELDS;
pub(super) use self::ranks::{Ranks, Tiling};
pub(super) use self::readout::ListedPair;
use super::potential::Potential;
use super::{Precision, Settings, System};
use crate::VectorPath;

/// Covers the rounding of distances to `f32` while the list is built, ten times over.
const REACH_MARGIN: f64 = 1.0 + 1e-4;

/// An [`Engine`] of either precision.
pub(super) trait Stepper: Send + Sync + std::fmt::Debug {
    /// Runs one stage, and returns the totals of all ranks. If it closes a step, that is number `step`.
    fn run(&mut self, ranks: Ranks<'_>, stage: Stage, step: u64, stop: &AtomicBool) -> Totals;

    /// Whether the lists must be rebuilt before the next forces.
    fn is_stale(&self) -> bool;

    fn rebuild(&mut self, ranks: Ranks<'_>);

    fn layout(&self) -> &Layout;
}

/// What an engine starts from.
pub(super) struct Setup<'a> {
    pub(super) tiling: Tiling,
    /// The particles from number `first_index` on: all of them if they have anchors, and else at least this rank's
    /// share. The engine takes them out.
    pub(super) system: &'a mut System,
    pub(super) first_index: usize,
    pub(super) settings: &'a Settings,
    pub(super) potential: &'a Potential,
}

/// Sorts and lists the particles.
pub(super) fn start(ranks: Ranks<'_>, setup: Setup<'_>) -> Box<dyn Stepper> {
    match setup.settings.precision() {
        Precision::F64 => Box::new(Engine::<Double>::new(ranks, setup)),
        Precision::Mixed => Box::new(Engine::<Fixed>::new(ranks, setup)),
    }
}

/// For each rank, the records of some blocks.
type Messages<T> = Vec<Vec<Lanes<[T; FIELDS]>>>;

#[derive(Debug)]
struct Engine<E: Encoding> {
    layout: Layout,
    kernel: Kernel<E>,
    integrator: Verlet,
    horizon: Horizon,
    path: VectorPath,
    table: Table<E::Real>,
    next_table: Table<E::Real>,
    halos: Scratch<Table<E::Real>>,
    /// Each tile's potential energy, kinetic energy and virial when they were last measured.
    energies: Vec<[f64; 3]>,
    /// For each tile, the greatest squared distance of a particle from its anchor after the last drift.
    moved_squared: Vec<f64>,
    outgoing: Messages<E::Real>,
    incoming: Messages<E::Real>,
}

impl<E: Encoding> Engine<E> {
    fn new(ranks: Ranks<'_>, Setup { tiling, system, first_index, settings, potential }: Setup<'_>) -> Self {
        let grid = Grid::new(system.bounds, (potential.cutoff + potential.skin) * REACH_MARGIN);
        let kernel = Kernel::new(E::new(&grid, potential), potential);
        let layout = Layout::new(ranks, tiling, system, first_index, grid);
        let moved = (!system.anchors.is_empty()).then(|| std::mem::take(&mut system.positions));
        system.resize(0);
        let mut engine = Self {
            kernel,
            integrator: Verlet::new(settings, system, potential.length_unit),
            horizon: Horizon { cutoff: potential.cutoff, skin: potential.skin, moved_squared: 0.0 },
            path: settings.vector_path(),
            table: Table::new(0),
            next_table: Table::new(0),
            halos: Scratch::new(ranks.runtime, Table::halo),
            energies: vec![[0.0; 3]; layout.lists.len()],
            moved_squared: vec![f64::MAX; layout.lists.len()],
            outgoing: Vec::new(),
            incoming: Vec::new(),
            layout,
        };
        engine.rebuild(ranks);
        if let Some(positions) = moved {
            engine.move_to(&positions);
        }
        engine
    }

    /// Moves the particles from their anchors to `positions`, which are in the system's order.
    fn move_to(&mut self, positions: &[[f64; 3]]) {
        let half_skin = 0.5 * self.horizon.skin;
        self.horizon.moved_squared = half_skin * half_skin;
        for block in &mut self.layout.blocks {
            for lane in 0..block.live {
                set_vector(&mut block.position, lane, positions[block.index[lane] as usize]);
            }
        }
        let records = &mut self.table.blocks_mut()[self.layout.own_blocks()];
        self.path.run(Publish { encoding: self.kernel.encoding, blocks: &self.layout.blocks, records });
    }

    /// Runs a stage on some of this rank's `tiles`, each of which calls `poll`.
    fn run_tiles(
        &mut self,
        runtime: &Runtime,
        tiles: Range<usize>,
        stage: Stage,
        step: u64,
        poll: &(dyn Fn() + Sync),
    ) -> Totals {
        if tiles.is_empty() {
            return Totals::default();
        }
        let (kernel, integrator, path, published) = (&self.kernel, &self.integrator, self.path, &self.table);
        let (own, grain) = (self.layout.own_blocks(), self.layout.tiling.grain);
        let Layout { blocks, forces, lists, rooms, anchors, .. } = &mut self.layout;
        let lists_of = |tile: usize| (&lists[tile], rooms.of_tile(tile));
        let numbers = tiles.start * grain..tiles.end * grain;
        let data = (
            Rows::new(&mut blocks[numbers.clone()], grain),
            Rows::new(&mut forces[numbers.clone()], grain),
            Rows::new(&mut self.next_table.blocks_mut()[own.clone()][numbers], grain),
            &mut self.energies[tiles.clone()],
            &mut self.moved_squared[tiles.clone()],
        );
        let name = if stage == Stage::Open { "drift" } else { "forces" };
        runtime.grain(1).named(name).phase_par_reduce(
            data,
            |tile, (blocks, forces, next_records, energies, moved_squared)| {
                poll();
                let number = tiles.start + tile.index();
                let totals = self.halos.with(tile, |halo| {
                    path.run(Advance {
                        stage,
                        step,
                        integrator,
                        kernel,
                        horizon: self.horizon.of_tile(moved_squared[0]),
                        published,
                        halo,
                        anchors: anchors
                            .each_ref()
                            .map(|along| &along.as_chunks().0[own.start + number * grain..]),
                        lists: lists_of(number),
                        following: lists_of((number + 1).min(lists.len() - 1)),
                        blocks: blocks.into_slice(),
                        forces: forces.into_slice(),
                        next_records: next_records.into_slice(),
                    })
                });
                if stage.measures() {
                    energies[0] = [totals.potential, totals.kinetic, totals.virial];
                } else {
                    moved_squared[0] = totals.moved_squared;
                }
                totals
            },
            Totals::merge,
        )
    }

    /// Runs a stage that computes forces: the interior while the ghosts arrive, and then the rest.
    fn run_with_ghosts(&mut self, ranks: Ranks<'_>, stage: Stage, step: u64) -> Totals {
        let (own, interior, tiles) =
            (self.layout.own_blocks(), self.layout.interior.clone(), self.layout.lists.len());
        let (mut outgoing, mut incoming) =
            (std::mem::take(&mut self.outgoing), std::mem::take(&mut self.incoming));
        let records = &self.table.blocks()[own.clone()];
        self.layout.ghosts.pack(&mut outgoing, |block| records[block]);
        let inside = ranks.exchange(&outgoing, &mut incoming, |poll| {
            self.run_tiles(ranks.runtime, interior.clone(), stage, step, poll)
        });
        let mut next = 0;
        for (rank, records) in incoming.iter().enumerate() {
            self.table.blocks_mut()[next..][..records.len()].copy_from_slice(records);
            next += if rank == ranks.own { own.len() } else { records.len() };
        }
        (self.outgoing, self.incoming) = (outgoing, incoming);
        [0..interior.start, interior.end..tiles].into_iter().fold(inside, |totals, tiles| {
            totals.merge(self.run_tiles(ranks.runtime, tiles, stage, step, &|| {}))
        })
    }

    /// The totals of all ranks, from this rank's `own`. Energies are summed in the order of a single process.
    fn join_ranks(&self, ranks: Ranks<'_>, stage: Stage, own: Totals) -> Totals {
        let of_ranks = ranks.all_gather([own.moved_squared, f64::from(own.wild), f64::from(own.stop)]);
        let [moved_squared, wild, stop] =
            [0, 1, 2].map(|k| of_ranks.iter().map(|values| values[k]).fold(0.0, f64::max));
        let mut sums = [0.0; 3];
        if stage.measures() {
            let add = |a: [f64; 3], b: [f64; 3]| [0, 1, 2].map(|k| a[k] + b[k]);
            let of_tiles = ranks.concatenate(self.energies.clone());
            sums =
                ranks.runtime.grain(1).named("energies").phase_par_reduce(&of_tiles, |_, tile| tile[0], add);
        }
        let [potential, kinetic, virial] = sums;
        Totals { potential, kinetic, virial, moved_squared, wild: wild > 0.0, stop: stop > 0.0 }
    }
}

impl<E: Encoding> Stepper for Engine<E> {
    fn run(&mut self, ranks: Ranks<'_>, stage: Stage, step: u64, stop: &AtomicBool) -> Totals {
        let mut totals = if ranks.count > 1 && stage != Stage::Open {
            self.run_with_ghosts(ranks, stage, step)
        } else {
            self.run_tiles(ranks.runtime, 0..self.layout.lists.len(), stage, step, &|| {})
        };
        totals.stop = stop.load(Ordering::Relaxed);
        if ranks.count > 1 {
            totals = self.join_ranks(ranks, stage, totals);
        }
        if !stage.measures() {
            std::mem::swap(&mut self.table, &mut self.next_table);
            self.horizon.moved_squared = totals.moved_squared;
        }
        totals
    }

    fn is_stale(&self) -> bool {
        self.horizon.is_stale()
    }

    fn rebuild(&mut self, ranks: Ranks<'_>) {
        let (encoding, path) = (self.kernel.encoding, self.path);
        self.horizon.moved_squared = 0.0;
        self.layout.sort(ranks, path);
        self.table.make_room(self.layout.block_count());
        self.next_table.make_room(self.layout.block_count());
        self.incoming.resize(self.layout.ghosts.counts.len(), Vec::new());
        for (records, &count) in self.incoming.iter_mut().zip(&self.layout.ghosts.counts) {
            records.resize(count, bytemuck::Zeroable::zeroed());
        }
        let records = &mut self.table.blocks_mut()[self.layout.own_blocks()];
        self.layout.list(ranks, path, E::ORDER, records, |blocks, records| {
            path.run(Publish { encoding, blocks, records })
        });
    }

    fn layout(&self) -> &Layout {
        &self.layout
    }
}
