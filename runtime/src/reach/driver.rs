//! Takes a state through phases: by a schedule where that is allowed, and else with a barrier after each stage.

use std::ops::Range;
use std::time::Duration;

use super::choice::Order;
use super::fields::{Fields, Size};
use super::layout::{Setup, Tiling};
use super::progress::{self, Stretch};
use super::schedule::{Schedule, Walk};
use crate::sync::Instant;
use crate::{Tile, Width};

/// Keeps the numbers of levels and tasks far from overflow.
const LONGEST_STRETCH: usize = 1 << 20;
/// The most phases between two looks at the flag that cancels, unless the user has set the depth.
const WATCHED_STRETCH: usize = 32;

/// With less work than this in a level, a worker spends more on fetching its neighbours' edges than it saves.
const LEAST_WORK: Duration = Duration::from_nanos(250);
/// Just to touch this many bytes takes longer than [`LEAST_WORK`].
const ENOUGH_BYTES: usize = 32 << 10;
/// The fastest of this many phases tells what a phase costs. The first has cold caches.
const TIMED_PHASES: usize = 4;
/// A run that leaves workers out times its phases again after this many.
const NARROW_STRETCH: usize = 4096;

/// One stage's step, which gets a tile and a bit for each member of the state whose buffers are swapped.
///
/// It makes the tile's views, so it must be called only as [`Fields::write`] allows.
type Step<'a, L, R> = Box<dyn Fn(&L, Tile, u8) -> R + Sync + 'a>;

pub(super) struct Stage<'a, S: Fields + ?Sized, R> {
    pub(super) step: Step<'a, S::Lent, R>,
    /// A bit for each member that it writes.
    pub(super) writes: u8,
    /// Swaps the buffers of those members.
    pub(super) swap: fn(&mut S),
}

pub(super) struct Driver<'a, S: Fields + ?Sized, R> {
    setup: Setup<'a>,
    stages: Vec<Stage<'a, S, R>>,
    /// The phases of the whole run.
    phases: usize,
    /// How many workers the phases are worth.
    width: usize,
    /// The phase at which to find that out.
    next_timing: usize,
}

impl<'a, S: Fields + ?Sized, R> Driver<'a, S, R> {
    pub(super) fn new(setup: Setup<'a>, stages: Vec<Stage<'a, S, R>>, phases: usize) -> Self {
        Self { setup, stages, phases, width: setup.options.runtime.workers(), next_timing: 0 }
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
        for Stage { step, swap, .. } in &self.stages {
            let lent = state.lend(&self.setup.geometry);
            // The tiles are disjoint, each runs once, and no other stage runs meanwhile.
            let run = |tile: Tile, unit| step(&lent, tiling.tile(phase, unit, tile.worker()), 0);
            let result = self.setup.options.grain(1).phase_reduce(0..tiling.cut.count, run, &mut combine);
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
        if phases.start >= self.next_timing && self.may_be_too_short(size, useful) {
            return self.find_width(state, size, phases, useful);
        }
        let is_watched = options.can_be_cancelled() || options.runtime.resolved().stall_warning.is_some();
        let longest = match self.setup.depth {
            Some(depth) if is_watched => depth.get().min(LONGEST_STRETCH),
            None if is_watched => WATCHED_STRETCH,
            _ if self.width < useful => NARROW_STRETCH,
            _ => LONGEST_STRETCH,
        };
        let (count, workers) = (phases.len().min(longest), self.width.min(useful));
        match self.setup.schedule(size, count, self.stages.len(), workers) {
            Some((schedule, tiling)) => {
                let stretch = Stretch { schedule, workers, first_phase: phases.start, items: size.items };
                self.run_schedule(state, &stretch, tiling);
                count
            }
            None => {
                let phases = phases.take_while(|_| !options.is_cancelled());
                phases.map(|phase| self.run_with_barriers(state, size, tiling, phase, false)).count()
            }
        }
    }

    /// Whether the phases may be too short for `workers`, in a run so long that one phase alone costs it little.
    fn may_be_too_short(&self, size: Size, workers: usize) -> bool {
        let may_narrow = self.setup.options.runtime.resolved().width != Width::All;
        let is_free = may_narrow && self.setup.geometry.reach.is_some() && self.setup.order.is_none();
        let is_small =
            size.items.saturating_mul(size.item_bytes) / workers < ENOUGH_BYTES * self.stages.len();
        is_free && is_small && workers > 1 && self.phases / workers >= 64
    }

    /// Runs a few of `phases` on the calling thread alone, and sets the width by their time. Returns how many.
    fn find_width(&mut self, state: &mut S, size: Size, phases: Range<usize>, useful: usize) -> usize {
        let (tiling, least_work) = (self.setup.fixed_tiling(size), LEAST_WORK * self.stages.len() as u32);
        let (mut worth, mut count) = (usize::MAX, 0);
        for phase in phases.clone().take(TIMED_PHASES) {
            let start = Instant::now();
            self.run_with_barriers(state, size, tiling, phase, true);
            worth = worth.min(((Instant::now() - start).as_nanos() / least_work.as_nanos()) as usize);
            count += 1;
            // Warm caches would not change the verdict.
            if worth > 16 * useful || self.setup.options.is_cancelled() {
                break;
            }
        }
        self.width = worth.max(1);
        self.next_timing = if worth < useful { phases.start + NARROW_STRETCH } else { usize::MAX };
        count
    }

    /// Runs one phase with a barrier after each stage.
    fn run_with_barriers(&self, state: &mut S, size: Size, tiling: Tiling, phase: usize, alone: bool) {
        let parts = if alone { 1 } else { tiling.cut.count };
        for Stage { step, swap, .. } in &self.stages {
            let frame = &(step, state.lend(&self.setup.geometry), tiling);
            self.setup.options.run_units(phase, parts, size.items, move |batch| {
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
        progress::run(self.setup.options, stretch, |level, units, worker| {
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
