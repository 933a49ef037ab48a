//! The caller's side of a work list: it chooses the [rounds](super::round) of a phase, and finds the tasks afterwards.
//!
//! Between phases the tasks are in the lanes' offers, except that the list itself holds those of the first lane.
//! The credit tells which lanes have any. So the caller visits only those, or the few lanes of a small round.

use std::num::NonZero;
use std::time::Duration;

use super::lanes::{Lane, Lanes};
use super::offer::MOST_TASKS;
use super::round::{Round, RoundKind};
use super::trees::Summary;
use crate::plan::Node;
use crate::sync::CachePadded;
use crate::sync::atomic::Ordering::Relaxed;

/// Enough of the cheapest tasks to hide a claim on another core's cache line.
const LONGEST_CLAIM: usize = 256;
/// Dealing out more tasks one by one would take about as long as a round of all lanes.
const MOST_DEALT: usize = 16;

pub(crate) struct Scheduler<T> {
    lanes: Box<CachePadded<Lanes<T>>>,
    /// The side of the offers that holds the list.
    side: u8,
    stamp: u8,
    has_run: bool,
    /// The tasks in all lanes but the first.
    summary: Summary,
}

/// How many tasks a lane takes at a time by default: few enough that each lane comes back several times.
fn default_grain(tasks: usize, lanes: usize) -> usize {
    (tasks / (4 * lanes)).clamp(1, LONGEST_CLAIM)
}

impl<T> Scheduler<T> {
    /// With a lane for each leaf of `shape`.
    pub(crate) fn new(shape: &Node) -> Self {
        let lanes = Box::new(CachePadded::new(Lanes::new(shape)));
        Self { lanes, side: 0, stamp: 0, has_run: false, summary: Summary::default() }
    }

    pub(super) fn lanes(&self) -> usize {
        self.lanes.count()
    }

