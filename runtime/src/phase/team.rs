//! Teams: one live thread for each worker, and explicit barriers.

use std::cell::RefCell;
use std::io::{Write, stderr};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once, OnceLock};
use std::{fmt, thread};

use super::Phases;
use crate::Error;
use crate::barrier::{TreeBarrier, TreeHandle, WaitResult};
use crate::pool::panics::{Payload, resume_first};
use crate::pool::{InsideStep, Label, Placement};
use crate::settings::Resolved;
use crate::sync::{CachePadded, affinity, float_mode};

/// A member of a [`team`](crate::Runtime::team).
///
/// ```
/// let runtime = phasetree::Runtime::builder().threads(3).build()?;
/// let leaders = runtime.team(|worker| {
///     assert!(worker.index() < worker.count());
///     usize::from(worker.barrier().is_leader())
/// })?;
/// assert_eq!(leaders.iter().sum::<usize>(), 1);
/// # Ok::<(), phasetree::Error>(())
/// ```
pub struct Worker {
    handle: RefCell<TreeHandle>,
    index: usize,
    /// The number of the team that it is in, among those that have used its barrier.
    team: u64,
    departures: Arc<Departures>,
    placement: Placement,
    threads: TeamThreads,
}

/// What a team runs on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TeamThreads {
    Pool,
    StandIns,
}

/// Lets a member that waits long find out whether another has returned. Returning touches no shared line.
struct Departures {
    /// The last team from which each member has returned.
    teams: Box<[CachePadded<AtomicU64>]>,
    /// A member that was found to have returned while others waited.
    found: OnceLock<usize>,
    reported: Once,
}

/// A barrier with its members, which serves one team after another until it is poisoned.
pub(super) struct TeamBarrier {
    /// A member's place is empty while it runs, and for good once it has unwound.
    members: Box<[CachePadded<Mutex<Option<Worker>>>]>,
    departures: Arc<Departures>,
}

impl TeamBarrier {
    fn new(settings: &Resolved, placement: &Placement) -> Self {
        let barrier = TreeBarrier::from_plan(&settings.plan).release(settings.release).spin(settings.spin);
        let teams = (0..settings.plan.workers()).map(|_| CachePadded::default()).collect();
        let departures = Arc::new(Departures { teams, found: OnceLock::new(), reported: Once::new() });
        let member = |(index, handle)| {
            let (handle, departures) = (RefCell::new(handle), Arc::clone(&departures));
            let placement = placement.clone();
            let worker = Worker { handle, index, team: 0, departures, placement, threads: TeamThreads::Pool };
            CachePadded::new(Mutex::new(Some(worker)))
        };
        Self { members: barrier.into_handles().into_iter().enumerate().map(member).collect(), departures }
    }

    /// Calls `member` as member `index` of the next team.
    fn play<R>(&self, index: usize, threads: TeamThreads, member: impl Fn(&Worker) -> R) -> MemberOutcome<R> {
        let place = || self.members[index].lock().expect("no holder panics");
        let Some(mut worker) = place().take() else { return MemberOutcome::Abandoned };
        worker.team += 1;
        worker.threads = threads;
        // Dropping the worker poisons the barrier, which unwinds the members that wait for it.
        match catch_unwind(AssertUnwindSafe(|| member(&worker))) {
            Ok(result) => {
                self.departures.teams[index].store(worker.team, Relaxed);
                *place() = Some(worker);
                MemberOutcome::Returned(result)
            }
            Err(payload) if payload.is::<Abandoned>() => MemberOutcome::Abandoned,
            Err(payload) => MemberOutcome::Panicked(payload),
        }
    }

    fn is_reusable(&mut self) -> bool {
        let first = self.members[0].get_mut().expect("no holder panics");
        first.as_mut().is_some_and(|worker| !worker.handle.get_mut().is_poisoned())
    }
}

enum MemberOutcome<R> {
    Returned(R),
    Panicked(Payload),
    Abandoned,
}

/// Unwinds a member whose barrier can never open. Another member has the real cause.
struct Abandoned;

impl Worker {
    /// This member's number, below [`count`](Self::count). The caller is 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The number of members.
    pub fn count(&self) -> usize {
        self.departures.teams.len()
    }

