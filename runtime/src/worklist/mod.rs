//! Phases over a list of tasks, in which a task may add more.

mod deque;
pub(crate) mod lanes;
mod offer;
mod partners;
pub(crate) mod round;
pub(crate) mod scheduler;
mod trees;

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow::{Break, Continue};
use std::panic::{RefUnwindSafe, UnwindSafe};

use lanes::Lanes;
pub use lanes::Tasks;
use round::{Round, RoundKind};
use scheduler::Scheduler;

use crate::phase::{Cut, batch_span};
use crate::plan::Node;
use crate::pool::Batch;
use crate::sync::CachePadded;
use crate::{Ending, Outcome, Phases, Runtime, Tile};

/// Up to so many lanes are all partners, whatever the plan's tree: looking at each costs less than a second level.
const MOST_IN_FLAT_TREE: usize = 8;

/// The tasks for the next phase of [`Runtime::phase_tasks`] or [`Runtime::run_tasks`].
///
/// A task stays with the worker that added it unless another runs out of work, so the order of the list
/// varies from run to run. [`sort`](Self::sort) gives it one that does not.
///
/// ```
/// use phasetree::{Runtime, WorkList};
///
/// let mut list = WorkList::from_iter([3, 1, 2]);
/// Runtime::new()?.phase_tasks(&mut list, |_, number, tasks| tasks.push_next(10 * number));
/// assert_eq!(list.sort(), [10, 20, 30]);
/// # Ok::<(), phasetree::Error>(())
/// ```
pub struct WorkList<T> {
    /// The first lane's tasks, and those that the caller has added.
    first: Vec<T>,
    /// Has the other tasks, in a lane for each worker of the last runtime.
    scheduler: Option<Scheduler<T>>,
    /// The lanes can be shared if `T` is `Send`, which is not enough for `iter`.
    not_sync: PhantomData<Cell<()>>,
}

// A panic in a task leaves the list empty.
impl<T: UnwindSafe + RefUnwindSafe> UnwindSafe for WorkList<T> {}

impl<T> WorkList<T> {
    /// An empty list.
    pub fn new() -> Self {
        Vec::new().into()
    }

    /// Adds a task.
    pub fn push(&mut self, task: T) {
        self.first.push(task);
    }

    /// The number of tasks.
    pub fn len(&self) -> usize {
        self.first.len() + self.scheduler.as_ref().map_or(0, Scheduler::len)
    }

    /// Whether there is no task.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The tasks, in an order that varies from run to run.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.first.iter().chain(self.scheduler.iter().flat_map(Scheduler::iter))
    }

    /// Drops every task, and keeps the buffers.
    pub fn clear(&mut self) {
        self.gather().clear();
    }

    /// Sorts the tasks and returns them. If the set of tasks does not depend on the schedule, nor does this.
    pub fn sort(&mut self) -> &[T]
    where
        T: Ord,
    {
        let tasks = self.gather();
        tasks.sort_unstable();
        tasks
    }

    /// Moves the tasks into one vector and lends it: to filter it, sort it by a key, or run a regular phase on it.
    pub fn gather(&mut self) -> &mut Vec<T> {
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.gather(&mut self.first);
        }
        &mut self.first
    }

    /// Makes a lane for each worker of `runtime`.
    #[cold]
    fn refit(&mut self, runtime: &Runtime) {
        self.gather();
        self.scheduler = Some(match runtime.workers() {
            workers @ ..=MOST_IN_FLAT_TREE => Scheduler::new(&Node::balanced(workers, MOST_IN_FLAT_TREE)),
            _ => Scheduler::new(runtime.plan().tree()),
        });
    }
}

impl<T> Default for WorkList<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Extend<T> for WorkList<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, tasks: I) {
        self.first.extend(tasks);
    }
}

impl<T> From<Vec<T>> for WorkList<T> {
    fn from(tasks: Vec<T>) -> Self {
        Self { first: tasks, scheduler: None, not_sync: PhantomData }
    }
}

impl<T> FromIterator<T> for WorkList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(tasks: I) -> Self {
        Vec::from_iter(tasks).into()
    }
}

impl<T> IntoIterator for WorkList<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(mut self) -> Self::IntoIter {
        std::mem::take(self.gather()).into_iter()
    }
}

impl<T: fmt::Debug> fmt::Debug for WorkList<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

impl Runtime {
    /// Runs one phase that calls `step` once for each task of `list`, and for each task that those add with
    /// [`Tasks::push_now`]. Afterwards `list` holds the tasks added with [`Tasks::push_next`].
    ///
    /// Which worker runs a task, and when, varies. So **tasks must not wait for each other**, and the tile,
    /// of which there is one a worker, says nothing about the task. [`grain`](Self::grain) sets the most
    /// listed tasks that a worker takes at a time.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    /// use phasetree::{Runtime, WorkList};
    ///
    /// // Halve each range until it is short, then add it up.
    /// let sum = AtomicU64::new(0);
    /// let mut list = WorkList::from_iter([(0, 10_000)]);
    /// Runtime::new()?.phase_tasks(&mut list, |_, (start, end), tasks| {
    ///     if end - start > 100 {
    ///         tasks.push_now((start, (start + end) / 2));
    ///         tasks.push_now(((start + end) / 2, end));
    ///     } else {
    ///         sum.fetch_add((start..end).sum(), Relaxed);
    ///     }
    /// });
    /// assert_eq!(sum.into_inner(), 49_995_000);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If a task does, or if the list has more than four billion tasks. The list is then left empty.
    #[inline]
    #[track_caller]
    pub fn phase_tasks<T: Send>(&self, list: &mut WorkList<T>, step: impl Fn(Tile, T, &mut Tasks<T>) + Sync) {
        Phases::new(self).phase_tasks(list, step);
    }

