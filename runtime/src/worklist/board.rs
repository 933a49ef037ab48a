//! How the lanes of a work list share out one round of tasks.
//!
//! A round is a phase of the pool with one tile, a lane, for each worker. A lane runs the tasks of its own
//! [offer](Offer), then those of the others' offers, nearest in the tree first. So every listed task runs,
//! even if only one lane ever does.
//!
//! Tasks that are added to the running phase go in the adding lane's deque. What follows depends on the round:
//!
//! - In a **closed** round they stay there, and the caller makes another round of them. A lane returns as
//!   soon as the offers are empty, so the round costs what a regular phase does.
//! - In an **open** round each lane empties its own deque before it returns, so again none depends on
//!   another. An idle lane stays to steal while the gate counts any credit: one for each listed task, and
//!   one for a lane that has come back to steal. A lane gives up its credit when it finds nothing to do. It
//!   waits only after it has seen every offer empty, so all credit is then with lanes that are running.
//!
//! | bits of the gate | meaning |
//! |---|---|
//! | 1 | `BROKEN`: a task has panicked |
//! | 2 | `HUNGRY`: a lane waits for a task |
//! | 3..32 | changes to wake the waiting lanes |
//! | 32..64 | the credit |

use std::convert::Infallible;
use std::fmt;
use std::time::Duration;

use crossbeam_deque::Steal;

use super::deque::{Deque, Stealer};
use super::offer::{End, Offer};
use crate::plan::Node;
use crate::sync::CachePadded;
use crate::sync::atomic::{Ordering::SeqCst, fence};
use crate::wait::{BROKEN, FLAG_BITS, Gate};

const HUNGRY: u64 = 1 << FLAG_BITS;
const SIGNAL: u32 = 2 << FLAG_BITS;
const CREDIT: u64 = 1 << 32;
/// Leaves room in the credit for every lane's own.
const MOST_TASKS: usize = 4_000_000_000;
/// Enough of the cheapest tasks to hide a claim on another core's cache line.
const LONGEST_CLAIM: usize = 256;

/// What all lanes share.
pub(crate) struct Board<T> {
    offers: Box<[CachePadded<Offer<T>>]>,
    stealers: Box<[Stealer<T>]>,
    gate: CachePadded<Gate>,
}

/// What only one tile of a round touches.
pub(crate) struct Lane<T> {
    /// This lane's part of the list for the next round.
    pub(crate) next: Vec<T>,
    /// Whether a task has ever added to its own phase here.
    pub(super) has_added: bool,
    deque: Deque<T>,
}

/// The terms of one round.
#[derive(Clone, Copy)]
pub(crate) struct Round<'a> {
    pub(crate) tree: &'a Node,
    pub(crate) spin: Duration,
    /// The most listed tasks that a lane takes at a time.
    pub(crate) grain: usize,
    pub(crate) open: bool,
}

/// Where a task of a [`WorkList`](super::WorkList) adds further tasks.
pub struct Tasks<'a, T> {
    lane: &'a mut Lane<T>,
    gate: &'a Gate,
}

impl<T> Tasks<'_, T> {
    /// Adds a task to the running phase. Any worker may start it at once.
    #[inline]
    pub fn push_now(&mut self, task: T) {
        let was_empty = self.lane.deque.is_empty();
        self.lane.deque.push(task);
        self.lane.has_added = true;
        if was_empty {
            // Pairs with the fence in `rest`: either that lane sees the task, or this one sees it hungry.
            fence(SeqCst);
        }
        if self.gate.load() & HUNGRY != 0 {
            change(self.gate, signal);
        }
    }

    /// Adds a task to the list for the next phase.
    #[inline]
    pub fn push_next(&mut self, task: T) {
        self.lane.next.push(task);
    }
}

impl<T> fmt::Debug for Tasks<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tasks").finish_non_exhaustive()
    }
}

impl<T> Lane<T> {
    /// The tasks that a closed round, or a panic, has left in the deque.
    pub(super) fn leftovers(&self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.deque.pop())
    }
}

/// How many tasks a lane takes at a time by default: few enough that each lane comes back several times.
pub(super) fn default_grain(tasks: usize, lanes: usize) -> usize {
    (tasks / (4 * lanes)).clamp(1, LONGEST_CLAIM)
}

impl<T> Board<T> {
    pub(crate) fn with_lanes(count: usize) -> (Self, Vec<CachePadded<Lane<T>>>) {
        let lane =
            |_| CachePadded::new(Lane { next: Vec::new(), has_added: false, deque: Deque::new_lifo() });
        let lanes: Vec<_> = (0..count).map(lane).collect();
        let board = Self {
            offers: (0..count).map(|_| CachePadded::new(Offer::new())).collect(),
            stealers: lanes.iter().map(|lane| lane.deque.stealer()).collect(),
            gate: CachePadded::new(Gate::new(0)),
        };
        (board, lanes)
    }

