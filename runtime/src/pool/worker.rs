//! The life of a worker thread.

use std::cell::Cell;
use std::time::Duration;

use super::adopt::{LastAdoption, Scope};
use super::epoch::Epoch;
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
            News::Phase(epoch) => {
                let early_news = thread.take_part(epoch);
                if let Some(watcher) = &mut thread.watcher {
                    watcher.count_phase(state);
                }
                early_news
            }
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
    Phase(Epoch),
    Call(Call),
    WatchRequested,
}

/// Tells what is new for one worker.
struct Inbox<'a> {
    state: &'a PoolState,
    worker: usize,
    mailbox: &'a Mailbox,
    /// The narrowest group with this worker. Phases of narrower ones are no news, or it would never park.
    first_group: usize,
    /// The last phase that the worker joined or opened.
    current: Cell<Epoch>,
    seen: Cell<Epoch>,
    answered: Cell<Call>,
    /// Zero for a worker beyond those that can run at once.
    spin: Duration,
}

impl Inbox<'_> {
    /// Each piece of news is returned once.
    #[inline(always)]
    fn check(&self) -> Option<News> {
        let epoch = self.mailbox.epoch();
        // A worker that leads is still told of the phase that it ended, and of the one that it opened.
        let has_had = || matches!(self.current.get().since(epoch), 0 | 1);
        if epoch != self.seen.replace(epoch) && epoch.group() >= self.first_group && !has_had() {
            return Some(News::Phase(epoch));
        }
        let call = self.state.last_call(self.worker);
        (call != self.answered.replace(call)).then_some(News::Call(call))
    }

    /// How a search waits. It leaves in `news` what ended it.
    #[inline(always)]
    fn pause<'s>(&'s self, news: &'s mut Option<News>) -> impl FnMut(&Participant, Duration) -> bool + 's {
        #[inline(always)]
        move |_, time| {
            *news = self.state.workers[self.worker].presence.parker.pause(time, self.spin, || self.check());
            news.is_some()
        }
    }
}

struct WorkerThread<'a> {
    inbox: Inbox<'a>,
    part: Participant<'a>,
    adopted: LastAdoption,
    pin: Pin,
    yielding: Yielding,
    /// Only one worker has it.
    watcher: Option<Watcher>,
}

impl<'a> WorkerThread<'a> {
    fn new(state: &'a PoolState, worker: usize, pin: Pin) -> Self {
        let is_surplus = state.groups.get(state.groups.widest_on(usize::MAX)).rank(worker).is_none();
        let inbox = Inbox {
            state,
            worker,
            mailbox: state.mailbox_of_worker(worker),
            first_group: state.groups.first_with(worker),
            current: Cell::new(Epoch::INITIAL),
            seen: Cell::new(Epoch::INITIAL),
            answered: Cell::new(Call::Adopt(Epoch(0))),
            spin: if is_surplus { Duration::ZERO } else { state.spin },
        };
        Self {
            inbox,
            part: Participant::new(state, worker, float_mode::current()),
            adopted: LastAdoption::default(),
            pin,
            yielding: Yielding::new(state.workers.len()),
            watcher: Watcher::for_worker(state, worker),
        }
    }

    /// Runs this worker's home and what it can adopt nearby. Returns any news that came meanwhile.
    #[inline(always)]
    fn take_part(&mut self, epoch: Epoch) -> Option<News> {
        // SAFETY: the inbox read the epoch from this mailbox.
        unsafe { self.part.join(epoch, self.inbox.mailbox) };
        if !self.part.has_home() {
            return None;
        }
        self.inbox.state.pinning.keep_off_the_caller(self.inbox.worker);
        self.part.work_at_home();
        self.adopt_and_lead()
    }

    /// Adopts anywhere in a phase that another thread has found to need more workers.
    #[cold]
    fn answer_call(&mut self, epoch: Epoch) -> Option<News> {
        let state = self.inbox.state;
        // SAFETY: the epoch came from its group's mailbox, or in a call from a thread that had joined the phase.
        unsafe { self.part.join(epoch, state.mailbox_of_group(state.groups.get(epoch.group()))) };
        let mut news = None;
        let found = self.part.search(Scope::Everywhere, self.adopted, self.inbox.pause(&mut news));
        self.adopted = if self.part.has_home() { found } else { LastAdoption::default() };
        if self.part.is_last { self.adopt_and_lead() } else { news }
    }

    /// Adopts nearby. For as long as this thread is the last arrival in a series, it opens the next phase and runs its
    /// home there too. Returns any news that came meanwhile.
    #[inline(always)]
    fn adopt_and_lead(&mut self) -> Option<News> {
        loop {
            self.inbox.current.set(self.part.epoch);
            let news = if self.part.is_last { None } else { self.adopt_nearby() };
            if !self.part.is_last {
                return news;
            }
            self.yielding.note(self.part.woke_somebody);
            // SAFETY: this thread was the last arrival, and goes on to another phase or returns.
            if !unsafe { self.part.lead(!self.yielding.is_due()) } {
                self.give_way();
                return None;
            }
        }
    }

    #[inline(always)]
    fn adopt_nearby(&mut self) -> Option<News> {
        self.adopted = self.part.adopt_again(self.adopted);
        if self.part.is_last {
            return None;
        }
        self.give_way();
        self.part.float_mode = float_mode::current();
        poll::hold_off();
        let mut news = None;
        self.adopted = if poll::is_crowded() {
            // Waiting would keep the CPU from the very workers that are waited for.
            self.part.adopt_again(LastAdoption::AT_ANY_HEIGHT)
        } else {
            self.part.adopt(Scope::Nearby, self.adopted, self.inbox.pause(&mut news))
        };
        news
    }

    /// Lets another program have the CPU if that is due. This thread holds no units.
    #[inline(always)]
    fn give_way(&mut self) {
        self.yielding.note(self.part.woke_somebody);
        self.yielding.between_phases(self.inbox.state, self.inbox.worker);
    }

    /// Spins, then parks, until there is news. The watcher wakes now and then to look at the open phase.
    fn wait(&mut self) -> News {
        let Inbox { state, worker, .. } = self.inbox;
        let mut spin = self.inbox.spin;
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
            self.pin.check_allowed_cpus(&state.pinning, &state.groups);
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
