//! The caller's side of a phase: it chooses the width, opens the phase, works as worker 0, and waits for the end.

use std::time::Duration;

use super::adopt::{LastAdoption, Scope};
use super::epoch::{Epoch, PhaseShape, TEAM};
use super::job::Job;
use super::label::Label;
use super::panics::AbortOnUnwind;
use super::participant::Participant;
use super::series::NextJob;
use super::state::{PoolState, ThreadModes};
use super::width::{CallSites, Choice};
use super::{claim, watcher};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::signals::SignalMask;
use crate::sync::{Instant, float_mode};
use crate::wait::poll;

/// The caller spins this many times as long as a worker: it knows that the end of the phase is coming.
const SPIN_FACTOR: u32 = 8;

/// What a caller wants of the pool.
pub(super) enum Work<'r, 'n> {
    Phase,
    /// One tile on each worker, all at the same time.
    Team,
    /// Up to so many phases of one size.
    Series(usize, &'r mut NextJob<'n>),
}

/// What one holder of the turn leaves for the next.
pub(super) struct Caller {
    /// The last phase, which has ended.
    epoch: Epoch,
    modes: ThreadModes,
    adopted: LastAdoption,
    sites: CallSites,
}

impl Caller {
    pub(super) fn new(sites: CallSites) -> Self {
        let modes = ThreadModes { float: float_mode::current(), signals: None };
        Self { epoch: Epoch::INITIAL, modes, adopted: LastAdoption::default(), sites }
    }

    /// Runs `work`, which starts with `job`, to its end. Returns the number of phases.
    ///
    /// # Safety
    /// This is the one `Caller` of `state`, and what the jobs borrow is live throughout the call.
    #[inline(always)]
    pub(super) unsafe fn run(
        &mut self,
        state: &PoolState,
        label: &Label,
        tiles: usize,
        job: &Job,
        work: Work,
    ) -> usize {
        let guard = AbortOnUnwind;
        let widest = state.groups.widest_on(state.pinning.allowed_cpus());
        let site = self.sites.find(job, label, tiles, widest);
        let Choice { group, short, long, timed, series_length } =
            site.choose(matches!(work, Work::Series(..)));
        let group = if matches!(work, Work::Team) { TEAM } else { group };
        let (size, workers) = (state.groups.get(group).size(), state.workers.len());
        let in_series = matches!(work, Work::Series(phases, _) if phases.min(series_length) > 1);
        let shape = PhaseShape {
            units: claim::units(tiles, size, workers),
            group,
            short: short && group != TEAM,
            in_series,
        };
        let epoch = self.epoch.next(shape);

        let modes = ThreadModes { float: float_mode::current(), signals: long.then(SignalMask::current) };
        if modes != self.modes {
            // SAFETY: `&mut self` is the turn, so no phase is open and no worker reads the modes.
            state.modes.with_mut(|shared| unsafe { *shared = modes });
            self.modes = modes;
        }
        if size < workers {
            watcher::request(state);
        }

        let start = timed.then(Instant::now);
        let phases = match work {
            Work::Series(phases, next_job) if in_series => {
                // SAFETY: this thread holds the turn, and `lead_series` returns only when the series has ended.
                unsafe { state.series.begin(epoch, phases.min(series_length), next_job) };
                // SAFETY: the last phase has ended, and the borrows are live until this function returns.
                self.epoch = unsafe { lead_series(state, epoch, job, modes.float, &mut self.adopted) };
                self.epoch.since(epoch) as usize
            }
            _ => {
                // SAFETY: the last phase has ended, and the borrows are live until this function returns.
                unsafe { lead_phase(state, epoch, job, modes.float, &mut self.adopted) };
                self.epoch = epoch;
                1
            }
        };
        if state.overran.load(Relaxed) {
            state.overran.store(false, Relaxed);
            site.overran();
        }
        if let Some(start) = start {
            site.record(
                start.elapsed(),
                phases,
                |group| size_is_useful(state, group, tiles),
                shape.group == TEAM,
            );
        }
        std::mem::forget(guard);
        phases
    }
}

