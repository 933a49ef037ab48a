//! Takes a state through phases: by a schedule where that is allowed, and else with a barrier after each stage.

use std::num::NonZero;
use std::ops::Range;

use super::choice::Order;
use super::fields::{Fields, Size};
use super::layout::{Setup, Tiling};
use super::narrowing::Narrowing;
use super::progress::{self, Stretch};
use super::schedule::{Schedule, Walk};
use super::stage::Stage;
use crate::phase::first_error::FirstError;
use crate::sync::Instant;
use crate::{Phases, Tile, Width};

/// Keeps the numbers of levels and tasks far from overflow.
const LONGEST_STRETCH: usize = 1 << 20;
/// The most phases between two looks for an error or at the flag that cancels, unless the user has set the depth.
const WATCHED_STRETCH: usize = 32;
/// Just to touch this many bytes takes so long that another worker is always worth having.
const ENOUGH_BYTES: usize = 64 << 10;

pub(super) struct Driver<'a, S: Fields + ?Sized, R, E> {
    setup: Setup<'a>,
    stages: Vec<Stage<'a, S, R, E>>,
    narrowing: Narrowing,
}

/// Each `size` must be the state's own, from [`Setup::size_of`]. A stage that fails does not swap its buffers.
impl<'a, S: Fields + ?Sized, R, E: Send> Driver<'a, S, R, E> {
    pub(super) fn new(setup: Setup<'a>, stages: Vec<Stage<'a, S, R, E>>) -> Self {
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
    ) -> Result<R, E>
    where
        R: Send,
    {
        let (tiling, mut total) = (self.setup.fixed_tiling(size), None);
        for (number, stage) in self.stages.iter().enumerate() {
            let lent = state.lend(&self.setup.geometry);
            let run =
                // SAFETY: the tiling is of this state's size, each tile runs once, and no other stage runs meanwhile.
                |tile: Tile, unit| unsafe { stage.run(&lent, tiling.tile(phase, unit, tile.worker()), 0) };
            let result =
                self.options(number).grain(1).try_phase_reduce(0..tiling.cut.count, run, &mut combine)?;
            (stage.swap)(state);
            total = Some(match total {
                Some(earlier) => combine(earlier, result),
                None => result,
            });
        }
        Ok(total.expect("a run has a stage"))
    }

    /// Runs as many of `phases` as may go without a barrier. Returns how many it ran.
    pub(super) fn run_stretch(
        &mut self,
        state: &mut S,
        size: Size,
        phases: Range<usize>,
    ) -> Result<usize, E> {
        let (tiling, options) = (self.setup.fixed_tiling(size), self.setup.options);
        // As many as a run without a reach could use.
        let useful = options.runtime.workers().min(tiling.cut.count);
        let narrowing = self.may_narrow(size, useful).then_some(self.narrowing);
        let count = phases.len().min(self.longest_stretch(size, narrowing));
        let workers = narrowing.map_or(useful, |narrowing| narrowing.workers.min(useful));

        let Some((schedule, tiling)) = self.setup.schedule(size, count, self.stages.len(), workers) else {
            let mut done = 0;
            while done < count && !options.is_cancelled() {
                self.run_with_barriers(state, size, tiling, phases.start + done)?;
                done += 1;
            }
            return Ok(done);
        };
        let start = narrowing.map(|_| Instant::now());
        self.run_schedule(
            state,
            &Stretch { schedule, workers, first_phase: phases.start, items: size.items },
            tiling,
        )?;
        if let Some(start) = start {
            self.narrowing.record(count, self.stages.len(), workers, Instant::now() - start);
        }
        Ok(count)
    }

