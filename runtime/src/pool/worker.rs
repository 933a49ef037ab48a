//! The life of a worker thread.

use std::cell::Cell;
use std::time::Duration;

use super::adopt::{LastAdoption, Scope};
use super::epoch::Epoch;
use super::job::Job;
use super::mailbox::Mailbox;
use super::panics::AbortOnUnwind;
use super::participant::Participant;
use super::pinning::Pin;
use super::state::{Call, PoolState};
use super::watcher::Watcher;
use super::yielding::Yielding;
use crate::sync::float_mode;
use crate::wait::poll;

/// Serves phases until the pool closes.
pub(super) fn serve(state: &PoolState, worker: usize, pin: Pin) {
    // A worker that died holding a claim would hang the caller.
    let guard = AbortOnUnwind;
    super::WORKING_AS.with(|slot| slot.set(Some(worker)));
    let mut thread = WorkerThread::new(state, worker, pin);
    let mut news = thread.wait();
    loop {
        let early_news = match news {
            News::Phase(epoch) => thread.take_part(epoch),
            News::Call(Call::Adopt(epoch)) => thread.answer_call(epoch),
            News::Call(Call::Close) => break,
            News::WatchRequested => None,
        };
        news = early_news.unwrap_or_else(|| thread.wait());
    }
    std::mem::forget(guard);
}

#[derive(Clone, Copy)]
enum News {
    /// A phase in which the worker has a home.
    Phase(Epoch),
    Call(Call),
    WatchRequested,
}

/// Tells what is new for one worker.
struct Inbox<'a> {
    state: &'a PoolState,
    worker: usize,
    mailbox: &'a Mailbox,
    /// The last phase that the worker joined or opened.
    current: Cell<Epoch>,
    seen: Cell<Epoch>,
    answered: Cell<Call>,
}

impl Inbox<'_> {
    /// Each piece of news is returned once.
    #[inline]
    fn check(&self) -> Option<News> {
        let epoch = self.mailbox.epoch();
        if epoch != self.seen.get() {
            self.seen.set(epoch);
            // A worker that leads is still told of the phase that it ended, and of the one that it opened.
            let is_known = matches!(self.current.get().since(epoch), 0 | 1);
            let group = self.state.groups.get(epoch.group());
            if !is_known && group.rank(self.worker).is_some_and(|rank| group.has_units(rank..rank + 1, epoch))
            {
                return Some(News::Phase(epoch));
            }
        }
        let call = self.state.last_call(self.worker);
        (call != self.answered.replace(call)).then_some(News::Call(call))
    }
}

struct WorkerThread<'a> {
    inbox: Inbox<'a>,
    /// Zero for a worker beyond those that can run at once.
    spin: Duration,
    float_mode: u32,
    adopted: LastAdoption,
    pin: Pin,
    yielding: Yielding,
    /// Only one worker has it.
    watcher: Option<Watcher>,
}

impl<'a> WorkerThread<'a> {
    fn new(state: &'a PoolState, worker: usize, pin: Pin) -> Self {
        let inbox = Inbox {
            state,
            worker,
            mailbox: state.mailbox_of_worker(worker),
            current: Cell::new(Epoch::INITIAL),
            seen: Cell::new(Epoch::INITIAL),
            answered: Cell::new(Call::Adopt(Epoch(0))),
        };
        let is_surplus = state.groups.get(state.groups.widest_on(state.capacity)).rank(worker).is_none();
        Self {
            inbox,
            spin: if is_surplus { Duration::ZERO } else { state.spin },
            float_mode: float_mode::current(),
            adopted: LastAdoption::default(),
            pin,
            yielding: Yielding::default(),
            watcher: Watcher::for_worker(state, worker),
        }
    }

    /// Runs this worker's home and what it can adopt nearby. Returns any news that came meanwhile.
    #[inline(always)]
    fn take_part(&mut self, epoch: Epoch) -> Option<News> {
        let Inbox { state, worker, mailbox, .. } = self.inbox;
        self.pin.keep_off_the_caller(&state.pinning, worker);
        // SAFETY: the inbox read the epoch from this mailbox.
        let mut part = unsafe { Participant::join(state, worker, epoch, mailbox, self.float_mode) };
        part.work_at_home();
        let news = self.adopt_nearby(&mut part);
        self.lead_while_last(part).unwrap_or(news)
    }

