//! The caller's side of a phase: it chooses the width, opens the phase, works as worker 0, and waits for the end.

use std::time::Duration;

use super::adopt::{LastAdoption, Scope};
use super::claim::Claimant;
use super::epoch::{Epoch, PhaseShape, TEAM};
use super::job::Job;
use super::label::Label;
use super::panics::AbortOnUnwind;
use super::participant::Participant;
use super::series::NextJob;
use super::state::{PoolState, ThreadModes};
use super::width::{CallSites, Choice, SiteKind};
use super::{claim, watcher};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::signals::SignalMask;
use crate::sync::{Instant, float_mode};
use crate::wait::poll;

/// What a caller wants of the pool.
pub(super) enum Work<'r, 'n> {
    Phase,
    /// One tile on each worker, all at the same time.
    Team,
    Series(&'r mut SeriesRequest<'r, 'n>),
}

/// Up to so many phases of one size.
pub(super) struct SeriesRequest<'r, 'n> {
    pub(super) most: usize,
    pub(super) next_job: &'r mut NextJob<'n>,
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
        let site = self.sites.find(job, label, tiles, state.pinning.widest_group());
        if label.has_overrun {
            site.overran();
        }
        let Choice { group, short, long, timed, series_length } =
            site.choose(matches!(work, Work::Series(_)));
        let may_be_marked = site.is_brief() && state.brief_loops.has_room_for(label);
        let is_team = matches!(work, Work::Team);
        let series = match work {
            Work::Series(request) if series_length > 1 => {
                Some((request.most.min(series_length), &mut *request.next_job))
            }
            _ => None,
        };

        let modes = ThreadModes { float: float_mode::current(), signals: long.then(SignalMask::current) };
        if modes != self.modes {
            // SAFETY: `&mut self` is the turn, so no phase is open and no worker reads the modes.
            state.modes.with_mut(|shared| unsafe { *shared = modes });
            self.modes = modes;
        }

        // Waking the watcher takes far longer than a short phase, and is no part of its cost.
        if !is_team && state.groups.get(group).size() < state.workers.len() {
            watcher::request(state);
        }
        let (before, start) = (self.epoch, (timed || may_be_marked).then(Instant::now));
        let shape = PhaseShape {
            units: tiles,
            group: if is_team { TEAM } else { group },
            short: short && !is_team,
            in_series: false,
        };
        // SAFETY: the last phase has ended, this thread holds the turn, and the borrows are live until this returns.
        let (last, phases) = unsafe {
            if shape.group == 0 {
                run_alone(state, before, shape, job, series)
            } else {
                run_shared(state, before, shape, job, series, modes.float, &mut self.adopted)
            }
        };
        self.epoch = last;
        if let Some(start) = start {
            let time = start.elapsed();
            let kind = match label.loop_code {
                _ if is_team => SiteKind::Team,
                0 => SiteKind::Phase,
                _ => SiteKind::Loop,
            };
            site.record(time, phases, |group| size_is_useful(state, group, tiles), kind);
        }
        if state.overran.load(Relaxed) {
            state.overran.store(false, Relaxed);
            site.overran();
        }
        if may_be_marked && site.is_brief() {
            state.brief_loops.mark(label);
        }
        std::mem::forget(guard);
        phases
    }
}

/// Whether a phase of `tiles` has work for more workers than the next narrower group has.
fn size_is_useful(state: &PoolState, group: usize, tiles: usize) -> bool {
    group == 0 || state.groups.get(group - 1).size() < tiles
}

/// Runs a phase or a series in which only the caller has a home, and no other thread is told. It is a phase like any
/// other, though, so that the watcher can adopt from it. `shape.units` are tiles. Returns the last epoch, and the
/// number of phases.
///
/// # Safety
/// This thread holds the turn, `before` has ended, and what the jobs borrow is live throughout the call.
#[inline(always)]
unsafe fn run_alone(
    state: &PoolState,
    before: Epoch,
    shape: PhaseShape,
    job: &Job,
    series: Option<(usize, &mut NextJob)>,
) -> (Epoch, usize) {
    let mut epoch =
        before.next(PhaseShape { units: claim::units(shape.units, 1, state.workers.len()), ..shape });
    // SAFETY: this thread holds the turn, the phase before has ended, and the job's borrows are live.
    unsafe { run_phase_alone(state, epoch, job) };
    let Some((most, next_job)) = series else { return (epoch, 1) };
    let (mut job, mut ended) = (*job, 1);
    while ended < most && !state.overran.load(Relaxed) {
        let mut goes_on = false;
        state.panics.guard(|| goes_on = next_job(ended, &mut job));
        if !goes_on {
            break;
        }
        (epoch, ended) = (epoch.repeated(), ended + 1);
        // SAFETY: the phase before has ended, and this job's borrows are live too.
        unsafe { run_phase_alone(state, epoch, &job) };
    }
    (epoch, ended)
}