    /// Waits until every member has called this as often. What each wrote before is then visible to all.
    ///
    /// If another member has panicked or returned instead, this unwinds, and `team` reports the cause. A return is
    /// also named on standard error, since in a program built with `panic = "abort"` the unwinding ends the process.
    #[inline]
    pub fn barrier(&self) -> WaitResult {
        let met = self.handle.borrow_mut().arrive_and_wait_unless(|| self.has_any_returned());
        if self.threads == TeamThreads::Pool {
            self.placement.keep_apart(self.index);
        }
        met.unwrap_or_else(|_| self.abandon())
    }

    #[cold]
    fn has_any_returned(&self) -> bool {
        let returned = self.departures.teams.iter().position(|team| team.load(Relaxed) == self.team);
        returned.map(|member| self.departures.found.get_or_init(|| member)).is_some()
    }

    #[cold]
    fn abandon(&self) -> ! {
        if let Some(&worker) = self.departures.found.get() {
            self.departures
                .reported
                .call_once(|| _ = writeln!(stderr(), "phasetree: {}", Error::TeamMemberLeft { worker }));
        }
        resume_unwind(Box::new(Abandoned))
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker")
            .field("index", &self.index)
            .field("count", &self.count())
            .finish_non_exhaustive()
    }
}

impl Phases<'_> {
    /// See [`Runtime::team`](crate::Runtime::team).
    ///
    /// # Errors
    /// If a member returns while others wait at a barrier, or if new threads are needed and refused.
    pub fn team<R: Send>(self, member: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, Error> {
        let _span = tracing::debug_span!(target: "phasetree", "run", name = self.name).entered();
        // A team inside another, or beside it, finds none. In a forked child the lock may be held for ever.
        let spare = || self.runtime.spare_team_barrier().try_lock().ok();
        let barrier = spare().and_then(|mut spare| spare.take());
        let mut barrier = barrier
            .unwrap_or_else(|| TeamBarrier::new(self.runtime.resolved(), &self.runtime.pool().placement()));
        let outcomes = Vec::from_iter(barrier.members.iter().map(|_| Mutex::new(MemberOutcome::Abandoned)));
        let play = |index: usize, threads| {
            let outcome = barrier.play(index, threads, &member);
            *outcomes[index].lock().expect("no holder panics") = outcome;
        };
        let key = std::any::type_name_of_val(&member).as_ptr().addr() ^ self.cost_key;
        let label = Label { key, ..Label::new(self.name, 0) };
        if !self.runtime.pool().try_team(label, &|index| play(index, TeamThreads::Pool)) {
            self.on_stand_ins(&|index| play(index, TeamThreads::StandIns))?;
        }

        let (workers, left) = (outcomes.len(), barrier.departures.found.get().copied());
        if barrier.is_reusable()
            && let Some(mut spare) = spare()
        {
            *spare = Some(barrier);
        }
        let (mut results, mut payloads) = (Vec::with_capacity(workers), Vec::new());
        for outcome in outcomes {
            match outcome.into_inner().expect("no holder panics") {
                MemberOutcome::Returned(result) => results.push(result),
                MemberOutcome::Panicked(payload) => payloads.push(payload),
                MemberOutcome::Abandoned => {}
            }
        }
        resume_first(payloads);
        if results.len() < workers {
            return Err(Error::TeamMemberLeft { worker: left.unwrap_or(0) });
        }
        Ok(results)
    }

    /// Plays every member on new threads, for when the pool's are taken or gone. None plays unless all can.
    #[cold]
    pub(crate) fn on_stand_ins(&self, play: &(dyn Fn(usize) + Sync)) -> Result<(), Error> {
        let (all_started, mode) = (&OnceLock::new(), float_mode::current());
        let play = &|worker| {
            let _inside = InsideStep::as_worker(worker);
            play(worker);
        };
        thread::scope(|scope| {
            let started = (1..self.runtime.workers()).try_for_each(|worker| {
                let life = move || {
                    affinity::unpin_thread();
                    float_mode::set(mode);
                    if *all_started.wait() {
                        play(worker);
                    }
                };
                let spawned =
                    self.runtime.pool().thread_builder(&worker.to_string()).spawn_scoped(scope, life);
                spawned.map(drop).map_err(|source| Error::Spawn { worker, source })
            });
            all_started.get_or_init(|| started.is_ok());
            started.map(|()| play(0))
        })
    }
}
