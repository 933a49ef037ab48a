//! One thread's part in one phase: it claims units, passes the news on, runs them and reports them.

use std::ops::Range;

use super::claim::{Claimant, Claimed, Home};
use super::epoch::Epoch;
use super::group::Group;
use super::job::Job;
use super::mailbox::Mailbox;
use super::state::PoolState;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use crate::sync::float_mode;
use crate::sync::signals::{LentMask, SignalMask};
use crate::wait::{FLAG_BITS, Parker, poll};

/// It serves for one phase after another, and looks up what depends on their shape only when that changes.
pub(super) struct Participant<'a> {
    pub(super) state: &'a PoolState,
    pub(super) worker: usize,
    pub(super) epoch: Epoch,
    pub(super) group: &'a Group,
    root_count: &'a AtomicU64,
    /// `None` if this thread has no units at home.
    own: Option<HomeOf<'a>>,
    /// A copy, as each look at a mailbox could take its line from another thread.
    pub(super) job: Job,
    /// Where the job is to be copied from after the first claim, if it has not been yet.
    posted_in: Option<&'a Mailbox>,
    /// This thread's. Reading it from the processor is slow, so a worker does that while it waits.
    pub(super) float_mode: u32,
    /// How many nodes above its own home this thread has completed.
    pub(super) height: usize,
    /// Units that the caller has brought to the root of a phase that it leads. It does not need to tell itself.
    pub(super) at_root: usize,
    /// Whether this thread was the last arrival in a phase of a series, and so must lead.
    pub(super) is_last: bool,
    /// Whether this thread has woken another, which had therefore waited long.
    pub(super) woke_somebody: bool,
    /// Whether this is the caller, and has come to the CPU of a worker that can only leave if it gets to run.
    pub(super) displaces_a_worker: bool,
}

/// The home of one rank in the current phase.
#[derive(Clone, Copy)]
struct HomeOf<'a> {
    rank: usize,
    home: &'a Home,
    first_unit: usize,
    end_unit: usize,
}

impl HomeOf<'_> {
    #[inline(always)]
    fn units(&self) -> Range<usize> {
        self.first_unit..self.end_unit
    }
}

impl<'a> Participant<'a> {
    /// A participant in no phase yet.
    #[inline(always)]
    pub(super) fn new(state: &'a PoolState, worker: usize, float_mode: u32) -> Self {
        let group = state.groups.get(0);
        Self {
            state,
            worker,
            epoch: Epoch::INITIAL,
            group,
            root_count: state.root_count(group),
            own: None,
            job: Job::new(|_| {}),
            posted_in: None,
            float_mode,
            height: 0,
            at_root: 0,
            is_last: false,
            woke_somebody: false,
            displaces_a_worker: false,
        }
    }

    #[inline(always)]
    fn enter(&mut self, epoch: Epoch, posted_in: Option<&'a Mailbox>) {
        let is_alike = epoch.has_shape_of(self.epoch);
        (self.epoch, self.posted_in) = (epoch, posted_in);
        (self.height, self.at_root, self.is_last, self.woke_somebody) = (0, 0, false, false);
        if !is_alike {
            self.group = self.state.groups.get(epoch.group());
            self.root_count = self.state.root_count(self.group);
            self.own = self
                .group
                .rank(self.worker)
                .map(|rank| self.home_of(rank))
                .filter(|own| !own.units().is_empty());
        }
    }

