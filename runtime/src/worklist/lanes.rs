//! What the tiles of a round share. A *lane* is one worker's part of a work list, and one tile runs it.

use std::fmt;
use std::time::Duration;

use super::deque::{Deque, Stealer};
use super::offer::{Offer, StolenTasks};
use super::partners::{Partner, partners, request_bit};
use super::trees::{Credit, Leaders, Summaries};
use crate::plan::Node;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use crate::sync::{CachePadded, UnsafeCell, note_read, note_write};
use crate::wait::Parker;

pub(super) const NOBODY: usize = usize::MAX;

/// No field is written in an ordinary round, so it stays in every cache.
pub(crate) struct Lanes<T> {
    pub(super) all: Box<[Lane<T>]>,
    /// For each side of the offers.
    pub(super) credit: [Credit; 2],
    pub(super) leaders: Leaders,
    pub(super) summaries: Summaries,
    /// Whether the tree is one node, so that all lanes are partners.
    pub(super) is_flat: bool,
    pub(super) spin: Duration,
    pub(super) name: &'static str,
    has_panicked: AtomicBool,
}

pub(super) struct Lane<T> {
    /// The two *sides* take turns: while tasks are claimed from one, the lane fills the other for the next phase.
    pub(super) offers: [CachePadded<Offer<T>>; 2],
    pub(super) status: CachePadded<LaneStatus<T>>,
    pub(super) alarm: CachePadded<LaneAlarm>,
    /// The simulator takes its line for the deque's.
    pub(super) stealer: CachePadded<Stealer<T>>,
    pub(super) partners: Vec<Partner>,
    pub(super) local: CachePadded<UnsafeCell<LaneLocal<T>>>,
}

// SAFETY: the pointers in a lane are into buffers that the same `Lanes` own.
unsafe impl<T: Send> Send for Lane<T> {}

// SAFETY: a shared reference only moves each task to one thread. The cells are reached through `unsafe` functions,
// which demand that no other thread uses them.
unsafe impl<T: Send> Sync for Lane<T> {}

/// What others look at. It changes only when tasks move.
pub(super) struct LaneStatus<T> {
    pub(super) stolen: StolenTasks<T>,
    /// A bit for each partner that wants to be called when there is a task to steal.
    pub(super) requests: AtomicU64,
    /// Whether a task has ever added to its own phase here.
    pub(super) has_added: AtomicBool,
}

/// What an idle lane waits on.
pub(super) struct LaneAlarm {
    /// The partner that has tasks, or [`NOBODY`].
    pub(super) called_by: AtomicUsize,
    pub(super) parker: Parker,
}

/// What only the lane's own tile touches in a round.
pub(super) struct LaneLocal<T> {
    /// The tasks for the next phase.
    pub(super) next: Vec<T>,
    /// The tasks that were added to the running phase.
    pub(super) deque: Deque<T>,
    pub(super) has_added: bool,
}

impl<T> Lane<T> {
    fn new(partners: Vec<Partner>) -> Self {
        let local = LaneLocal { next: Vec::new(), deque: Deque::new_lifo(), has_added: false };
        let status = LaneStatus {
            stolen: StolenTasks::new(),
            requests: AtomicU64::new(0),
            has_added: AtomicBool::new(false),
        };
        Self {
            offers: [Offer::new(), Offer::new()].map(CachePadded::new),
            status: CachePadded::new(status),
            alarm: CachePadded::new(LaneAlarm { called_by: AtomicUsize::new(NOBODY), parker: Parker::new() }),
            stealer: CachePadded::new(local.deque.stealer()),
            partners,
            local: CachePadded::new(UnsafeCell::new(local)),
        }
    }

    /// Looking before a steal keeps the owner's cache line shared, and crossbeam's epoch unpinned.
    #[inline]
    pub(super) fn has_added_tasks(&self) -> bool {
        note_read(&*self.stealer);
        !self.stealer.is_empty()
    }

    #[inline]
    pub(super) fn note_deque_write(&self) {
        note_write(&*self.stealer);
    }
}

impl<T> Lanes<T> {
    pub(super) fn new(shape: &Node) -> Self {
        Self {
            all: partners(shape).into_iter().map(Lane::new).collect(),
            credit: [Credit::new(shape), Credit::new(shape)],
            leaders: Leaders::new(shape),
            summaries: Summaries::new(shape),
            is_flat: shape.height() <= 1,
            spin: Duration::ZERO,
            name: "",
            has_panicked: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.all.len()
    }

    #[inline]
    pub(super) fn has_panicked(&self) -> bool {
        self.has_panicked.load(Relaxed)
    }

    /// Stops the other lanes, which would wait for ever for the credit of one that has panicked.
    #[cold]
    pub(super) fn stop_after_panic(&self) {
        if !self.has_panicked.swap(true, Relaxed) {
            Parker::publish();
            (0..self.count()).for_each(|lane| self.wake(lane));
        }
    }

    #[inline]
    pub(super) fn wake(&self, lane: usize) {
        self.all[lane].alarm.parker.wake();
    }

    /// Calls the partners that have asked lane `index` for tasks.
    #[cold]
    fn answer_requests(&self, index: usize) {
        let lane = &self.all[index];
        let requests = lane.status.requests.swap(0, Relaxed);
        // Pairs with the fence after a call is taken: that lane then sees that it has to ask again.
        fence(SeqCst);
        let places = lane.partners.iter().enumerate();
        let idle =
            places.filter(|&(place, _)| requests & request_bit(place) != 0).map(|(_, partner)| partner.lane);
        idle.clone().for_each(|partner| self.all[partner].alarm.called_by.store(index, Relaxed));
        Parker::publish();
        idle.for_each(|partner| self.wake(partner));
    }
}

impl<T> Drop for Lanes<T> {
    fn drop(&mut self) {
        // No stolen task may outlive another lane's buffer. Only a panic leaves any, so a second one here aborts.
        self.all.iter_mut().for_each(|lane| lane.status.stolen.clear());
    }
}

/// Where a task of a [`WorkList`](super::WorkList) adds further tasks.
pub struct Tasks<'a, T> {
    pub(super) lanes: &'a Lanes<T>,
    pub(super) index: usize,
    pub(super) lane: &'a Lane<T>,
    pub(super) local: &'a mut LaneLocal<T>,
}

impl<T> Tasks<'_, T> {
    /// Adds a task to the running phase. Any worker may start it at once.
    #[inline]
    pub fn push_now(&mut self, task: T) {
        let is_first = self.local.deque.is_empty();
        self.lane.note_deque_write();
        self.local.deque.push(task);
        self.local.has_added = true;
        self.call_idle_partners(is_first);
    }

    /// Adds a task to the list for the next phase.
    #[inline]
    pub fn push_next(&mut self, task: T) {
        self.local.next.push(task);
    }

    /// Follows each new task that can be stolen here. `is_first` tells whether there was none before.
    #[inline]
    pub(super) fn call_idle_partners(&self, is_first: bool) {
        if is_first {
            // Pairs with the fence after a request: either that lane sees the task, or this one sees the request.
            fence(SeqCst);
        }
        if self.lane.status.requests.load(Relaxed) != 0 {
            self.lanes.answer_requests(self.index);
        }
    }
}

impl<T> fmt::Debug for Tasks<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tasks").finish_non_exhaustive()
    }
}
