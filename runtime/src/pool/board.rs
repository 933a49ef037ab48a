//! What the caller and the workers share, and the steps of a phase that they have in common.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use super::claim::{Claimant, Epoch, Home};
use super::job::{Batch, Job};
use super::meter::Meter;
use super::panics::Panics;
use super::seats::Seats;
use super::turn::Turns;
use crate::Release;
use crate::barrier::tree::{Child, Node, Tree};
use crate::settings::Resolved;

use crate::sync::{CachePadded, UnsafeCell, float_mode};
use crate::wait::{FLAG_BITS, Gate};

/// One unit, in [`Board::finished`].
pub(super) const ONE_UNIT: u64 = 1 << FLAG_BITS;

pub(super) struct Board {
    pub(super) bulletin: CachePadded<Bulletin>,
    pub(super) turns: CachePadded<Turns>,
    /// The gates below the root pass epochs down, if `relays` is set.
    pub(super) tree: Tree,
    homes: Box<[CachePadded<Home>]>,
    /// Workers that let a phase go by without starting. Nobody waits before adopting from them.
    absent: Box<[AtomicBool]>,
    /// Where workers nap, and those beyond the machine's capacity sleep. Any change calls them to the open phase.
    pub(super) reserve: Gate,
    pub(super) panics: Panics,
    pub(super) seats: Seats,
    /// The caller's. It is written only when it changes, so it stays in every cache.
    float_mode: AtomicU32,
    pub(super) meter: Option<Meter>,
    pub(super) spin: Duration,
    pub(super) capacity: usize,
    relays: bool,
}

/// A phase's announcement and its closure, in one cache line.
#[repr(C)]
pub(super) struct Bulletin {
    pub(super) gate: Gate,
    /// The root's count, if only two workers run. Then a phase moves this one line there and back. With
    /// more, each arrival would take the line from all who wait for the next phase.
    finished: Gate,
    job: UnsafeCell<Job>,
}

// SAFETY: `publish` writes the job only between phases and `run` reads it only during one. Its closure is `Sync`.
unsafe impl Sync for Bulletin {}

/// Whose units a worker adopts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Adopt {
    /// Leaves alone a worker that has not started but is probably about to.
    FromSlowOrAbsent,
    FromAll,
}

/// One worker's part in one phase.
pub(super) struct Shift<'a> {
    board: &'a Board,
    worker: usize,
    epoch: Epoch,
    /// Units that the caller has brought to the root. It does not need to tell itself.
    pub(super) at_root: usize,
    pub(super) adopted: bool,
    pub(super) woke_caller: bool,
    /// This thread's. Reading it from the processor is slow, so a worker does that while it waits.
    float_mode: u32,
    /// The caller's own copy. Reading the bulletin's would take that line from a worker.
    job: Option<&'a Job>,
}

impl Board {
    pub(super) fn new(settings: &Resolved) -> Self {
        let Resolved { plan, release, spin, .. } = settings;
        let metered = settings.statistics || settings.stall_warning.is_some();
        let (workers, capacity) = (plan.workers(), plan.capacity());
        let pin = settings.pin && capacity == workers;
        let (job, gate) = (UnsafeCell::new(Job::new(|_| {})), || Gate::new(Epoch::INITIAL.0));
        Self {
            bulletin: CachePadded::new(Bulletin { gate: gate(), finished: gate(), job }),
            turns: CachePadded::new(Turns::new()),
            tree: Tree::new(plan.tree(), Epoch::INITIAL.0),
            homes: (0..workers).map(|_| CachePadded::new(Home::new())).collect(),
            absent: (0..workers).map(|_| AtomicBool::new(false)).collect(),
            reserve: Gate::new(0),
            panics: Panics::new(),
            seats: Seats::new((0..workers).filter_map(|worker| plan.cpu(worker).filter(|_| pin)).collect()),
            float_mode: AtomicU32::new(float_mode::current()),
            meter: metered.then(|| Meter::new(workers)),
            spin: *spin,
            capacity,
            // A worker in reserve would pass nothing on.
            relays: *release == Release::Tree && capacity == workers,
        }
    }

