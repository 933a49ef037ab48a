//! The protocol by which workers share the tasks of a [`Schedule`].
//!
//! Each column has one [`Gate`], whose value is twice the number of its next task, plus 1 while that is running.
//!
//! 1. A task is *ready* when both neighbouring columns have a later next task. Loading their gates acquires all
//!    that their tasks wrote, and all that those had acquired.
//! 2. A worker claims a ready task by adding 1 with a compare-and-swap, which acquires the column's own last task.
//! 3. When it has run the task it adds 3, and so releases what the task wrote.
//! 4. Each worker has a home run of columns. If none is ready, it follows what they wait for, column by column.
//!    The chain ends at a ready task, which it adopts, or at a running one, for which it waits. So one worker alone
//!    can finish any home, and waits only for tasks that another is running.
//! 5. A panic breaks every gate. No task is claimed after that, and every wait ends.

use std::ops::Range;
use std::time::Duration;

use super::schedule::{Schedule, Task, Walk};
use crate::Phases;
use crate::sync::CachePadded;
use crate::wait::{BROKEN, FLAG_BITS, Gate, poll};

const RUNNING: u64 = 1 << FLAG_BITS;
/// The value of one in the task number.
const TASK: u64 = 2 * RUNNING;

/// Levels that run without a barrier. To the pool they are one phase, with a tile for each worker.
pub(crate) struct Stretch {
    pub(crate) schedule: Schedule,
    pub(crate) workers: usize,
    pub(crate) first_phase: usize,
    /// In each level.
    pub(crate) items: usize,
}

/// Runs all of `stretch`. `visit` gets a level, some units and the worker's number.
///
/// Each unit is visited once at each level, and only after the visits within its reach at the level before have
/// returned. No visit is running when this returns or unwinds.
pub(crate) fn run(
    options: Phases<'_>,
    &Stretch { ref schedule, workers, first_phase, items }: &Stretch,
    visit: impl Fn(usize, Range<usize>, usize) + Sync,
) {
    let run_task = |task, worker| schedule.walk(task, |level, units| visit(level, units, worker));
    let spin = options.runtime.resolved().spin;
    let progress = Progress::new(schedule, workers);
    let frame = &(progress, run_task);
    options.run_units(first_phase, workers, items.saturating_mul(schedule.levels), move |batch| {
        let (progress, run_task) = frame;
        let worker = batch.worker();
        progress
            .finish_homes(batch.tiles(workers), poll::spin_of(worker, spin), &|task| run_task(task, worker));
    });
}

pub(crate) struct Progress {
    schedule: Schedule,
    gates: Vec<CachePadded<Gate>>,
    homes: usize,
    last_task: usize,
}

/// A column's gate as it was seen.
#[derive(Clone, Copy)]
struct Sighting {
    column: usize,
    word: u64,
}

impl Sighting {
    fn number(self) -> usize {
        (self.word / TASK) as usize
    }

    fn is_running(self) -> bool {
        self.word & RUNNING != 0
    }
}

/// What a look at some columns found.
enum Found {
    Ready(Sighting),
    /// The column that is furthest behind.
    Blocked(Sighting),
    /// Their tasks have all been claimed, or the run is broken.
    Nothing,
}

impl Progress {
    pub(crate) fn new(schedule: &Schedule, homes: usize) -> Self {
        assert!(schedule.is_valid() && homes <= schedule.columns, "{schedule:?} has {homes} homes");
        let gate = |column: usize| CachePadded::new(Gate::new(column as u64 % 2 * TASK));
        let gates = (0..schedule.columns).map(gate).collect();
        Self { schedule: *schedule, gates, homes, last_task: schedule.last_task() }
    }

