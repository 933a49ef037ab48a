//! The persistent threads, and the protocol of one phase.
//!
//! 1. The caller takes the [turn](turn) and chooses the [width](width): the [group](group) of workers that the phase
//!    is worth. Each member has a home run of the phase's units.
//! 2. It [claims](claim::Home) the first units of its own home, and posts the [epoch](epoch) and the [job](job) to the
//!    [mailboxes](mailbox) at the top of the tree.
//! 3. Each worker that is told claims from its home, a few units at a time. Only after a claim does it touch the job,
//!    so a late worker never touches a finished phase. Whoever makes the first claim on a home tells and wakes that
//!    worker's followers. So each mailbox has one writer in a phase, and that writer keeps the phase open.
//! 4. A thread reports the units that it finished up the [tree](crate::barrier::tree), which counts work and not
//!    threads. The last arrival at a node carries on.
//! 5. Whoever is done and has waited a round trip [adopts](adopt) unclaimed units, and reports them likewise. So a
//!    phase needs no thread but the caller, and is delayed only by units that a thread already holds.
//! 6. When the root has counted every unit, whoever sees that has acquired all that the phase wrote, and no thread can
//!    reach the job again. In a [series](series) it is the last arrival, which opens the next phase from step 2.
//!    Otherwise it is the caller, which gives up the turn and goes on with a panic, if there was one.

mod adopt;
mod brief;
mod caller;
mod claim;
mod epoch;
mod group;
mod job;
mod label;
mod mailbox;
pub(crate) mod meter;
pub(crate) mod panics;
mod participant;
mod pinning;
mod placement;
mod series;
mod stall;
mod state;
mod threads;
mod turn;
mod watcher;
mod width;
mod worker;
mod yielding;

use std::cell::Cell;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use brief::Permit;
use caller::{Caller, SeriesRequest, Work};
use epoch::{Epoch, PhaseShape};
pub(crate) use job::Batch;
use job::Job;
pub(crate) use label::Label;
use meter::Meter;
pub(crate) use placement::Placement;
use state::PoolState;
use threads::Threads;
use turn::Turn;
use width::CallSites;
pub(crate) use width::Widths;

use crate::settings::Resolved;
use crate::sync::{CachePadded, UnsafeCell, per_thread};
use crate::{Error, Width};

per_thread! {
    /// The worker that this thread is, in a pool's thread or while it runs a step.
    static WORKING_AS: Cell<Option<usize>> = Cell::new(None);
}

/// Marks the calling thread as inside a step for as long as it lives, so that its calls run on it alone.
pub(crate) struct InsideStep(Option<usize>);

impl InsideStep {
    #[inline]
    pub(crate) fn as_worker(worker: usize) -> Self {
        Self(WORKING_AS.with(|slot| slot.replace(Some(worker))))
    }
}

impl Drop for InsideStep {
    #[inline]
    fn drop(&mut self) {
        WORKING_AS.with(|slot| slot.set(self.0));
    }
}

pub(crate) struct Pool {
    state: Arc<PoolState>,
    /// Belongs to the holder of the turn.
    caller: CachePadded<UnsafeCell<Caller>>,
    threads: Threads,
}

// SAFETY: `caller` is only reached by the holder of the turn, and the other fields are `Sync`.
unsafe impl Sync for Pool {}

// A panic in a step leaves the pool as it was before the phase.
impl UnwindSafe for Pool {}
impl RefUnwindSafe for Pool {}

impl Pool {
    /// Starts the threads. Also returns the workers that the system refused to pin.
    pub(crate) fn start(settings: &Resolved) -> Result<(Self, Vec<usize>), Error> {
        Self::start_with(settings, if settings.width == Width::Auto { Widths::Any } else { Widths::Widest })
    }

    pub(crate) fn start_with(settings: &Resolved, widths: Widths) -> Result<(Self, Vec<usize>), Error> {
        let state = Arc::new(PoolState::new(settings));
        let (threads, refused) = Threads::start(&state, settings)?;
        let caller = CachePadded::new(UnsafeCell::new(Caller::new(CallSites::new(widths))));
        Ok((Self { state, caller, threads }, refused))
    }

    #[inline]
    pub(crate) fn workers(&self) -> usize {
        self.state.workers.len()
    }

    /// The tiles that `worker` runs in a phase of `tiles` on all workers, unless they are adopted.
    pub(crate) fn home_tiles(&self, worker: usize, tiles: usize) -> Range<usize> {
        let units = claim::units(tiles, self.workers(), self.workers());
        let epoch = Epoch::INITIAL.next(PhaseShape { units, ..PhaseShape::default() });
        Batch::new(worker, epoch.units_of(worker..worker + 1, self.workers()), units).tiles(tiles)
    }

    pub(crate) fn meter(&self) -> Option<&Meter> {
        self.state.meter.as_ref()
    }

    pub(crate) fn placement(&self) -> Placement {
        Placement::of(&self.state)
    }

    /// Whether this call is neither nested nor in a forked child.
    #[inline]
    pub(crate) fn can_lead(&self) -> bool {
        WORKING_AS.with(Cell::get).is_none() && self.threads.exist()
    }

    /// Calls `job` with batches that cover each of `tiles` at most once, and exactly once if none panics.
    /// No call is running when this returns or unwinds.
    #[inline]
    pub(crate) fn run(&self, label: Label, tiles: usize, job: impl Fn(Batch) + Copy + Sync) {
        if tiles == 0 {
            return;
        }
        if self.is_for_this_thread(tiles) {
            let worker = self.this_worker();
            let _inside = InsideStep::as_worker(worker);
            return job(Batch::whole(worker));
        }
        // SAFETY: `job` outlives the call.
        unsafe { self.run_shared(&label, tiles, &Job::new(job)) };
    }