    /// Repeats [`phase_tasks`](Self::phase_tasks) until `list` is empty. A [cancelled](Self::cancelled_by) run
    /// ends between two phases, and leaves the next one's tasks in `list`.
    ///
    /// ```
    /// let mut list = phasetree::WorkList::from_iter([40, 5]);
    /// let outcome = phasetree::Runtime::new()?.run_tasks(&mut list, |_, number, tasks| {
    ///     if number > 1 {
    ///         tasks.push_next(number / 2);
    ///     }
    /// });
    /// assert_eq!(outcome.phases(), 6);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn run_tasks<T: Send>(
        &self,
        list: &mut WorkList<T>,
        step: impl Fn(Tile, T, &mut Tasks<T>) + Sync,
    ) -> Outcome {
        Phases::new(self).run_tasks(list, step)
    }
}

impl Phases<'_> {
    /// See [`Runtime::phase_tasks`].
    #[inline]
    #[track_caller]
    pub fn phase_tasks<T: Send>(self, list: &mut WorkList<T>, step: impl Fn(Tile, T, &mut Tasks<T>) + Sync) {
        self.numbered_phase(0, list, &step);
    }

    /// See [`Runtime::run_tasks`].
    #[inline]
    #[track_caller]
    pub fn run_tasks<T: Send>(
        self,
        list: &mut WorkList<T>,
        step: impl Fn(Tile, T, &mut Tasks<T>) + Sync,
    ) -> Outcome {
        // On lines of its own, it stays in the workers' caches while the caller writes to its stack.
        let step = CachePadded::new(step);
        let Outcome { phases, ending, .. } =
            self.repeat(if list.is_empty() { 0 } else { usize::MAX }, |phase| {
                self.numbered_phase(phase, list, &*step);
                if list.is_empty() { Break(()) } else { Continue(()) }
            });
        Outcome {
            phases,
            ending: if ending == Ending::Stopped { Ending::Finished } else { ending },
            value: None,
        }
    }

    #[track_caller]
    fn numbered_phase<T: Send>(
        self,
        phase: usize,
        list: &mut WorkList<T>,
        step: &(impl Fn(Tile, T, &mut Tasks<T>) + Sync),
    ) {
        if list.is_empty() {
            return;
        }
        if list.scheduler.as_ref().is_none_or(|scheduler| scheduler.lanes() != self.runtime.workers()) {
            list.refit(self.runtime);
        }
        let guard = EmptyOnUnwind(list);
        let WorkList { first, scheduler, .. } = &mut *guard.0;
        let scheduler = scheduler.as_mut().expect("the list has been fitted");
        scheduler.configure(self.name(), self.runtime.resolved().spin);
        let run = |lanes: &Lanes<T>, round: Round, tasks: usize| {
            let tiles = round.tiles(lanes.count());
            // Two closures are two call sites, so the pool learns a width for each kind of round.
            if round.kind == RoundKind::Open {
                self.run_units(phase, tiles, tasks, move |batch| {
                    each_lane(lanes, round, phase, batch, |tile| {
                        // SAFETY: the pool puts each tile in one batch, and each tile has its own lane.
                        unsafe { lanes.run_open(round, tile.index(), |task, tasks| step(tile, task, tasks)) }
                    });
                });
            } else {
                self.run_units(phase, tiles, tasks, move |batch| {
                    each_lane(lanes, round, phase, batch, |tile| {
                        // SAFETY: the scheduler is running this closed round, and each lane is one tile's.
                        unsafe {
                            lanes.run_closed(round, tile.index(), |task, tasks| step(tile, task, tasks))
                        }
                    });
                });
            }
        };
        // SAFETY: the pool returns when every tile has run. After a panic, the guard drops the scheduler.
        unsafe { scheduler.run_phase(first, self.grain, run) };
        std::mem::forget(guard);
    }
}

/// Calls `run` for each lane of `batch`, with the tile that the lane's tasks see: one of as many as there are workers.
#[inline]
fn each_lane<T>(lanes: &Lanes<T>, round: Round, phase: usize, batch: Batch, run: impl Fn(Tile)) {
    let (count, worker) = (lanes.count(), batch.worker());
    let tiles = batch.tiles(round.tiles(count));
    let _span = batch_span(lanes.name, worker, &tiles);
    tiles.for_each(|tile| run(Cut::one_each(count).tile(phase, round.lane(tile, count), worker)));
}

/// Drops every task of a phase that panics, and every task that it has added.
struct EmptyOnUnwind<'a, T>(&'a mut WorkList<T>);

impl<T> Drop for EmptyOnUnwind<'_, T> {
    fn drop(&mut self) {
        *self.0 = WorkList::new();
    }
}
