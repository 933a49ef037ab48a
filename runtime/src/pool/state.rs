//! What the caller and the workers share. Each cache line is written by few threads, or hardly ever.

use std::ops::Range;
use std::time::Duration;

use super::brief::BriefLoops;
use super::claim::{Claimant, Claimed, Home};
use super::epoch::Epoch;
use super::group::{Group, Groups};
use super::job::{Batch, Job};
use super::mailbox::Mailbox;
use super::meter::Meter;
use super::panics::Panics;
use super::pinning::Pinning;
use super::series::SeriesSlot;
use super::turn::Turns;
use crate::plan;
use crate::settings::Resolved;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use crate::sync::hint::{self, Ordering::Relaxed};
use crate::sync::signals::SignalMask;
use crate::sync::{CachePadded, UnsafeCell, float_mode};
use crate::wait::{Gate, Parker};

/// A call that tells a worker to end. No epoch is equal to it, as a team is never short.
const CLOSE: u64 = u64::MAX;

pub(super) struct PoolState {
    pub(super) groups: Groups,
    pub(super) workers: Box<[WorkerState]>,
    /// Where a phase of the caller alone is announced, so that no other core sees it.
    pub(super) solo_mailbox: CachePadded<Mailbox>,
    /// One for each [block](super::group). Every other phase is announced first in the caller's, the *main* mailbox.
    mailboxes: Box<[CachePadded<Mailbox>]>,
    pub(super) turns: CachePadded<Turns>,
    pub(super) series: CachePadded<SeriesSlot>,
    /// The caller writes them between phases, and only when they change.
    pub(super) modes: UnsafeCell<ThreadModes>,
    /// Whether the [watcher](super::watcher) is looking at narrow phases.
    pub(super) watched: AtomicBool,
    /// Set when a narrow phase has taken much longer than expected.
    pub(super) overran: hint::AtomicBool,
    pub(super) brief_loops: BriefLoops,
    /// Where workers sleep that have stepped aside for another program. Any change wakes them.
    pub(super) naps: CachePadded<Gate>,
    pub(super) panics: Panics,
    pub(super) pinning: Pinning,
    pub(super) meter: Option<Meter>,
    pub(super) spin: Duration,
}

// SAFETY: the holder of the turn writes `modes` only while no phase is open, and workers read it only while they
// keep one open. The other fields are `Sync`.
unsafe impl Sync for PoolState {}

/// What a worker takes over from the caller while it runs the caller's code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ThreadModes {
    pub(super) float: u32,
    /// Only for phases that may be long enough to start a process.
    pub(super) signals: Option<SignalMask>,
}

pub(super) struct WorkerState {
    pub(super) home: CachePadded<Home>,
    /// The last [call](PoolState::call).
    call: CachePadded<AtomicU64>,
    block: usize,
    pub(super) presence: CachePadded<Presence>,
}

/// What others need to know before they count on a worker. It changes only when the worker stops or starts again.
pub(super) struct Presence {
    pub(super) parker: Parker,
    /// The worker has let a phase go by. Others tell its followers, and do not wait before they adopt from it.
    absent: hint::AtomicBool,
}

impl Presence {
    #[inline]
    pub(super) fn is_absent(&self) -> bool {
        self.absent.load(Relaxed)
    }

    #[inline]
    pub(super) fn set_absent(&self, absent: bool) {
        if self.is_absent() != absent {
            self.absent.store(absent, Relaxed);
        }
    }
}

/// What a worker has been asked to do, other than to run its home.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Call {
    Adopt(Epoch),
    Close,
}

impl PoolState {
    pub(super) fn new(settings: &Resolved) -> Self {
        let Resolved { plan, release, spin, .. } = settings;
        let metered = settings.statistics || settings.stall_warning.is_some();
        let release_tree = settings.layout.release_tree();
        let blocks =
            plan::blocks(&release_tree, if plan.capacity() <= 2 { plan::Release::Flag } else { *release });
        let worker = |worker| WorkerState {
            home: CachePadded::new(Home::new()),
            call: CachePadded::new(AtomicU64::new(0)),
            block: blocks.partition_point(|block| block.end <= worker),
            presence: CachePadded::new(Presence {
                parker: Parker::new(),
                absent: hint::AtomicBool::new(false),
            }),
        };
        let groups = Groups::new(plan, &release_tree, &blocks);
        Self {
            workers: (0..plan.workers()).map(worker).collect(),
            solo_mailbox: CachePadded::new(Mailbox::new()),
            mailboxes: blocks.iter().map(|_| CachePadded::new(Mailbox::new())).collect(),
            turns: CachePadded::new(Turns::new()),
            series: CachePadded::new(SeriesSlot::new()),
            modes: UnsafeCell::new(ThreadModes { float: float_mode::current(), signals: None }),
            watched: AtomicBool::new(false),
            overran: hint::AtomicBool::new(false),
            brief_loops: BriefLoops::new(),
            naps: CachePadded::new(Gate::new(0)),
            panics: Panics::new(),
            pinning: Pinning::new(plan, settings.pin, &groups),
            groups,
            meter: metered.then(|| Meter::new(plan.workers())),
            spin: *spin,
        }
    }