    /// Adopts anywhere in a phase that another thread has found to need more workers.
    #[cold]
    fn answer_call(&mut self, epoch: Epoch) -> Option<News> {
        let Inbox { state, worker, .. } = self.inbox;
        let mailbox = state.mailbox_of_group(state.groups.get(epoch.group()));
        // SAFETY: the epoch came from that mailbox, or in a call from a thread that had joined the phase.
        let mut part = unsafe { Participant::join(state, worker, epoch, mailbox, float_mode::current()) };
        let mut news = None;
        let found = part.search(Scope::Everywhere, self.adopted, self.pause(&mut news));
        self.adopted = if part.own_rank().is_some() { found } else { LastAdoption::default() };
        self.float_mode = part.float_mode;
        self.lead_while_last(part).unwrap_or(news)
    }

    /// Opens the next phase of a series and takes part in it, for as long as this thread is the last arrival.
    /// Returns `None` if it was not the last in `part`, and otherwise any news that came meanwhile.
    #[inline(always)]
    fn lead_while_last(&mut self, mut part: Participant) -> Option<Option<News>> {
        let Inbox { state, worker, .. } = self.inbox;
        let (mut epoch, mut job) = (part.epoch, self.job_to_open(&mut part)?);
        while let Some(own_job) = &job {
            epoch = epoch.repeated();
            // SAFETY: this thread was the last arrival of the phase before, and the series gave it this job.
            let mut part = unsafe { Participant::open(state, worker, epoch, own_job, self.float_mode) };
            let news = self.adopt_nearby(&mut part);
            let Some(next) = self.job_to_open(&mut part) else { return Some(news) };
            job = next;
        }
        self.yielding.between_phases(state, worker);
        Some(None)
    }

    /// `None` unless this thread was the last arrival. Then the next job, unless the series has ended.
    #[inline(always)]
    fn job_to_open(&mut self, part: &mut Participant) -> Option<Option<Job>> {
        // SAFETY: this thread was the last arrival, and each participant is passed here once.
        let job = part.is_last.then(|| unsafe { part.next_job(!self.yielding.is_due()) })?;
        self.yielding.note(part.woke_somebody);
        self.float_mode = part.float_mode;
        Some(job)
    }

    #[inline(always)]
    fn adopt_nearby(&mut self, part: &mut Participant) -> Option<News> {
        let Inbox { state, worker, .. } = self.inbox;
        self.inbox.current.set(part.epoch);
        self.adopted = part.adopt_again(self.adopted);
        if part.is_last {
            return None;
        }
        self.yielding.note(part.woke_somebody);
        self.yielding.between_phases(state, worker);
        part.float_mode = float_mode::current();
        poll::hold_off();
        let mut news = None;
        self.adopted = if poll::is_crowded() {
            // Waiting would keep the CPU from the very workers that are waited for.
            part.adopt_again(LastAdoption::AT_ANY_HEIGHT)
        } else {
            part.adopt(Scope::Nearby, self.adopted, self.pause(&mut news))
        };
        self.float_mode = part.float_mode;
        news
    }

    /// How a search waits. It leaves in `news` what ended it.
    #[inline(always)]
    fn pause<'s>(&'s self, news: &'s mut Option<News>) -> impl FnMut(&Participant, Duration) -> bool + 's {
        move |_, time| {
            let parker = &self.inbox.state.workers[self.inbox.worker].presence.parker;
            *news = parker.pause(time, self.spin, || self.inbox.check());
            news.is_some()
        }
    }

    /// Spins, then parks, until there is news. The watcher wakes now and then to look at the open phase.
    fn wait(&mut self) -> News {
        let Inbox { state, worker, .. } = self.inbox;
        let mut spin = self.spin;
        loop {
            let watcher = self.watcher.as_ref();
            let timeout = watcher.and_then(|watcher| watcher.timeout(state));
            let is_idle_watcher = watcher.is_some() && timeout.is_none();
            let request =
                || (is_idle_watcher && Watcher::is_requested(state)).then_some(News::WatchRequested);
            let wait = || {
                state.workers[worker]
                    .presence
                    .parker
                    .wait(spin, timeout, || self.inbox.check().or_else(request))
            };
            let news = state.meter.as_ref().map_or_else(wait, |meter| meter.waiting(worker, wait));
            self.pin.check_allowed_cpus(&state.pinning);
            match news {
                Some(News::WatchRequested) => {}
                Some(news) => return news,
                None => match self.watcher.as_mut().and_then(|watcher| watcher.look(state)) {
                    Some(overdue) => return News::Call(Call::Adopt(overdue)),
                    None => spin = Duration::ZERO,
                },
            }
        }
    }
}
