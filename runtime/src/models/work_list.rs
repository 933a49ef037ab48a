//! The rounds of a work list: claims, stealing, the credit that ends a round, its leaders, and calls to idle lanes.

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use loom::sync::Notify;

use super::check;
use crate::plan::Node;
use crate::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use crate::sync::thread;
use crate::worklist::Tasks;
use crate::worklist::lanes::Lanes;
use crate::worklist::round::{Round, RoundKind};
use crate::worklist::scheduler::Scheduler;

/// A work list whose rounds run on threads of their own, in place of the pool.
struct List {
    scheduler: Scheduler<usize>,
    first: Vec<usize>,
}

impl List {
    /// From three lanes on, the tree has two levels. Lanes 0 and 1 then share a node, and 1 and 2 are no partners.
    fn new(lanes: usize, first: &[usize]) -> Self {
        Self { scheduler: Scheduler::new(&Node::balanced(lanes, 2)), first: first.to_vec() }
    }

    /// A list that has run a phase without adding to it, which has left `tasks` in lane `index`.
    fn in_lane(lanes: usize, index: usize, tasks: &'static [usize]) -> Self {
        let mut list = Self::new(lanes, &[0]);
        let order = Vec::from_iter([index].into_iter().chain((0..lanes).filter(|&lane| lane != index)));
        list.phase(&[&order], |_, next| tasks.iter().for_each(|&task| next.push_next(task)));
        list
    }

    /// Runs a phase with a thread for each of `threads`, which runs those tiles in turn. Returns how many panicked.
    fn phase(
        &mut self,
        threads: &[&[usize]],
        step: impl Fn(usize, &mut Tasks<usize>) + Send + Sync + 'static,
    ) -> usize {
        let (step, mut panics) = (Arc::new(step), 0);
        let run = |lanes: &Lanes<usize>, round: Round, _| {
            // SAFETY: every thread is joined below.
            let lanes: &'static Lanes<usize> = unsafe { &*std::ptr::from_ref(lanes) };
            let mut works = threads.iter().map(|tiles| {
                let (tiles, step) = (tiles.to_vec(), Arc::clone(&step));
                let tiles = tiles.into_iter().filter(move |&tile| tile < round.tiles(lanes.count()));
                // SAFETY: `threads` name each tile once.
                let run_tile = move |tile| unsafe {
                    match round.kind {
                        RoundKind::Open => lanes.run_open(round, tile, &*step),
                        _ => lanes.run_closed(round, round.lane(tile, lanes.count()), &*step),
                    }
                };
                move || usize::from(catch_unwind(AssertUnwindSafe(|| tiles.for_each(run_tile))).is_err())
            });
            let own = works.next().unwrap();
            let others: Vec<_> = works.map(thread::spawn).collect();
            panics = own() + others.into_iter().map(|other| other.join().unwrap()).sum::<usize>();
        };
        // SAFETY: `run` runs every tile and waits for it. A list in which a task has panicked is only dropped.
        unsafe { self.scheduler.run_phase(&mut self.first, NonZero::new(1), run) };
        panics
    }

    fn sorted(mut self) -> Vec<usize> {
        let len = self.first.len() + self.scheduler.len();
        self.scheduler.gather(&mut self.first);
        assert_eq!(self.first.len(), len);
        self.first.sort_unstable();
        self.first
    }
}

/// Lists each task again, and adds its successor to the phase, up to `last`.
fn count_up_to(last: usize) -> impl Fn(usize, &mut Tasks<usize>) + Send + Sync {
    move |task, tasks| {
        tasks.push_next(task);
        if task < last {
            tasks.push_now(task + 1);
        }
    }
}

#[test]
fn each_listed_task_of_a_closed_round_is_claimed_once() {
    check(3, || {
        let mut list = List::in_lane(2, 1, &[0, 1, 2]);
        list.first.push(3);
        list.phase(&[&[0], &[1]], count_up_to(0));
        assert_eq!(list.sorted(), [0, 1, 2, 3]);
    });
}

#[test]
fn task_added_in_a_dealt_round_gets_an_open_one() {
    check(1, || {
        let mut list = List::in_lane(3, 2, &[0, 2]);
        list.phase(&[&[0, 2], &[1]], count_up_to(1));
        assert_eq!(list.sorted(), [0, 1, 2]);
    });
}

#[test]
fn open_round_runs_each_added_task_once_and_ends() {
    check(2, || {
        let mut list = List::new(2, &[0]);
        list.phase(&[&[0], &[1]], count_up_to(2));
        assert_eq!(list.sorted(), [0, 1, 2]);
    });
}

#[test]
fn end_reaches_lanes_that_wait_at_two_levels() {
    check(1, || {
        let mut list = List::new(3, &[0]);
        list.phase(&[&[2], &[0], &[1]], count_up_to(0));
        assert_eq!(list.sorted(), [0]);
    });
}

/// Lane 1 has the tasks, and starts only when lane 2, which is not its partner, has left.
#[test]
fn leader_runs_the_tasks_of_a_lane_that_has_not_started() {
    check(1, || {
        let mut list = List::in_lane(3, 1, &[0, 1, 2]);
        list.phase(&[&[2, 1], &[0]], count_up_to(0));
        assert_eq!(list.sorted(), [0, 1, 2]);
    });
}

/// A step in which `waiter` cannot end before another lane has run `awaited`, so that a lost call is a deadlock.
fn waiting_for(
    waiter: usize,
    awaited: usize,
    is_added: bool,
) -> impl Fn(usize, &mut Tasks<usize>) + Send + Sync {
    let (ran, count) = (Notify::new(), AtomicUsize::new(0));
    move |task, tasks| {
        tasks.push_next(task);
        if task == waiter {
            is_added.then(|| tasks.push_now(awaited));
            while count.fetch_add(0, Relaxed) == 0 {
                ran.wait();
            }
        } else if task == awaited {
            count.fetch_add(1, Relaxed);
            ran.notify();
        }
    }
}

#[test]
fn waiting_lane_is_called_for_an_added_task() {
    check(2, || {
        let mut list = List::new(2, &[0]);
        list.phase(&[&[0], &[1]], waiting_for(0, 1, true));
        assert_eq!(list.sorted(), [0, 1]);
    });
}

/// The thief may take tasks 2 and 3 together, and must then offer the second again.
#[test]
fn stolen_tasks_can_be_stolen_again() {
    check(1, || {
        let mut list = List::new(3, &[0, 1, 2, 3]);
        list.phase(&[&[0, 2], &[1]], waiting_for(2, 3, false));
        assert_eq!(list.sorted(), [0, 1, 2, 3]);
    });
}

#[test]
fn panic_releases_a_waiting_lane() {
    check(2, || assert_eq!(List::new(2, &[0]).phase(&[&[0], &[1]], |_, _| resume_unwind(Box::new(()))), 1));
}