    #[inline]
    fn main_mailbox(&self) -> &Mailbox {
        &self.mailboxes[0]
    }

    /// Where the phases of `group` are announced first.
    #[inline]
    pub(super) fn mailbox_of_group(&self, group: &Group) -> &Mailbox {
        if group.size() == 1 { &self.solo_mailbox } else { self.main_mailbox() }
    }

    /// Where `worker`, which is not the caller, learns of the phases in which it has a home.
    #[inline]
    pub(super) fn mailbox_of_worker(&self, worker: usize) -> &Mailbox {
        &self.mailboxes[self.workers[worker].block]
    }

    /// Whether `rank` of `group`, which is not the caller's, is the first of its block.
    #[inline]
    pub(super) fn starts_block(&self, group: &Group, rank: usize) -> bool {
        self.workers[group.worker(rank)].block != self.workers[group.worker(rank - 1)].block
    }

    /// The last phase to have been announced.
    pub(super) fn latest_epoch(&self) -> Epoch {
        let (solo, main) = (self.solo_mailbox.epoch(), self.main_mailbox().epoch());
        if solo.since(main) > 0 { solo } else { main }
    }

    /// Counts the units that have reached the root of `group`.
    ///
    /// With two workers it is in the main mailbox, so that a phase moves one line there and back. With more, each
    /// arrival would take that line from all who wait for the next phase.
    #[inline]
    pub(super) fn root_count<'a>(&'a self, group: &'a Group) -> &'a AtomicU64 {
        if group.is_pair() { &self.main_mailbox().count } else { group.arrivals.root().count() }
    }

    /// Whether the caller's `at_root` units and those in `root_count` are all of `epoch`'s.
    #[inline(always)]
    pub(super) fn has_ended(&self, root_count: &AtomicU64, at_root: usize, epoch: Epoch) -> bool {
        // Pairs with the additions of the other arrivals at the root.
        root_count.load(Acquire) as usize + at_root == epoch.units()
    }

    /// Runs `first`, and whatever else can be claimed of the `units` at `home`. Returns the number of units.
    ///
    /// # Safety
    /// `first` is this thread's claim on `home` in `epoch`, whose job is `job`, and has not been reported.
    #[inline(always)]
    #[allow(clippy::too_many_arguments, reason = "a struct would not stay in registers")]
    pub(super) unsafe fn run_claims(
        &self,
        home: &Home,
        units: &Range<usize>,
        mut claimant: Claimant,
        first: Claimed,
        epoch: Epoch,
        worker: usize,
        job: &Job,
    ) -> usize {
        let (mut next, mut finished) = (Some(first), 0);
        while let Some(Claimed { units: claimed, left_some, .. }) = next {
            (finished, claimant) = (finished + claimed.end - claimed.start, claimant.after(&claimed));
            let batch = Batch::new(worker, claimed, epoch.units()).adopted_if(claimant != Claimant::Owner);
            // SAFETY: the claim keeps the phase open until it is reported, so the job's borrows are live.
            self.panics.guard(|| unsafe { job.run(batch) });
            next = if left_some { home.claim(epoch, units, claimant, self.workers.len()) } else { None };
        }
        finished
    }

    /// Brings every word that a claim depends on up to the phase before `next`, which this thread is about to open.
    #[cold]
    pub(super) fn refresh(&self, next: Epoch) {
        let finished = next.previous_without_units();
        self.workers.iter().for_each(|worker| worker.home.refresh(finished));
        let is_solo = self.groups.get(next.group()).size() == 1;
        if is_solo { self.main_mailbox() } else { &self.solo_mailbox }.post_without_job(finished);
    }

    /// Sends `call` to each of `workers`, and wakes them.
    pub(super) fn call(&self, workers: impl Iterator<Item = usize> + Clone, call: Call) {
        let word = if let Call::Adopt(epoch) = call { epoch.0 } else { CLOSE };
        // Pairs with the load in `last_call`, which makes the job in the group's mailbox visible.
        workers.clone().for_each(|worker| self.workers[worker].call.store(word, Release));
        Parker::publish();
        workers.for_each(|worker| _ = self.workers[worker].presence.parker.wake());
    }

    /// At first it is for a phase without units.
    #[inline]
    pub(super) fn last_call(&self, worker: usize) -> Call {
        match self.workers[worker].call.load(Acquire) {
            CLOSE => Call::Close,
            word => Call::Adopt(Epoch(word)),
        }
    }

    /// Tells every thread to end. No phase is open.
    pub(super) fn close(&self) {
        self.call(1..self.workers.len(), Call::Close);
        self.naps.break_();
    }
}
