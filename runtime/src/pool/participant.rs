//! One thread's part in one phase: it claims units, passes the news on, runs them and reports them.

use std::ops::Range;

use super::claim::{Claimant, Claimed};
use super::epoch::Epoch;
use super::group::Group;
use super::job::{Batch, Job};
use super::mailbox::Mailbox;
use super::state::PoolState;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use crate::sync::float_mode;
use crate::wait::{FLAG_BITS, Parker};

pub(super) struct Participant<'a> {
    pub(super) state: &'a PoolState,
    pub(super) group: &'a Group,
    pub(super) worker: usize,
    pub(super) epoch: Epoch,
    job: JobSource<'a>,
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
}

#[derive(Clone, Copy)]
enum JobSource<'a> {
    /// Where the job can be read after a claim.
    Posted(&'a Mailbox),
    /// The copy of the thread that opened the phase. Reading the mailbox's would take that line from another thread.
    Own(&'a Job),
}

impl<'a> Participant<'a> {
    #[inline(always)]
    fn new(state: &'a PoolState, worker: usize, epoch: Epoch, job: JobSource<'a>, float_mode: u32) -> Self {
        let group = state.groups.get(epoch.group());
        Self {
            state,
            group,
            worker,
            epoch,
            job,
            float_mode,
            height: 0,
            at_root: 0,
            is_last: false,
            woke_somebody: false,
        }
    }

    /// Joins a phase, which may be over.
    ///
    /// # Safety
    /// The posting of `epoch` to `mailbox` happened before this call, or the epoch has no units.
    #[inline(always)]
    pub(super) unsafe fn join(
        state: &'a PoolState,
        worker: usize,
        epoch: Epoch,
        mailbox: &'a Mailbox,
        float_mode: u32,
    ) -> Self {
        Self::new(state, worker, epoch, JobSource::Posted(mailbox), float_mode)
    }

    /// Opens a phase, and runs the units that this thread claimed to do so and the rest of that home.
    ///
    /// # Safety
    /// `epoch` has units, and follows a phase whose end happened before this call. No other thread opens it. What
    /// `job` borrows stays live until it ends.
    #[inline(always)]
    pub(super) unsafe fn open(
        state: &'a PoolState,
        worker: usize,
        epoch: Epoch,
        job: &'a Job,
        float_mode: u32,
    ) -> Self {
        let mut this = Self::new(state, worker, epoch, JobSource::Own(job), float_mode);
        if epoch.needs_refresh() {
            state.refresh(epoch);
        }
        // The claim comes first, so that the phase cannot end while this thread is still announcing it.
        let (rank, claimant) = this.own_rank().map_or((0, Claimant::Adopter), |rank| (rank, Claimant::Owner));
        let units = this.units_at_home(rank);
        let claimed = state.workers[this.group.worker(rank)].home.claim_unannounced(
            epoch,
            &units,
            claimant,
            state.workers.len(),
        );
        // SAFETY: this thread holds a claim, and only the one that opens a phase posts to the group's mailbox.
        unsafe { state.mailbox_of_group(this.group).post(epoch, job) };
        if this.group.size() > 1 || worker != 0 {
            // SAFETY: this thread holds a claim, and has opened the phase.
            this.woke_somebody = unsafe { this.tell_first(job) };
        }
        if epoch.is_team() {
            state.naps.add(1 << FLAG_BITS);
        }
        this.run_home(rank, &units, claimant, claimed, &mut |_| {});
        this
    }

    /// This thread's rank, if it has units at home in this phase.
    #[inline(always)]
    pub(super) fn own_rank(&self) -> Option<usize> {
        self.group.rank(self.worker).filter(|&rank| self.group.has_units(rank..rank + 1, self.epoch))
    }

    #[inline(always)]
    fn units_at_home(&self, rank: usize) -> Range<usize> {
        self.group.units_of(rank..rank + 1, self.epoch)
    }

    #[inline(always)]
    pub(super) fn work_at_home(&mut self) {
        self.state.workers[self.worker].presence.set_absent(false);
        if let Some(rank) = self.own_rank() {
            self.drain(rank, Claimant::Owner, &mut |_| {});
        }
    }

    /// Claims and runs what is left at the home of `rank`, and tells whether there was any. Between the first claim
    /// and its running, it calls `on_claim`.
    #[inline(always)]
    pub(super) fn drain(
        &mut self,
        rank: usize,
        claimant: Claimant,
        on_claim: &mut impl FnMut(&Claimed),
    ) -> bool {
        let (home, units) = (&self.state.workers[self.group.worker(rank)].home, self.units_at_home(rank));
        let claimed = home.claim(self.epoch, &units, claimant, self.state.workers.len());
        claimed.map(|claimed| self.run_home(rank, &units, claimant, claimed, on_claim)).is_some()
    }

    /// Runs `first` and all further units that this thread can claim at the home of `rank`, and reports them.
    #[inline(always)]
    fn run_home(
        &mut self,
        rank: usize,
        units: &Range<usize>,
        claimant: Claimant,
        first: Claimed,
        on_claim: &mut impl FnMut(&Claimed),
    ) {
        let posted;
        let job = match self.job {
            JobSource::Own(job) => job,
            JobSource::Posted(mailbox) => {
                // SAFETY: `first` is a claim in the epoch that `join` was told had been posted there.
                posted = unsafe { mailbox.job() };
                &posted
            }
        };
        if first.opened && !self.group.followers[rank].is_empty() {
            // SAFETY: `first` is a claim, and has opened the home of `rank`.
            unsafe { self.tell(&self.group.followers[rank], job) };
        }
        on_claim(&first);
        let Self { state, epoch, worker, .. } = *self;
        let home = &state.workers[self.group.worker(rank)].home;
        let run_claims = || {
            let (mut next, mut finished) = (Some(first), 0);
            while let Some(Claimed { units: claimed, left_some, .. }) = next {
                finished += claimed.end - claimed.start;
                let claimant = claimant.after(&claimed);
                let batch =
                    Batch::new(worker, claimed, epoch.units()).adopted_if(claimant != Claimant::Owner);
                // SAFETY: the claim keeps the phase open until `arrive` below, so the job's borrows are live.
                state.panics.guard(|| unsafe { job.run(batch) });
                next = left_some.then(|| home.claim(epoch, units, claimant, state.workers.len())).flatten();
            }
            finished
        };
        // SAFETY: this thread's claim keeps the phase open.
        let finished = unsafe { self.in_callers_modes(run_claims) };
        self.arrive(rank, finished);
    }

    /// Calls `work` with the caller's floating-point mode and, if the phase is long, its signal mask.
    ///
    /// # Safety
    /// The caller cannot start another phase meanwhile.
    #[inline(always)]
    pub(super) unsafe fn in_callers_modes<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let mut signals = None;
        if self.worker != 0 {
            // SAFETY: the modes are only written before a phase that the caller starts.
            let modes = self.state.modes.with(|modes| unsafe { *modes });
            if modes.float != self.float_mode {
                float_mode::set(modes.float);
                self.float_mode = modes.float;
            }
            signals = modes.signals;
        }
        let _own_mask_comes_back = signals.map(|mask| mask.lend());
        work()
    }

    /// Tells the top of the tree, and returns whether that woke a thread.
    ///
    /// # Safety
    /// This thread holds a claim, and has opened the phase.
    #[inline]
    unsafe fn tell_first(&self, job: &Job) -> bool {
        let (caller, has_caller_to_wake) = (&self.state.workers[0].presence, self.worker != 0);
        // SAFETY: only the thread that opens a phase tells these.
        let woke = unsafe { self.tell(&self.group.first_told, job) };
        woke | (has_caller_to_wake && self.wake_or_stand_in(0, caller.is_absent(), job))
    }

    /// Tells the first rank of each of `subtrees` of this phase, and returns whether that woke a thread. If such a
    /// rank has no units or is absent, this thread tells its followers too.
    ///
    /// # Safety
    /// This thread holds a claim. It has opened the phase if `subtrees` are the top of the tree, and otherwise is
    /// responsible for the rank that they follow: it has opened that home, or the home is empty and it tells it.
    unsafe fn tell(&self, subtrees: &[Range<usize>], job: &Job) -> bool {
        let Self { state, group, epoch, .. } = *self;
        let has_units = |rank: usize| group.has_units(rank..rank + 1, epoch);
        if !state.has_one_flag {
            for rank in subtrees.iter().map(|ranks| ranks.start).filter(|&rank| has_units(rank)) {
                // SAFETY: this thread holds a claim, and is the only one that is responsible for these ranks.
                unsafe { state.mailbox_of_worker(group.worker(rank)).post(epoch, job) };
            }
        }
        Parker::publish();
        let mut woke = false;
        for ranks in subtrees {
            if has_units(ranks.start) {
                let is_absent = state.workers[group.worker(ranks.start)].presence.is_absent();
                woke |= self.wake_or_stand_in(ranks.start, is_absent, job);
            } else if group.has_units(ranks.clone(), epoch) {
                // SAFETY: nobody can open an empty home, so its followers are left to the thread that would tell it.
                woke |= unsafe { self.tell(&group.followers[ranks.start], job) };
            }
        }
        woke
    }

    /// Wakes `rank`, which has been told, and tells its followers if it is absent. Only `tell` and `tell_first` call it.
    #[inline]
    fn wake_or_stand_in(&self, rank: usize, is_absent: bool, job: &Job) -> bool {
        let (worker, followers) = (&self.state.workers[self.group.worker(rank)], &self.group.followers[rank]);
        let woke = worker.presence.parker.wake();
        // A worker that was parked is as likely to come as any, and waking in turn would take longer.
        if is_absent && !woke && !followers.is_empty() && worker.home.open(self.epoch) {
            // SAFETY: both callers hold a claim, and this thread has just opened that home.
            return unsafe { self.tell(followers, job) };
        }
        woke
    }

    /// Reports `finished` units from the home of `rank` up the tree.
    #[inline(always)]
    fn arrive(&mut self, rank: usize, mut finished: usize) {
        let Self { state, group, epoch, .. } = *self;
        for (height, node) in group.arrivals.path(rank).take_while(|node| !node.is_root()).enumerate() {
            let all = group.units_of(node.workers.clone(), epoch).len();
            if !node.arrive(finished, all, epoch.phase()) {
                return;
            }
            finished = all;
            if let Some(own) = group.rank(self.worker).filter(|own| node.workers.contains(own)) {
                self.height = if own == rank { height + 1 } else { group.arrivals.height_above(own, node) };
            }
        }
        let count = state.root_count(group);
        if epoch.is_in_series() {
            // Releases to the last arrival, and acquires from the earlier ones.
            self.is_last = finished == epoch.units()
                || count.fetch_add(finished as u64, AcqRel) + finished as u64 == epoch.units() as u64;
            if self.is_last {
                count.store(0, Relaxed);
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