    /// The most phases between two barriers, at least one.
    fn longest_stretch(&self, size: Size, narrowing: Option<Narrowing>) -> usize {
        let (options, can_fail) = (self.setup.options, FirstError::<E>::CAN_FAIL);
        let is_watched =
            can_fail || options.can_be_cancelled() || options.runtime.resolved().stall_warning.is_some();
        let watched = is_watched.then(|| self.setup.depth.map_or(WATCHED_STRETCH, NonZero::get));
        // Errors are ordered by one number for each level and unit, and there are no more units than items.
        let numbered = can_fail.then(|| (usize::MAX / size.items.max(1) / self.stages.len()).max(1));
        let narrowed = narrowing.map(|narrowing| narrowing.longest_stretch());
        [watched, numbered, narrowed].into_iter().flatten().fold(LONGEST_STRETCH, usize::min)
    }

    /// Whether the phases may be too short for `workers`, and the user has left the choice open.
    fn may_narrow(&self, size: Size, workers: usize) -> bool {
        let Setup { options, geometry, order, .. } = self.setup;
        let is_open =
            options.runtime.resolved().width != Width::All && geometry.reach.is_some() && order.is_none();
        is_open && workers > 1 && size.items.saturating_mul(size.item_bytes) / workers < ENOUGH_BYTES
    }

    /// Runs one phase with a barrier after each stage.
    fn run_with_barriers(&self, state: &mut S, size: Size, tiling: Tiling, phase: usize) -> Result<(), E> {
        for (number, stage) in self.stages.iter().enumerate() {
            let error = FirstError::new();
            let frame = &(stage, state.lend(&self.setup.geometry), tiling, &error);
            self.options(number).run_units(phase, tiling.cut.count, size.items, move |batch| {
                let (stage, lent, tiling, error) = frame;
                tiling.each_tile(phase, batch.tiles(tiling.cut.count), batch.worker(), |tile| {
                    // SAFETY: the tiling is of this state's size, the pool puts each unit in one batch, and no other
                    // stage runs meanwhile.
                    error.run(tile.index(), || unsafe { stage.run(lent, tile, 0) });
                });
            });
            error.into_result()?;
            (stage.swap)(state);
        }
        Ok(())
    }

    fn run_schedule(&self, state: &mut S, stretch: &Stretch, tiling: Tiling) -> Result<(), E> {
        let (stages, &Stretch { schedule, workers, first_phase, .. }) = (&self.stages[..], stretch);
        let Schedule { levels, round, columns: blocks, .. } = schedule;
        let (phases, depth) = (levels / stages.len(), levels.min(2 * round).div_ceil(stages.len()));
        let order = if schedule.walk == Walk::Levels { Order::Blocks } else { Order::Wavefront };
        tracing::debug!(target: "phasetree", phases, %order, depth, blocks, workers, "schedule");

        // Which members are swapped at each level. That repeats after two phases.
        let writes = stages.iter().cycle().take(2 * stages.len()).map(|stage| stage.writes);
        let swapped: Vec<u8> =
            writes.scan(0, |bits, writes| Some(std::mem::replace(bits, *bits ^ writes))).collect();
        let (lent, error) = (state.lend(&self.setup.geometry), FirstError::new());
        progress::run(self.options(0), stretch, |level, units, worker| {
            let (phase, number) = match stages.len() {
                1 => (level, 0),
                count => (level / count, level % count),
            };
            let (stage, swapped) = (&stages[number], swapped[phase % 2 * stages.len() + number]);
            tiling.each_tile(first_phase + phase, units, worker, |tile| {
                // A tile that depends on a failed or skipped one starts after it, so it sees the error and is skipped.
                let place = level.wrapping_mul(tiling.cut.count).wrapping_add(tile.index());
                // SAFETY: the schedule is for this state's size and reach. `progress::run` visits each unit once a
                // level, and whatever runs within its reach meanwhile is at the same level.
                error.run(place, || unsafe { stage.run(&lent, tile, swapped) });
            });
        });
        error.into_result()?;
        if phases % 2 == 1 {
            stages.iter().for_each(|stage| (stage.swap)(state));
        }
        Ok(())
    }
}
