//! Takes a state through phases: by a schedule where that is allowed, and else with a barrier after each stage.

use std::num::NonZero;
use std::ops::Range;

use super::choice::Order;
use super::fields::{Fields, Size};
use super::layout::{Setup, Tiling};
use super::narrowing::Narrowing;
use super::progress::{self, Stretch};
use super::schedule::{Schedule, Walk};
use crate::sync::Instant;
use crate::{Phases, Tile, Width};

/// Keeps the numbers of levels and tasks far from overflow.
const LONGEST_STRETCH: usize = 1 << 20;
/// The most phases between two looks at the flag that cancels, unless the user has set the depth.
const WATCHED_STRETCH: usize = 32;
/// Just to touch this many bytes takes so long that another worker is always worth having.
const ENOUGH_BYTES: usize = 64 << 10;

/// One stage's step, which gets a tile and a bit for each member of the state whose buffers are swapped.
///
/// It makes the tile's views, so it must be called only as [`Fields::write`] allows.
type Step<'a, L, R> = Box<dyn Fn(&L, Tile, u8) -> R + Sync + 'a>;

pub(super) struct Stage<'a, S: Fields + ?Sized, R> {
    pub(super) step: Step<'a, S::Lent, R>,
    /// The name of the step's type.
    pub(super) name: &'static str,
    /// A bit for each member that it writes.
    pub(super) writes: u8,
    /// Swaps the buffers of those members.
    pub(super) swap: fn(&mut S),
}

pub(super) struct Driver<'a, S: Fields + ?Sized, R> {
    setup: Setup<'a>,
    stages: Vec<Stage<'a, S, R>>,
    narrowing: Narrowing,
}

impl<'a, S: Fields + ?Sized, R> Driver<'a, S, R> {
    pub(super) fn new(setup: Setup<'a>, stages: Vec<Stage<'a, S, R>>) -> Self {
        Self { setup, stages, narrowing: Narrowing::START }
    }

    /// The options for the phases of one stage. The pool could not tell its cost from that of other boxed steps.
    fn options(&self, stage: usize) -> Phases<'a> {
        self.setup.options.mix_cost_key(self.stages[stage].name.as_ptr().addr().rotate_left(8) ^ stage)
    }

    /// Runs one phase with a barrier after each stage, and combines the results of all tiles and stages.
    pub(super) fn run_reduced(
        &self,
        state: &mut S,
        size: Size,
        phase: usize,
        mut combine: impl FnMut(R, R) -> R,
    ) -> R
    where
        R: Send,
    {
        let (tiling, mut total) = (self.setup.fixed_tiling(size), None);
        for (stage, Stage { step, swap, .. }) in self.stages.iter().enumerate() {
            let lent = state.lend(&self.setup.geometry);
            // The tiles are disjoint, each runs once, and no other stage runs meanwhile.
            let run = |tile: Tile, unit| step(&lent, tiling.tile(phase, unit, tile.worker()), 0);
            let result = self.options(stage).grain(1).phase_reduce(0..tiling.cut.count, run, &mut combine);
            swap(state);
            total = Some(match total {
                Some(earlier) => combine(earlier, result),
                None => result,
            });
        }
        total.expect("a run has a stage")
    }

    /// Runs as many of `phases` as may go without a look at the flag that cancels. Returns how many it ran.
    pub(super) fn run_stretch(&mut self, state: &mut S, size: Size, phases: Range<usize>) -> usize {
        let (tiling, options) = (self.setup.fixed_tiling(size), self.setup.options);
        // As many as a run without a reach could use.
        let useful = options.runtime.workers().min(tiling.cut.count);
        let narrowing = self.may_narrow(size, useful).then_some(self.narrowing);
        let is_watched = options.can_be_cancelled() || options.runtime.resolved().stall_warning.is_some();
        let watched = is_watched.then(|| self.setup.depth.map_or(WATCHED_STRETCH, NonZero::get));
        let limits = [Some(LONGEST_STRETCH), watched, narrowing.map(|narrowing| narrowing.longest_stretch())];
        let count = limits.into_iter().flatten().fold(phases.len(), usize::min);
        let workers = narrowing.map_or(useful, |narrowing| narrowing.workers.min(useful));

        let Some((schedule, tiling)) = self.setup.schedule(size, count, self.stages.len(), workers) else {
            let phases = phases.take(count).take_while(|_| !options.is_cancelled());
            return phases.map(|phase| self.run_with_barriers(state, size, tiling, phase)).count();
        };
        let start = narrowing.map(|_| Instant::now());
        self.run_schedule(
            state,
            &Stretch { schedule, workers, first_phase: phases.start, items: size.items },
            tiling,
        );
        if let Some(start) = start {
            self.narrowing.record(count, self.stages.len(), workers, Instant::now() - start);
        }
        count
    }

    /// Whether the phases may be too short for `workers`, and the user has left the choice open.
    fn may_narrow(&self, size: Size, workers: usize) -> bool {
        let Setup { options, geometry, order, .. } = self.setup;
        let is_open =
            options.runtime.resolved().width != Width::All && geometry.reach.is_some() && order.is_none();
        is_open && workers > 1 && size.items.saturating_mul(size.item_bytes) / workers < ENOUGH_BYTES
    }

    /// Runs one phase with a barrier after each stage.
    fn run_with_barriers(&self, state: &mut S, size: Size, tiling: Tiling, phase: usize) {
        for (stage, Stage { step, swap, .. }) in self.stages.iter().enumerate() {
            let frame = &(step, state.lend(&self.setup.geometry), tiling);
            self.options(stage).run_units(phase, tiling.cut.count, size.items, move |batch| {
                let (step, lent, tiling) = frame;
                // The batches are disjoint, each runs once, and no other stage runs meanwhile.
                tiling.each_tile(phase, batch.tiles(tiling.cut.count), batch.worker(), |tile| {
                    _ = step(lent, tile, 0)
                });
            });
            swap(state);
        }
    }

    fn run_schedule(&self, state: &mut S, stretch: &Stretch, tiling: Tiling) {
        let (stages, &Stretch { schedule, workers, first_phase, .. }) = (&self.stages[..], stretch);
        let Schedule { levels, round, columns: blocks, .. } = schedule;
        let (phases, depth) = (levels / stages.len(), levels.min(2 * round).div_ceil(stages.len()));
        let order = if schedule.walk == Walk::Levels { Order::Blocks } else { Order::Wavefront };
        tracing::debug!(target: "phasetree", phases, %order, depth, blocks, workers, "schedule");

        // Which members are swapped at each level. That repeats after two phases.
        let writes = stages.iter().cycle().take(2 * stages.len()).map(|stage| stage.writes);
        let swapped: Vec<u8> =
            writes.scan(0, |bits, writes| Some(std::mem::replace(bits, *bits ^ writes))).collect();
        let steps = Vec::from_iter(stages.iter().map(|stage| &*stage.step));
        let lent = state.lend(&self.setup.geometry);
        // `progress::run` keeps the rule of reach, which is what the steps need.
        progress::run(self.options(0), stretch, |level, units, worker| {
            let (phase, stage) = match steps.len() {
                1 => (level, 0),
                count => (level / count, level % count),
            };
            let (step, swapped) = (steps[stage], swapped[phase % 2 * steps.len() + stage]);
            tiling.each_tile(first_phase + phase, units, worker, |tile| _ = step(&lent, tile, swapped));
        });
        if phases % 2 == 1 {
            stages.iter().for_each(|stage| (stage.swap)(state));
        }
    }
}
