//! Teams: one live thread for each worker, and explicit barriers.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, OnceLock};
use std::thread;

use super::Phases;
use crate::Error;
use crate::barrier::{TreeBarrier, TreeHandle, WaitResult};
use crate::pool::meter::Label;
use crate::pool::panics::resume_first;
use crate::sync::{affinity, float_mode};

/// A member of a [`team`](crate::Runtime::team).
#[derive(Debug)]
pub struct Worker {
    handle: RefCell<TreeHandle>,
    index: usize,
    count: usize,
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
        self.count
    }

    /// Waits until every member has called this as often. What each wrote before is then visible to all.
    ///
    /// If another member has panicked or returned instead, this unwinds, and `team` reports the cause.
    #[inline]
    pub fn barrier(&self) -> WaitResult {
        self.handle.borrow_mut().try_arrive_and_wait().unwrap_or_else(|_| resume_unwind(Box::new(Abandoned)))
    }
}

impl Phases<'_> {
    /// See [`Runtime::team`](crate::Runtime::team).
    pub fn team<R: Send>(self, member: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, Error> {
        let _span = tracing::debug_span!(target: "phasetree", "run", name = self.name).entered();
        let settings = self.runtime.resolved();
        let barrier = TreeBarrier::from_plan(&settings.plan).release(settings.release).spin(settings.spin);
        let seats: Vec<_> =
            barrier.into_handles().into_iter().map(|handle| Mutex::new(Seat::Ready(handle))).collect();
        let fill = |index: usize, seat| {
            std::mem::replace(&mut *seats[index].lock().expect("no holder panics"), seat)
        };
        let first_to_return = OnceLock::new();
        let play = |index: usize| {
            let Seat::Ready(handle) = fill(index, Seat::Abandoned) else { return };
            // Dropping the handle, last of all, unwinds the members that still wait for it.
            let worker = Worker { handle: RefCell::new(handle), index, count: seats.len() };
            match catch_unwind(AssertUnwindSafe(|| member(&worker))) {
                Ok(result) => {
                    first_to_return.get_or_init(|| index);
                    fill(index, Seat::Returned(result));
                }
                Err(payload) if payload.is::<Abandoned>() => {}
                Err(payload) => _ = fill(index, Seat::Panicked(payload)),
            }
        };
        if !self.runtime.pool().try_team(Label { name: self.name, phase: 0 }, &play) {
            self.on_stand_ins(&play)?;
        }
        let (mut results, mut payloads) = (Vec::new(), Vec::new());
        for index in 0..seats.len() {
            match fill(index, Seat::Abandoned) {
                Seat::Returned(result) => results.push(result),
                Seat::Panicked(payload) => payloads.push(payload),
                Seat::Ready(_) | Seat::Abandoned => {}
            }
        }
        resume_first(payloads);
        if results.len() < seats.len() {
            return Err(Error::TeamMemberLeft { worker: first_to_return.into_inner().unwrap_or(0) });
        }
        Ok(results)
    }

    /// Plays every member on new threads, for when the pool's are taken or gone. None plays unless all can.
    #[cold]
    pub(crate) fn on_stand_ins(&self, play: &(dyn Fn(usize) + Sync)) -> Result<(), Error> {
        let (all_started, mode) = (&OnceLock::new(), float_mode::current());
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

enum Seat<R> {
    Ready(TreeHandle),
    Returned(R),
    Panicked(Box<dyn std::any::Any + Send>),
    Abandoned,
}