    /// Runs tasks until those of `homes` have all been claimed. A wait parks after `spin`.
    pub(crate) fn finish_homes(&self, homes: Range<usize>, spin: Duration, run: &dyn Fn(Task)) {
        let own = self.columns_of(homes.clone());
        // Where the data comes from memory anyway, a task costs no more on another worker.
        let helped = (self.schedule.walk != Walk::Levels)
            .then(|| self.columns_of(homes.start.saturating_sub(1)..(homes.end + 1).min(self.homes)));
        let mut is_adopting = false;
        loop {
            let found = match (self.look_at(own.clone()), &helped) {
                (Found::Blocked(_) | Found::Nothing, Some(helped)) => self.look_at(helped.clone()),
                (found, _) => found,
            };
            match found {
                Found::Nothing => return,
                Found::Ready(ready) => _ = self.try_run(ready, run),
                Found::Blocked(blocked) => {
                    let cause = self.cause_of(blocked);
                    if cause.word & BROKEN != 0 {
                        return;
                    }
                    let (gate, has_changed) = (&self.gates[cause.column], |word| word != cause.word);
                    if cause.is_running() {
                        is_adopting = false;
                        gate.wait(spin, has_changed);
                    } else if is_adopting || own.contains(&cause.column) || gate.glance(has_changed).is_none()
                    {
                        // The task's owner has had a moment to take it, or was absent last time too.
                        is_adopting = self.try_run(cause, run);
                    }
                }
            }
        }
    }

    fn columns_of(&self, homes: Range<usize>) -> Range<usize> {
        let edge = |home| home * self.gates.len() / self.homes;
        edge(homes.start)..edge(homes.end)
    }

    #[inline]
    fn sight(&self, column: usize) -> Sighting {
        Sighting { column, word: self.gates[column].load() }
    }

    /// A neighbour that has not finished the task that `column`'s next one needs.
    #[inline]
    fn obstacle_to(&self, column: Sighting) -> Option<Sighting> {
        let mut neighbours = self.schedule.neighbours(column.column).map(|other| self.sight(other));
        neighbours.find(|other| other.number() < column.number())
    }

    /// Prefers the earliest task, and of those the one nearest an end of `columns`, which other workers wait for.
    fn look_at(&self, columns: Range<usize>) -> Found {
        let rank = |seen: Sighting| {
            (seen.number(), (seen.column - columns.start).min(columns.end - 1 - seen.column))
        };
        let (mut ready, mut blocked) = (None::<Sighting>, None::<Sighting>);
        for seen in columns.clone().map(|column| self.sight(column)) {
            if seen.word & BROKEN != 0 {
                return Found::Nothing;
            }
            let unclaimed = seen.number() + 2 * usize::from(seen.is_running());
            if unclaimed > self.last_task || ready.is_some_and(|ready| rank(ready) <= rank(seen)) {
                continue;
            }
            if !seen.is_running() && self.obstacle_to(seen).is_none() {
                ready = Some(seen);
            } else if blocked.is_none_or(|blocked| rank(seen) < rank(blocked)) {
                blocked = Some(seen);
            }
        }
        ready.map(Found::Ready).or(blocked.map(Found::Blocked)).unwrap_or(Found::Nothing)
    }

    /// The ready or running task that `blocked` waits for in the end. Task numbers fall along the chain.
    fn cause_of(&self, blocked: Sighting) -> Sighting {
        let mut cause = blocked;
        while let Some(obstacle) = (!cause.is_running()).then(|| self.obstacle_to(cause)).flatten() {
            cause = obstacle;
        }
        cause
    }

    /// Runs the task that was seen to be ready, unless another worker has claimed it since.
    fn try_run(&self, ready: Sighting, run: &dyn Fn(Task)) -> bool {
        let gate = &self.gates[ready.column];
        let claim = |word| if word == ready.word { Ok(word + RUNNING) } else { Err(()) };
        let is_claimed = gate.update(claim).is_ok();
        if is_claimed {
            let on_panic = BreakOnDrop(self);
            run(Task { column: ready.column, number: ready.number() });
            std::mem::forget(on_panic);
            gate.add(2 * TASK - RUNNING);
        }
        is_claimed
    }
}

struct BreakOnDrop<'a>(&'a Progress);

impl Drop for BreakOnDrop<'_> {
    fn drop(&mut self) {
        self.0.gates.iter().for_each(|gate| gate.break_());
    }
}