    #[inline]
    pub(super) fn workers(&self) -> usize {
        self.homes.len()
    }

    #[inline]
    pub(super) fn has_reserve(&self) -> bool {
        self.capacity < self.workers()
    }

    /// Counts the units that workers other than the caller have brought to the root, ever.
    #[inline]
    pub(super) fn finished(&self) -> &Gate {
        if self.capacity <= 2 { &self.bulletin.finished } else { self.tree.root().gate() }
    }

    /// Of the workers that share a CPU, all but the first.
    pub(super) fn is_in_reserve(&self, worker: usize) -> bool {
        let cpu = |worker| worker * self.capacity / self.workers();
        worker > 0 && cpu(worker) == cpu(worker - 1)
    }

    pub(super) fn call_reserve(&self) {
        self.reserve.add(1 << FLAG_BITS);
    }

    /// Opens the phase after `last`, and tells whether that woke a worker.
    ///
    /// # Safety
    /// The caller holds the turn and has seen `last` end. What `job` borrows stays live until `epoch` ends.
    #[inline]
    pub(super) unsafe fn publish(&self, last: Epoch, epoch: Epoch, job: Job, mode: u32) -> bool {
        if epoch.needs_refresh() {
            self.homes.iter().for_each(|home| home.refresh(last));
        }
        if self.float_mode.load(Relaxed) != mode {
            self.float_mode.store(mode, Relaxed);
        }
        // SAFETY: no phase is open, so no claim can succeed, and every earlier reader has arrived.
        self.bulletin.job.with_mut(|slot| unsafe { slot.write(job) });
        let woke = self.bulletin.gate.set(epoch.0);
        self.relay(0, epoch) || woke
    }

    /// The gate at which `worker` learns of phases: the lowest above it that it does not relay itself.
    pub(super) fn gate_of(&self, worker: usize) -> &Gate {
        let node = self.tree.path(worker).find(|node| node.workers.start != worker);
        node.filter(|node| self.relays && !node.is_root()).map_or(&self.bulletin.gate, Node::gate)
    }

    /// Whether others learn of phases through `worker`.
    pub(super) fn is_relay(&self, worker: usize) -> bool {
        self.relays && self.tree.path(worker).next().is_some_and(|node| node.workers.start == worker)
    }

    /// Passes `epoch` to the nodes whose first worker is `worker`, highest first.
    #[inline]
    pub(super) fn relay(&self, worker: usize, epoch: Epoch) -> bool {
        let first_of = |node: &&Node| node.workers.start == worker && !node.is_root();
        self.relays && Tree::open_downwards(self.tree.path(worker).take_while(first_of), epoch.0)
    }

    /// Tells every thread to end.
    pub(super) fn close(&self) {
        self.bulletin.gate.break_();
        self.tree.nodes()[1..].iter().for_each(|node| node.gate().break_());
        self.reserve.break_();
    }

    pub(super) fn has_unclaimed(&self, epoch: Epoch) -> bool {
        self.homes.iter().enumerate().any(|(owner, home)| {
            let (front, back) = home.taken(epoch);
            front + back < self.units_at_home(owner, epoch).len()
        })
    }

    #[inline]
    fn units_at_home(&self, owner: usize, epoch: Epoch) -> Range<usize> {
        epoch.units_of(owner..owner + 1, self.workers())
    }

    /// `epoch` must have come from a gate, or be the caller's own, so that its job is visible.
    #[inline]
    pub(super) fn shift(&self, worker: usize, epoch: Epoch, float_mode: u32) -> Shift<'_> {
        Shift {
            board: self,
            worker,
            epoch,
            at_root: 0,
            adopted: false,
            woke_caller: false,
            float_mode,
            job: None,
        }
    }
}

impl<'a> Shift<'a> {
    #[inline]
    pub(super) fn with_job(self, job: &'a Job) -> Self {
        Self { job: Some(job), ..self }
    }
    #[inline(always)]
    pub(super) fn work_at_home(&mut self) {
        let absent = &self.board.absent[self.worker];
        if absent.load(Relaxed) && !self.board.is_in_reserve(self.worker) {
            absent.store(false, Relaxed);
        }
        self.drain(self.worker, Claimant::Owner);
    }

