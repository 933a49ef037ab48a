//! The phases of a step.
//!
//! Most steps are one phase: it reads the positions that the last one published, and publishes the next. When a
//! particle has moved half the skin, four more bin, sort, reorder and list the particles.

mod block;
mod encoding;
mod forces;
mod grid;
mod integrate;
mod layout;
mod lists;
mod search;
mod sort;

use phasetree::{Rows, Runtime, Scratch};

use self::block::{BLOCK, set_vector};
use self::encoding::{Double, Encoding, Fixed, Publish, Table};
use self::forces::Kernel;
use self::grid::Grid;
use self::integrate::{Advance, Integrator};
pub(super) use self::integrate::{Stage, Totals};
pub(super) use self::layout::{Layout, ListedPair};
use super::potential::Potential;
use super::{Precision, Settings, System};
use crate::VectorPath;

/// Covers the rounding of distances to `f32` while the list is built, ten times over.
const REACH_MARGIN: f64 = 1.0 + 1e-4;

/// An [`Engine`] of either precision.
pub(super) trait Stepper: Send + Sync + std::fmt::Debug {
    /// Runs one stage. If it closes a step, that is number `step`.
    fn run(&mut self, runtime: &Runtime, stage: Stage, step: u64) -> Totals;

    fn rebuild(&mut self, runtime: &Runtime);

    fn layout(&self) -> &Layout;
}

/// Sorts and lists the particles of `system`.
pub(super) fn start(
    runtime: &Runtime,
    system: &System,
    settings: &Settings,
    potential: &Potential,
    skin: f64,
) -> Box<dyn Stepper> {
    match settings.precision() {
        Precision::F64 => Box::new(Engine::<Double>::new(runtime, system, settings, potential, skin)),
        Precision::Mixed => Box::new(Engine::<Fixed>::new(runtime, system, settings, potential, skin)),
    }
}

#[derive(Debug)]
struct Engine<E: Encoding> {
    layout: Layout,
    kernel: Kernel<E>,
    integrator: Integrator,
    path: VectorPath,
    table: Table<E::Real>,
    next_table: Table<E::Real>,
    halos: Scratch<Table<E::Real>>,
}

impl<E: Encoding> Engine<E> {
    fn new(
        runtime: &Runtime,
        system: &System,
        settings: &Settings,
        potential: &Potential,
        skin: f64,
    ) -> Self {
        let grid = Grid::new(system.bounds, (potential.cutoff + skin) * REACH_MARGIN);
        let kernel = Kernel::new(E::new(&grid, potential), potential);
        let anchors = if system.anchors.is_empty() { &system.positions } else { &system.anchors };
        let layout = Layout::new(runtime, system, anchors, grid);
        let mut engine = Self {
            kernel,
            integrator: Integrator::new(settings, system, skin, potential.length_unit),
            path: settings.vector_path(),
            table: Table::new(layout.blocks.len() * BLOCK),
            next_table: Table::new(layout.blocks.len() * BLOCK),
            halos: Scratch::new(runtime, Table::halo),
            layout,
        };
        engine.rebuild(runtime);
        for block in &mut engine.layout.blocks {
            for lane in 0..block.live {
                set_vector(&mut block.position, lane, system.positions[block.index[lane] as usize]);
            }
        }
        let (encoding, blocks) = (engine.kernel.encoding, &engine.layout.blocks);
        engine.path.run(Publish { encoding, blocks, records: engine.table.blocks_mut() });
        engine
    }
}

impl<E: Encoding> Stepper for Engine<E> {
    fn run(&mut self, runtime: &Runtime, stage: Stage, step: u64) -> Totals {
        let (kernel, integrator, path) = (&self.kernel, &self.integrator, self.path);
        let Layout { grain, blocks, forces, lists, anchors, .. } = &mut self.layout;
        let (grain, published) = (*grain, &self.table);
        let data = (
            Rows::new(blocks, grain),
            Rows::new(forces, grain),
            Rows::new(self.next_table.blocks_mut(), grain),
        );
        let name = if stage == Stage::Open { "drift" } else { "forces" };
        let totals = runtime.grain(1).named(name).phase_reduce(
            data,
            |tile, (blocks, forces, next_records)| {
                self.halos.with(tile, |halo| {
                    path.run(Advance {
                        stage,
                        step,
                        integrator,
                        kernel,
                        published,
                        halo,
                        anchors,
                        lists: &lists[tile.index()],
                        following: lists.get(tile.index() + 1),
                        first_block: tile.index() * grain,
                        blocks: blocks.into_slice(),
                        forces: forces.into_slice(),
                        next_records: next_records.into_slice(),
                    })
                })
            },
            Totals::merge,
        );
        if matches!(stage, Stage::Open | Stage::Through) {
            std::mem::swap(&mut self.table, &mut self.next_table);
        }
        totals
    }

    fn rebuild(&mut self, runtime: &Runtime) {
        let (encoding, path) = (self.kernel.encoding, self.path);
        self.layout.sort(runtime);
        self.layout.list(runtime, path, self.table.blocks_mut(), |blocks, records| {
            path.run(Publish { encoding, blocks, records });
        });
    }

    fn layout(&self) -> &Layout {
        &self.layout
    }
}