    /// The number of tasks in all lanes but the first.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.summary.tasks
    }

    /// Those tasks.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        let mut occupied = Vec::new();
        self.for_each_occupied(|lane| occupied.push(lane));
        // SAFETY: only a round claims tasks, and it needs `&mut self`, as does every other change.
        occupied
            .into_iter()
            .flat_map(|lane| unsafe { self.lanes.all[lane].offers[usize::from(self.side)].tasks() })
    }

    /// Moves those tasks to the end of `first`.
    pub(crate) fn gather(&mut self, first: &mut Vec<T>) {
        let side = usize::from(self.side);
        self.for_each_occupied(|lane| {
            // SAFETY: no round is running, and none has claimed from this side since it was filled.
            unsafe { self.lanes.all[lane].offers[side].take_back(first) };
            self.lanes.credit[side].release(lane);
        });
        self.summary.tasks = 0;
    }

    fn for_each_occupied(&self, mut visit: impl FnMut(usize)) {
        let side = usize::from(self.side);
        if self.len() > 0 {
            self.lanes.credit[side].find_below(0, &|_| false, &mut |lane| {
                if !self.lanes.all[lane].offers[side].is_empty() {
                    visit(lane);
                }
                false
            });
        }
    }

    /// Sets what rarely changes, and so need not travel with each round.
    #[inline]
    pub(super) fn configure(&mut self, name: &'static str, spin: Duration) {
        if !std::ptr::eq(self.lanes.name, name) || self.lanes.spin != spin {
            (self.lanes.name, self.lanes.spin) = (name, spin);
        }
    }

    /// Runs a phase of the tasks in `first` and in the other lanes, of which there are some. It calls `run` with each
    /// round and its number of listed tasks.
    ///
    /// # Safety
    /// `run` passes the lane of each of the round's tiles to the function for its kind, and all those calls happen
    /// before it returns. If this function panics, the scheduler is dropped while it unwinds, without further use.
    #[inline]
    #[track_caller]
    pub(crate) unsafe fn run_phase(
        &mut self,
        first: &mut Vec<T>,
        grain: Option<NonZero<usize>>,
        mut run: impl FnMut(&Lanes<T>, Round, usize),
    ) {
        let mut total = first.len() + self.len();
        let mut kind = self.choose_kind(total);
        let round = loop {
            assert!(
                total <= MOST_TASKS,
                "a phase cannot start with {total} tasks, only with {MOST_TASKS}; batch them"
            );
            let round = self.begin_round(kind, first, total, grain);
            run(&self.lanes, round, total);
            if kind == RoundKind::Open || !self.take_added_tasks(round, first) {
                break round;
            }
            (kind, total) = (RoundKind::Open, first.len());
        };
        self.end_phase(round, first);
    }

    /// Lanes stay to steal only where that may pay. A list guesses wrong about added tasks at most once.
    #[inline]
    fn choose_kind(&mut self, total: usize) -> RoundKind {
        let may_add = !std::mem::replace(&mut self.has_run, true) || self.summary.has_added;
        if may_add {
            RoundKind::Open
        } else if total < self.lanes() && total <= MOST_DEALT {
            RoundKind::Dealt(total as u8)
        } else if self.lanes.is_flat {
            RoundKind::Closed
        } else {
            RoundKind::Open
        }
    }

    /// Puts the tasks in `first` on offer.
    fn begin_round(
        &mut self,
        kind: RoundKind,
        first: &mut Vec<T>,
        total: usize,
        grain: Option<NonZero<usize>>,
    ) -> Round {
        let grain = grain.map_or_else(|| default_grain(total, self.lanes()), NonZero::get);
        self.stamp = self.stamp.wrapping_add((kind == RoundKind::Open).into());
        let round = Round { kind, side: self.side, stamp: self.stamp, grain: grain.min(MOST_TASKS) as u32 };
        if let RoundKind::Dealt(_) = kind {
            self.gather(first);
            for ((_, lane), task) in self.lanes_of(round).zip(first.drain(..)) {
                lane.local.with_mut(|local| {
                    // SAFETY: no round is running.
                    let spare = unsafe { &mut (*local).next };
                    spare.push(task);
                    // SAFETY: no round is running, and `gather` has emptied this side.
                    unsafe { lane.offers[round.side()].fill(spare) };
                });
            }
        } else if !first.is_empty() {
            // SAFETY: no round is running, and the first lane's offers are empty between rounds.
            unsafe { self.lanes.all[0].offers[round.side()].fill(first) };
            if kind == RoundKind::Open {
                self.lanes.credit[round.side()].add(0);
            }
        }
        round
    }

    fn lanes_of(&self, round: Round) -> impl Iterator<Item = (usize, &Lane<T>)> {
        let indices = (0..round.tiles(self.lanes())).map(move |tile| round.lane(tile, self.lanes()));
        indices.map(|index| (index, &self.lanes.all[index]))
    }

    /// After a closed round, moves the tasks that were added to the phase into `first`. Tells whether there were any.
    fn take_added_tasks(&mut self, round: Round, first: &mut Vec<T>) -> bool {
        // A closed round returns no credit.
        if round.kind == RoundKind::Closed {
            self.lanes.credit[round.side()].reset_root();
        }
        if !self.lanes_of(round).any(|(_, lane)| lane.status.has_added.load(Relaxed)) {
            return false;
        }
        for (_, lane) in self.lanes_of(round) {
            lane.local.with_mut(|local| {
                // SAFETY: no round is running.
                let local = unsafe { &mut *local };
                first.extend(std::iter::from_fn(|| local.deque.pop()));
                // SAFETY: no round is running, and none has claimed from this side since it was filled.
                unsafe { lane.offers[round.next_side()].take_back(&mut local.next) };
            });
        }
        true
    }

    /// Counts the next list, and takes back the first lane's part of it.
    fn end_phase(&mut self, round: Round, first: &mut Vec<T>) {
        let side = round.next_side();
        // SAFETY: no round is running, and none has claimed from this side since it was filled.
        unsafe { self.lanes.all[0].offers[side].take_back(first) };
        self.side = side as u8;
        if round.kind == RoundKind::Open && !self.lanes.is_flat {
            self.summary = self.lanes.summaries.take();
            return;
        }
        let mut summary = Summary::default();
        for (index, lane) in self.lanes_of(round) {
            // SAFETY: no round is running, and none has claimed from this side since it was filled.
            let tasks = unsafe { lane.offers[side].tasks() }.len();
            if tasks > 0 {
                self.lanes.credit[side].add(index);
            }
            summary.tasks += tasks;
            summary.has_added |= lane.status.has_added.load(Relaxed);
        }
        self.summary = summary;
    }
}