/// # Safety
/// As for [`Participant::open`]. The epoch's group is the caller alone.
#[inline(always)]
unsafe fn run_phase_alone(state: &PoolState, epoch: Epoch, job: &Job) {
    if epoch.needs_refresh() {
        state.refresh(epoch);
    }
    let (home, units) = (&state.workers[0].home, 0..epoch.units());
    let first = home.claim_unannounced(epoch, &units, Claimant::Owner, state.workers.len());
    // SAFETY: this thread holds a claim, and is the one that opens the phase.
    unsafe { state.solo_mailbox.post(epoch, job) };
    // SAFETY: `first` is this thread's claim, and the job is the epoch's.
    let finished = unsafe { state.run_claims(home, &units, Claimant::Owner, first, epoch, 0, job) };
    if finished < units.end {
        wait_for_adopters(state, epoch, finished);
    }
}

#[cold]
fn wait_for_adopters(state: &PoolState, epoch: Epoch, finished: usize) {
    let count = state.root_count(state.groups.get(0));
    wait(state, || state.has_ended(count, finished, epoch).then_some(()));
    count.store(0, Relaxed);
}

/// As [`run_alone`], on a group of several.
///
/// # Safety
/// As for [`run_alone`].
#[inline(never)]
unsafe fn run_shared(
    state: &PoolState,
    before: Epoch,
    shape: PhaseShape,
    job: &Job,
    series: Option<(usize, &mut NextJob)>,
    float_mode: u32,
    adopted: &mut LastAdoption,
) -> (Epoch, usize) {
    let (size, workers) = (state.groups.get(shape.group).size(), state.workers.len());
    let units = claim::units(shape.units, size, workers);
    let first = before.next(PhaseShape { units, in_series: series.is_some(), ..shape });
    // A worker moves off the caller's CPU when it joins a phase. Before a short phase, the caller looks only if it has
    // had to adopt, as it does when it keeps a worker from running.
    let displaces_a_worker = (adopted.happened() || !first.is_short()) && state.pinning.locate_caller();
    state.workers[0].presence.set_absent(false);
    let mut part = Participant::new(state, 0, float_mode);
    part.displaces_a_worker = displaces_a_worker;
    part.job.copy_from(job);
    let is_series = series.is_some();
    if let Some((most, next_job)) = series {
        // SAFETY: this thread holds the turn, and `follow_series` returns only when the series has ended.
        unsafe { state.series.begin(first, most, next_job) };
    }
    // SAFETY: the phase before has ended, and this function returns only when this one has.
    unsafe { part.open(first) };
    if is_series {
        let end = follow_series(&mut part, adopted);
        return (end, end.since(first) as usize);
    }
    let news = |part: &Participant| part.has_ended().then_some(());
    if help(&mut part, adopted, news).is_none() {
        wait(state, || news(&part));
    }
    part.reset_root();
    (first, 1)
}

/// Takes part in each phase of a series, whose first the caller has opened. Returns the epoch that ends it.
#[inline(always)]
fn follow_series(part: &mut Participant, adopted: &mut LastAdoption) -> Epoch {
    let (state, mailbox) = (part.state, part.state.mailbox_of_group(part.group));
    loop {
        let epoch = part.epoch;
        let next_epoch = move || Some(mailbox.epoch()).filter(|&next| next != epoch);
        let seen = if part.is_last { None } else { help(part, adopted, |_| next_epoch()) };
        if part.is_last {
            // SAFETY: this thread was the last arrival, and goes on to another phase or returns.
            if !unsafe { part.lead(true) } {
                return epoch.repeated().without_units();
            }
            continue;
        }
        let next = seen.unwrap_or_else(|| wait(state, next_epoch));
        if next.units() == 0 {
            return next;
        }
        // SAFETY: the epoch was read from this mailbox.
        unsafe { part.join(next, mailbox) };
        part.work_at_home();
    }
}

/// Adopts whatever is left anywhere, unless `news` comes first.
#[inline(always)]
fn help<T>(
    part: &mut Participant,
    adopted: &mut LastAdoption,
    news: impl Fn(&Participant) -> Option<T>,
) -> Option<T> {
    let state = part.state;
    let may_have_moved = part.woke_somebody || adopted.happened() && part.epoch.is_in_series();
    if may_have_moved && state.pinning.locate_caller() {
        poll::yield_briefly();
    }
    let (found, mut seen) = (part.adopt_again(*adopted), None);
    // After adopting there is nothing to wait for. Otherwise no answer can be here before a round trip.
    if !part.is_last && (part.epoch.is_in_series() || part.epoch.is_short() && !found.happened()) {
        poll::hold_off();
    }
    *adopted = part.adopt(Scope::Everywhere, found, |part: &Participant, time: Duration| {
        seen = state.workers[0].presence.parker.pause(time, spin(state), || news(part));
        seen.is_some()
    });
    seen
}

#[inline]
fn spin(state: &PoolState) -> Duration {
    poll::spin_of(0, state.spin)
}

#[inline]
fn wait<T>(state: &PoolState, news: impl Fn() -> Option<T>) -> T {
    state.workers[0].presence.parker.wait(spin(state), None, news).expect("only a timeout ends a wait early")
}