    /// Runs units that nobody has started, nearest in the tree first. Before each step up the tree it asks
    /// `is_over`, which may wait a little. So in a phase that ends soon, few workers disturb distant lines.
    #[inline]
    pub(super) fn adopt(&mut self, whose: Adopt, mut is_over: impl FnMut(&Self) -> bool) {
        for node in self.board.tree.path(self.worker) {
            if self.epoch.is_team() || is_over(self) {
                return;
            }
            self.adopt_below(node, whose);
        }
    }

    /// Visits the children of `node` that this worker is not in. It starts after its own, so that
    /// adopters spread out.
    fn adopt_below(&mut self, node: &Node, whose: Adopt) {
        let (board, worker) = (self.board, self.worker);
        let first_of = |child: &Child| match *child {
            Child::Worker(owner) => owner,
            Child::Node(index) => board.tree.nodes()[index].workers.start,
        };
        let (before, after) =
            node.children.split_at(node.children.partition_point(|child| first_of(child) <= worker));
        let own = usize::from(node.workers.contains(&worker));
        for child in after.iter().chain(&before[..before.len().saturating_sub(own)]) {
            match *child {
                Child::Worker(owner) => self.adopt_from(owner, whose),
                Child::Node(index) => {
                    let child = &board.tree.nodes()[index];
                    let has_units = !self.epoch.units_of(child.workers.clone(), board.workers()).is_empty();
                    if has_units && !child.completed(self.epoch.phase()) {
                        self.adopt_below(child, whose);
                    }
                }
            }
        }
    }

    fn adopt_from(&mut self, owner: usize, whose: Adopt) {
        if self.board.units_at_home(owner, self.epoch).is_empty() {
            return;
        }
        let absent = &self.board.absent[owner];
        let unexcused = !absent.load(Relaxed) && self.board.homes[owner].taken(self.epoch).0 == 0;
        if !(unexcused && whose == Adopt::FromSlowOrAbsent) && self.drain(owner, Claimant::Adopter) {
            self.adopted = true;
            if unexcused {
                absent.store(true, Relaxed);
            }
        }
    }

    /// Claims and runs what is left at the home of `owner`, and tells whether there was any.
    #[inline(always)]
    fn drain(&mut self, owner: usize, claimant: Claimant) -> bool {
        let board = self.board;
        let units = board.units_at_home(owner, self.epoch);
        let mut finished = 0;
        while let Some(claimed) = board.homes[owner].claim(self.epoch, &units, claimant) {
            let mode = board.float_mode.load(Relaxed);
            if mode != self.float_mode {
                float_mode::set(mode);
                self.float_mode = mode;
            }
            finished += claimed.len();
            let batch = Batch::new(self.worker, claimed, self.epoch.units());
            // SAFETY: the claim proves that the phase is open, and it stays open until `arrive` below. So
            // the job is this phase's, nobody writes it, and its borrows are live.
            let call = |job: *const Job| unsafe { (*job).run(batch) };
            let run = || {
                board.panics.guard(|| self.job.map_or_else(|| board.bulletin.job.with(call), |job| call(job)))
            };
            match &board.meter {
                None => run(),
                Some(meter) => meter.batch(batch, claimant == Claimant::Adopter, run),
            }
        }
        if finished > 0 {
            self.arrive(owner, finished);
        }
        finished > 0
    }

    /// Reports `finished` units from the home of `owner` up the tree.
    #[inline]
    fn arrive(&mut self, owner: usize, mut finished: usize) {
        let board = self.board;
        for node in board.tree.path(owner).take_while(|node| !node.is_root()) {
            let all = self.epoch.units_of(node.workers.clone(), board.workers()).len();
            if !node.arrive(finished, all, self.epoch.phase()) {
                return;
            }
            finished = all;
        }
        if self.worker == 0 {
            self.at_root += finished;
        } else {
            self.woke_caller |= board.finished().add(finished as u64 * ONE_UNIT);
        }
    }
}