/// Whether a phase of `tiles` has work for more workers than the next narrower group has.
fn size_is_useful(state: &PoolState, group: usize, tiles: usize) -> bool {
    group == 0 || state.groups.get(group - 1).size() < tiles
}

/// Runs one phase whose end the caller sees for itself.
///
/// # Safety
/// As for [`Participant::open`].
#[inline(always)]
unsafe fn lead_phase(
    state: &PoolState,
    epoch: Epoch,
    job: &Job,
    float_mode: u32,
    adopted: &mut LastAdoption,
) {
    // A worker that the caller keeps off its CPU misses phases, or parks.
    if adopted.happened() {
        state.pinning.locate_caller();
    }
    state.workers[0].presence.set_absent(false);
    // SAFETY: this function has the same conditions.
    let mut part = unsafe { Participant::open(state, 0, epoch, job, float_mode) };
    if part.at_root == epoch.units() {
        return;
    }
    let count = state.root_count(part.group);
    // Pairs with the additions of the other arrivals at the root.
    let has_ended = |at_root: usize| (count.load(Acquire) as usize + at_root == epoch.units()).then_some(());
    if help(&mut part, adopted, |part| has_ended(part.at_root)).is_none() {
        wait(state, || has_ended(part.at_root));
    }
    count.store(0, Relaxed);
}

/// Opens the first phase of a series and takes part in all. Returns the epoch that ends it.
///
/// # Safety
/// As for [`Participant::open`], for every job of the series, which has been begun.
#[inline(never)]
unsafe fn lead_series(
    state: &PoolState,
    first: Epoch,
    job: &Job,
    float_mode: u32,
    adopted: &mut LastAdoption,
) -> Epoch {
    let mailbox = state.mailbox_of_group(state.groups.get(first.group()));
    let (mut epoch, mut to_open) = (first, Some(*job));
    while epoch.units() > 0 {
        let mut part = match &to_open {
            // SAFETY: this thread has seen the last phase end, and was given this job to open.
            Some(job) => unsafe { Participant::open(state, 0, epoch, job, float_mode) },
            None => {
                // SAFETY: the epoch was read from this mailbox.
                let mut part = unsafe { Participant::join(state, 0, epoch, mailbox, float_mode) };
                part.work_at_home();
                part
            }
        };
        let next_epoch = || Some(mailbox.epoch()).filter(|&next| next != epoch);
        let seen = if part.is_last { None } else { help(&mut part, adopted, |_| next_epoch()) };
        (epoch, to_open) = if part.is_last {
            // SAFETY: this thread was the last arrival.
            let job = unsafe { part.next_job(true) };
            (if job.is_some() { epoch.repeated() } else { epoch.repeated().without_units() }, job)
        } else {
            (seen.unwrap_or_else(|| wait(state, next_epoch)), None)
        };
    }
    epoch
}

/// Adopts whatever is left anywhere, unless `news` comes first.
#[inline(always)]
fn help<T>(
    part: &mut Participant,
    adopted: &mut LastAdoption,
    news: impl Fn(&Participant) -> Option<T>,
) -> Option<T> {
    let state = part.state;
    if part.woke_somebody || adopted.happened() {
        state.pinning.locate_caller();
    }
    let (found, mut seen) = (part.adopt_again(*adopted), None);
    if part.epoch.is_in_series() {
        poll::hold_off();
    }
    *adopted = part.adopt(Scope::Everywhere, found, |part: &Participant, time: Duration| {
        seen = state.workers[0].presence.parker.pause(time, spin(state), || news(part));
        seen.is_some()
    });
    seen
}

fn spin(state: &PoolState) -> Duration {
    state.spin.saturating_mul(SPIN_FACTOR)
}

#[inline]
fn wait<T>(state: &PoolState, news: impl Fn() -> Option<T>) -> T {
    state.workers[0].presence.parker.wait(spin(state), None, news).expect("only a timeout ends a wait early")
}