    /// Lets this thread run a loop of `units` without the pool, if no other could help or the loop is [brief](brief).
    #[inline(always)]
    pub(crate) fn permit(&self, label: &Label, units: usize) -> Option<Permit<'_>> {
        if self.is_for_this_thread(units) {
            return Some(Permit::unlimited(self.this_worker()));
        }
        self.state.brief_loops.permit(label)
    }

    /// The worker that this thread is when it runs a phase by itself.
    #[inline]
    fn this_worker(&self) -> usize {
        WORKING_AS.with(Cell::get).filter(|&worker| worker < self.workers()).unwrap_or(0)
    }

    #[inline]
    fn is_for_this_thread(&self, tiles: usize) -> bool {
        (tiles <= 1 || self.workers() == 1) && self.state.meter.is_none() || !self.can_lead()
    }

    /// Runs between one and `most` phases of `tiles`, each as [`run`](Self::run) does, and returns how many.
    ///
    /// Between two of them, any thread calls `next` with the number that have ended. It gives the next one's job, or
    /// `None` to stop. It is not called after the last phase that the pool chooses to run.
    #[inline]
    pub(crate) fn run_series<J: Fn(Batch) + Copy + Sync>(
        &self,
        label: Label,
        tiles: usize,
        most: usize,
        first: J,
        mut next: impl FnMut(usize) -> Option<J> + Send,
    ) -> usize {
        let is_possible = most > 1 && self.state.meter.is_none() && !self.is_for_this_thread(tiles);
        let Some(turn) = is_possible.then(|| self.state.turns.try_take()).flatten() else {
            self.run(label, tiles, first);
            return 1;
        };
        // On lines of its own, it stays in the leaders' caches while the caller writes to its stack.
        let mut next = CachePadded::new(move |ended, job: &mut Job| {
            next(ended).map(|next| *job = Job::new(next)).is_some()
        });
        let mut request = SeriesRequest { most, next_job: &mut *next };
        // SAFETY: every job is a `J`, whose borrows outlive the call.
        unsafe { self.lead(turn, &label, tiles, &Job::new(first), Work::Series(&mut request)) }
    }

    /// Calls `member` once on each worker, all at the same time. Returns `false`, and calls nothing, if
    /// the pool's threads cannot be had.
    pub(crate) fn try_team(&self, label: Label, member: &(dyn Fn(usize) + Sync)) -> bool {
        let turns = &self.state.turns;
        let Some(turn) = self.can_lead().then(|| turns.try_take().or_else(|| turns.wait())).flatten() else {
            return false;
        };
        let job = Job::new(move |batch| member(batch.worker()));
        // SAFETY: `member` outlives the call.
        let lead = |job: &Job| _ = unsafe { self.lead(turn, &label, self.workers(), job, Work::Team) };
        match &self.state.meter {
            None => lead(&job),
            // SAFETY: `member` outlives the call, and `lead` does not keep the meter's job.
            Some(meter) => unsafe { meter.phase(self.workers(), &job, lead) },
        }
        true
    }

    /// A builder with the name and stack size that the user set.
    pub(crate) fn thread_builder(&self, suffix: &str) -> std::thread::Builder {
        self.threads.builder(suffix)
    }

    /// # Safety
    /// What `job` borrows is live throughout the call.
    #[inline]
    unsafe fn run_shared(&self, label: &Label, tiles: usize, job: &Job) {
        // SAFETY: each call has this function's own condition, and the meter's job borrows only `job`.
        unsafe {
            if let Some(meter) = &self.state.meter {
                let label = &label.of_wrapped(job);
                meter.phase(tiles, job, |job| self.run_until_turn(label, tiles, job));
            } else if let Some(turn) = self.state.turns.try_take() {
                self.lead(turn, label, tiles, job, Work::Phase);
            } else {
                self.run_until_turn(label, tiles, job);
            }
        }
    }

    /// Runs units alone for as long as another caller has the pool, and then the rest on the pool.
    ///
    /// # Safety
    /// What `job` borrows is live throughout the call.
    #[cold]
    unsafe fn run_until_turn(&self, label: &Label, tiles: usize, job: &Job) {
        let units = claim::units(tiles, self.workers(), self.workers());
        let label = &label.of_wrapped(job);
        let mut applicant = self.state.turns.apply();
        for done in 0..units {
            if let Some(turn) = applicant.try_take() {
                // SAFETY: the borrows are live, and each unit from `done` on is in one batch of this phase.
                let rest = move |batch: Batch| unsafe { job.run(batch.after(done, units)) };
                // SAFETY: `job` outlives the call.
                unsafe { self.lead(turn, label, units - done, &Job::new(rest), Work::Phase) };
                return;
            }
            let _inside = InsideStep::as_worker(0);
            // SAFETY: the borrows are live.
            unsafe { job.run(Batch::new(0, done..done + 1, units)) };
        }
    }

    /// Runs `work` on the pool, and returns its number of phases.
    ///
    /// # Safety
    /// `turn` is this pool's, and what the jobs borrow is live throughout the call.
    #[inline(never)]
    unsafe fn lead(&self, turn: Turn, label: &Label, tiles: usize, job: &Job, work: Work) -> usize {
        let state = &*self.state;
        if let Some(meter) = &state.meter {
            meter.name_phase(*label);
        }
        let inside = InsideStep::as_worker(0);
        // SAFETY: the turn makes this the only reference to `caller`, and the borrows are live.
        let phases = self.caller.with_mut(|caller| unsafe { (*caller).run(state, label, tiles, job, work) });
        let payloads = state.panics.take();
        drop((inside, turn));
        if let Some(payloads) = payloads {
            panics::resume_first(payloads);
        }
        phases
    }
}
