//! Phases over a list of tasks, in which a task may add more.

pub(crate) mod board;
mod deque;
mod offer;

use std::fmt;
use std::num::NonZero;
use std::ops::ControlFlow::{Break, Continue};

pub use board::Tasks;
use board::{Board, Lane, Round};

use crate::phase::Cut;
use crate::sync::CachePadded;
use crate::{Ending, Outcome, Phases, Runtime, Tile};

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
    board: Board<T>,
    /// One for each worker of the last runtime, and never none.
    lanes: Vec<CachePadded<Lane<T>>>,
    has_run: bool,
}

impl<T> WorkList<T> {
    /// An empty list.
    pub fn new() -> Self {
        let (board, lanes) = Board::with_lanes(1);
        Self { board, lanes, has_run: false }
    }

    /// Adds a task.
    pub fn push(&mut self, task: T) {
        self.lanes[0].next.push(task);
    }

    /// The number of tasks.
    pub fn len(&self) -> usize {
        self.lanes.iter().map(|lane| lane.next.len()).sum()
    }

    /// Whether there is no task.
    pub fn is_empty(&self) -> bool {
        self.lanes.iter().all(|lane| lane.next.is_empty())
    }

    /// The tasks, in an order that varies from run to run.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.lanes.iter().flat_map(|lane| &lane.next)
    }

    /// Drops every task, and keeps the buffers.
    pub fn clear(&mut self) {
        self.lanes.iter_mut().for_each(|lane| lane.next.clear());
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
        let (first, others) = self.lanes.split_first_mut().expect("there is always a lane");
        others.iter_mut().for_each(|lane| first.next.append(&mut lane.next));
        &mut first.next
    }

    #[cold]
    fn refit(&mut self, workers: usize) {
        let tasks = std::mem::take(self.gather());
        (self.board, self.lanes) = Board::with_lanes(workers);
        (self.lanes[0].next, self.has_run) = (tasks, false);
    }
}

impl<T> Default for WorkList<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Extend<T> for WorkList<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, tasks: I) {
        self.lanes[0].next.extend(tasks);
    }
}

impl<T> From<Vec<T>> for WorkList<T> {
    fn from(tasks: Vec<T>) -> Self {
        let mut list = Self::new();
        list.lanes[0].next = tasks;
        list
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
        let total = list.len();
        if total == 0 {
            return;
        }
        if list.lanes.len() != self.runtime.workers() {
            list.refit(self.runtime.workers());
        }
        let guard = EmptyOnUnwind(list);
        let WorkList { board, lanes, has_run } = &mut *guard.0;
        // Lanes stay to steal only where that may pay. A list guesses wrong at most once.
        let open = !std::mem::replace(has_run, true) || lanes.iter().any(|lane| lane.has_added);
        board.offer(lanes.iter_mut().map(|lane| &mut lane.next), total, open);
        self.round(phase, board, lanes, total, open, step);
        if !open && lanes.iter().any(|lane| lane.has_added) {
            let mut added: Vec<Vec<T>> = lanes.iter().map(|lane| lane.leftovers().collect()).collect();
            let total = added.iter().map(Vec::len).sum();
            board.offer(added.iter_mut(), total, true);
            self.round(phase, board, lanes, total, true, step);
        }
        std::mem::forget(guard);
    }

    fn round<T: Send>(
        self,
        phase: usize,
        board: &Board<T>,
        lanes: &mut [CachePadded<Lane<T>>],
        total: usize,
        open: bool,
        step: &(impl Fn(Tile, T, &mut Tasks<T>) + Sync),
    ) {
        let settings = self.runtime.resolved();
        let grain = self.grain.map_or_else(|| board::default_grain(total, lanes.len()), NonZero::get);
        self.grain(1).phase(lanes, move |tile, lane| {
            let round = Round { tree: settings.plan.tree(), spin: settings.spin, grain, open };
            let tile = Cut::one_each(tile.count()).tile(phase, tile.index(), tile.worker());
            board.work(round, tile.index(), &mut lane[0], |task, tasks| step(tile, task, tasks));
        });
    }
}

/// Drops every task of a phase that panics, and every task that it has added.
struct EmptyOnUnwind<'a, T>(&'a mut WorkList<T>);

impl<T> Drop for EmptyOnUnwind<'_, T> {
    fn drop(&mut self) {
        self.0.board.clear();
        for lane in &mut self.0.lanes {
            lane.leftovers().for_each(drop);
            lane.next.clear();
        }
    }
}