    /// Prepares a round of the `total` tasks in `lists`, one list a lane, and leaves the lists empty.
    #[inline]
    #[track_caller]
    pub(crate) fn offer<'l>(&mut self, lists: impl Iterator<Item = &'l mut Vec<T>>, total: usize, open: bool)
    where
        T: 'l,
    {
        assert!(
            total <= MOST_TASKS,
            "a phase cannot start with {total} tasks, only with {MOST_TASKS}; batch them"
        );
        self.offers.iter_mut().zip(lists).for_each(|(offer, list)| offer.refill(list));
        // Closed rounds never write the gate, so it stays in every cache.
        let word = if open { total as u64 * CREDIT } else { 0 };
        if self.gate.load() != word {
            *self.gate = Gate::new(word);
        }
    }

    /// Drops the listed tasks that a panic has left.
    pub(super) fn clear(&mut self) {
        self.offers.iter_mut().for_each(|offer| offer.clear());
    }

    /// The part of lane `index` in a round.
    #[inline]
    pub(crate) fn work(
        &self,
        round: Round,
        index: usize,
        lane: &mut Lane<T>,
        step: impl Fn(T, &mut Tasks<T>),
    ) {
        let alarm = BreakOnUnwind(&self.gate);
        let tasks = &mut Tasks { lane, gate: &self.gate };
        let mut credit = 0;
        nearest_first(round.tree, index, &mut |owner| {
            let end = if owner == index { End::Front } else { End::Back };
            while !self.is_broken()
                && let Some(claim) = self.offers[owner].claim(end, round.grain)
            {
                credit += claim.len() as u64;
                claim.for_each(|task| step(task, tasks));
                if round.open {
                    self.empty_deque(tasks, &step);
                }
            }
            None::<()>
        });
        while round.open && !self.is_broken() {
            if credit > 0
                && let Some(task) = self.steal(round.tree, index, &tasks.lane.deque)
            {
                step(task, tasks);
                self.empty_deque(tasks, &step);
            } else if self.rest(credit, round.spin) {
                credit = 1;
            } else {
                break;
            }
        }
        std::mem::forget(alarm);
    }

    #[inline]
    fn is_broken(&self) -> bool {
        self.gate.load() & BROKEN != 0
    }

    #[inline]
    fn empty_deque(&self, tasks: &mut Tasks<T>, step: &impl Fn(T, &mut Tasks<T>)) {
        while !self.is_broken()
            && let Some(task) = tasks.lane.deque.pop()
        {
            step(task, tasks);
        }
    }

    fn steal(&self, tree: &Node, thief: usize, into: &Deque<T>) -> Option<T> {
        nearest_first(tree, thief, &mut |owner| {
            // Looking first keeps the owner's cache line shared, and the epoch unpinned.
            while owner != thief && !self.stealers[owner].is_empty() {
                if let Steal::Success(task) = self.stealers[owner].steal_batch_and_pop(into) {
                    return Some(task);
                }
            }
            None
        })
    }

    /// Gives up `credit` and waits. Returns `true`, holding one credit, when there may be a task to steal.
    fn rest(&self, mut credit: u64, spin: Duration) -> bool {
        let is_over = |word: u64| word < CREDIT || word & BROKEN != 0;
        loop {
            let seen = change(&self.gate, |word| match word - credit * CREDIT {
                word if word < CREDIT => signal(word),
                word => word | HUNGRY,
            });
            if is_over(seen) {
                return false;
            }
            credit = 0;
            // Pairs with the fence in `push_now`.
            fence(SeqCst);
            let any_task = || self.stealers.iter().any(|stealer| !stealer.is_empty());
            if !any_task() && is_over(self.gate.wait(spin, |word| word as u32 != seen as u32)) {
                return false;
            }
            if any_task() {
                return self
                    .gate
                    .update(|word| if is_over(word) { Err(()) } else { Ok(word + CREDIT) })
                    .is_ok();
            }
        }
    }
}

/// The word that wakes the waiting lanes.
fn signal(word: u64) -> u64 {
    word & !(CREDIT - 1) | u64::from((word as u32).wrapping_add(SIGNAL)) & !HUNGRY
}

/// Applies `to` atomically, and returns the new word.
fn change(gate: &Gate, to: impl Fn(u64) -> u64) -> u64 {
    let Ok(before) = gate.update(|word| Ok::<_, Infallible>(to(word)));
    to(before)
}

/// Visits the workers below `node` until `visit` finds something: `from` itself, then those that share its
/// lowest node, and so on up. At each node it starts after its own branch, so that thieves spread out.
#[inline]
fn nearest_first<R>(node: &Node, from: usize, visit: &mut impl FnMut(usize) -> Option<R>) -> Option<R> {
    let all = node.workers();
    let Some(branch) = node.children().iter().find(|child| child.workers().contains(&from)) else {
        return visit(from);
    };
    let near = branch.workers();
    nearest_first(branch, from, visit)
        .or_else(|| (near.end..all.end).chain(all.start..near.start).find_map(visit))
}

/// Stops the other lanes, which would wait for ever for the credit of one that has panicked.
struct BreakOnUnwind<'a>(&'a Gate);

impl Drop for BreakOnUnwind<'_> {
    fn drop(&mut self) {
        self.0.break_();
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn thief_visits_each_lane_once_and_the_nearest_first() {
        let order = |workers, from| {
            let mut order = Vec::new();
            nearest_first(&Node::balanced(workers, 2), from, &mut |lane| {
                order.push(lane);
                None::<()>
            });
            order
        };
        assert_eq!(order(1, 0), [0]);
        assert_eq!(order(8, 0), [0, 1, 2, 3, 4, 5, 6, 7]);
        assert_eq!(order(8, 5), [5, 4, 6, 7, 0, 1, 2, 3]);
    }

    #[test]
    fn signal_wraps_without_touching_the_credit() {
        assert_eq!(signal(7 * CREDIT + u64::from(u32::MAX << FLAG_BITS)), 7 * CREDIT);
    }
}