    #[inline(always)]
    fn home_of(&self, rank: usize) -> HomeOf<'a> {
        let (home, units) = (
            &self.state.workers[self.group.worker(rank)].home,
            self.group.units_of(rank..rank + 1, self.epoch),
        );
        HomeOf { rank, home, first_unit: units.start, end_unit: units.end }
    }

    /// Joins a phase, which may be over.
    ///
    /// # Safety
    /// The posting of `epoch` to `mailbox` happened before this call, or the epoch has no units.
    #[inline(always)]
    pub(super) unsafe fn join(&mut self, epoch: Epoch, mailbox: &'a Mailbox) {
        self.enter(epoch, Some(mailbox));
    }

    /// Opens a phase with [`job`](Self::job), and runs the units that it claims to do so and the rest of that home.
    ///
    /// # Safety
    /// `epoch` has units, and follows a phase whose end happened before this call. No other thread opens it. What
    /// the job borrows stays live until it ends.
    #[inline(always)]
    pub(super) unsafe fn open(&mut self, epoch: Epoch) {
        self.enter(epoch, None);
        let state = self.state;
        if epoch.needs_refresh() {
            state.refresh(epoch);
        }
        // The claim comes first, so that the phase cannot end while this thread is still announcing it.
        let (home, claimant) =
            self.own.map_or_else(|| (self.home_of(0), Claimant::Adopter), |own| (own, Claimant::Owner));
        let claimed = home.home.claim_unannounced(epoch, &home.units(), claimant, state.workers.len());
        // SAFETY: this thread holds a claim, and only the one that opens a phase posts to the group's mailbox.
        unsafe { state.mailbox_of_group(self.group).post(epoch, &self.job) };
        // SAFETY: this thread holds a claim, and has opened the phase.
        self.woke_somebody = unsafe { self.tell_first() };
        if epoch.is_team() {
            state.naps.add(1 << FLAG_BITS);
        }
        if self.displaces_a_worker {
            self.displaces_a_worker = false;
            poll::yield_briefly();
        }
        self.run_home(home, claimant, claimed);
    }

    #[inline(always)]
    pub(super) fn has_home(&self) -> bool {
        self.own.is_some()
    }

    /// Whether every unit has reached the root of a phase that this thread, the caller, leads.
    #[inline(always)]
    pub(super) fn has_ended(&self) -> bool {
        self.state.has_ended(self.root_count, self.at_root, self.epoch)
    }

    /// Makes the root ready for the next phase, once this one has ended.
    #[inline(always)]
    pub(super) fn reset_root(&self) {
        self.root_count.store(0, Relaxed);
    }

    #[inline(always)]
    pub(super) fn work_at_home(&mut self) {
        self.state.workers[self.worker].presence.set_absent(false);
        if let Some(own) = self.own
            && let Some(claimed) = self.claim(own, Claimant::Owner)
        {
            self.run_home(own, Claimant::Owner, claimed);
        }
    }

    /// Claims and runs what is left at the home of `rank`, and tells whether there was any. Between the first claim
    /// and its running, it calls `on_claim`.
    pub(super) fn adopt_from(&mut self, rank: usize, on_claim: impl FnOnce(&Claimed)) -> bool {
        let home = self.home_of(rank);
        let Some(claimed) = self.claim(home, Claimant::Adopter) else { return false };
        on_claim(&claimed);
        self.run_home(home, Claimant::Adopter, claimed);
        true
    }

    #[inline(always)]
    fn claim(&mut self, of: HomeOf, claimant: Claimant) -> Option<Claimed> {
        let claimed = of.home.claim(self.epoch, &of.units(), claimant, self.state.workers.len())?;
        if let Some(mailbox) = self.posted_in.take() {
            // SAFETY: this thread holds a claim in the epoch that `join` was told had been posted there.
            unsafe { mailbox.copy_job_to(&mut self.job) };
        }
        Some(claimed)
    }

    /// Runs `first` and all further units that this thread can claim at that home, and reports them.
    #[inline(always)]
    fn run_home(&mut self, of: HomeOf, claimant: Claimant, first: Claimed) {
        let followers = &self.group.followers[of.rank];
        if first.opened && !followers.is_empty() {
            // SAFETY: `first` is a claim, and has opened the home of the rank that they follow.
            unsafe { self.tell(followers) };
        }
        // SAFETY: this thread's claim keeps the phase open.
        let modes = unsafe { self.take_callers_modes() };
        // SAFETY: `first` is this thread's claim on that home, and `claim` or `open` has made the job this phase's.
        let finished = unsafe {
            self.state.run_claims(of.home, &of.units(), claimant, first, self.epoch, self.worker, &self.job)
        };
        drop(modes);
        self.arrive(of.rank, finished);
    }

    /// Takes on the caller's floating-point mode and, if the phase is long, its signal mask until the result is dropped.
    ///
    /// # Safety
    /// The caller cannot start another phase during this call.
    #[inline(always)]
    pub(super) unsafe fn take_callers_modes(&mut self) -> Option<LentMask> {
        if self.worker == 0 {
            return None;
        }
        // SAFETY: the modes are only written before a phase that the caller starts.
        let modes = self.state.modes.with(|modes| unsafe { *modes });
        if modes.float != self.float_mode {
            float_mode::set(modes.float);
            self.float_mode = modes.float;
        }
        modes.signals.and_then(SignalMask::lend)
    }

    /// Tells the top of the tree, and returns whether that woke a thread.
    ///
    /// # Safety
    /// This thread holds a claim, and has opened the phase.
    #[inline(always)]
    unsafe fn tell_first(&self) -> bool {
        if self.group.is_pair() {
            Parker::publish();
            let wake = |rank: usize| self.state.workers[self.group.worker(rank)].presence.parker.wake();
            return wake(0) | (self.epoch.units() > 1 && wake(1));
        }
        for block in
            self.group.posted_first.iter().filter(|&block| self.group.has_units(block.clone(), self.epoch))
        {
            // SAFETY: this thread holds a claim, and only the one that opens a phase posts to these blocks.
            unsafe {
                self.state.mailbox_of_worker(self.group.worker(block.start)).post(self.epoch, &self.job)
            };
        }
        let (caller, has_caller_to_wake) = (&self.state.workers[0].presence, self.worker != 0);
        // SAFETY: only the thread that opens a phase tells these.
        let woke = unsafe { self.tell(&self.group.first_told) };
        woke | (has_caller_to_wake && self.wake_or_stand_in(0, caller.is_absent()))
    }

    /// Tells the first rank of each of `subtrees` of this phase, and returns whether that woke a thread. If such a
    /// rank has no units or is absent, this thread tells its followers too.
    ///
    /// # Safety
    /// This thread holds a claim. It has opened the phase if `subtrees` are the top of the tree, and otherwise is
    /// responsible for the rank that they follow: it has opened that home, or the home is empty and it tells it.
    unsafe fn tell(&self, subtrees: &[Range<usize>]) -> bool {
        let Self { state, group, epoch, .. } = *self;
        let has_units = |rank: usize| group.has_units(rank..rank + 1, epoch);
        if group.relays_posts {
            let needs_post = |ranks: &&Range<usize>| {
                state.starts_block(group, ranks.start) && group.has_units(ranks.start..ranks.end, epoch)
            };
            for ranks in subtrees.iter().filter(needs_post) {
                // SAFETY: this thread holds a claim, and is the only one that tells the first rank of this block.
                unsafe { state.mailbox_of_worker(group.worker(ranks.start)).post(epoch, &self.job) };
            }
        }
        Parker::publish();
        let mut woke = false;
        for ranks in subtrees {
            if has_units(ranks.start) {
                let is_absent = state.workers[group.worker(ranks.start)].presence.is_absent();
                woke |= self.wake_or_stand_in(ranks.start, is_absent);
            } else if group.has_units(ranks.clone(), epoch) {
                // SAFETY: nobody can open an empty home, so its followers are left to the thread that would tell it.
                woke |= unsafe { self.tell(&group.followers[ranks.start]) };
            }
        }
        woke
    }

    /// Wakes `rank`, which has been told, and tells its followers if it is absent. Only `tell` and `tell_first` call it.
    #[inline]
    fn wake_or_stand_in(&self, rank: usize, is_absent: bool) -> bool {
        let (worker, followers) = (&self.state.workers[self.group.worker(rank)], &self.group.followers[rank]);
        let woke = worker.presence.parker.wake();
        // A worker that was parked is as likely to come as any, and waking in turn would take longer.
        if is_absent && !woke && !followers.is_empty() && worker.home.open(self.epoch) {
            // SAFETY: both callers hold a claim, and this thread has just opened that home.
            return unsafe { self.tell(followers) };
        }
        woke
    }

    /// Reports `finished` units from the home of `rank` up the tree.
    #[inline(always)]
    fn arrive(&mut self, rank: usize, mut finished: usize) {
        let Self { state, group, epoch, .. } = *self;
        for (height, node) in group.arrivals.below_root(rank).enumerate() {
            let all = group.units_of(node.workers.clone(), epoch).len();
            if !node.arrive(finished, all, epoch.phase()) {
                return;
            }
            finished = all;
            if let Some(own) = group.rank(self.worker).filter(|own| node.workers.contains(own)) {
                self.height = if own == rank { height + 1 } else { group.arrivals.height_above(own, node) };
            }
        }
        let count = self.root_count;
        if epoch.is_in_series() {
            // Releases to the last arrival, and acquires from the earlier ones.
            self.is_last = finished == epoch.units()
                || count.fetch_add(finished as u64, AcqRel) + finished as u64 == epoch.units() as u64;
            if self.is_last {
                self.reset_root();
            }
        } else if self.worker == 0 {
            self.at_root += finished;
        } else {
            // Pairs with the caller's load.
            count.fetch_add(finished as u64, Release);
            Parker::publish();
            self.woke_somebody |= state.workers[0].presence.parker.wake();
        }
    }
}
