//! Phases in a row with nothing between them that has to run on the caller.
//!
//! The caller opens the first. The last arrival of each has acquired all that the phase wrote, so it runs the code
//! between the phases and opens the next, which saves the trip to the caller and back. After the last phase it
//! posts an epoch without units, which is what the caller waits for.

use super::epoch::Epoch;
use super::job::Job;
use super::participant::Participant;
use crate::sync::UnsafeCell;
use crate::sync::hint::Ordering::Relaxed;
use crate::wait::Parker;

/// Is given the number of phases that have ended, and writes the job of the next, or returns `false` to end the series.
pub(super) type NextJob<'a> = dyn FnMut(usize, &mut Job) -> bool + Send + 'a;

#[derive(Clone, Copy)]
struct Series {
    next_job: *mut NextJob<'static>,
    first: Epoch,
    phases: usize,
}

/// The running series. Leaders only read it, so its line stays in their caches.
pub(super) struct SeriesSlot(UnsafeCell<Option<Series>>);

// SAFETY: the function is `Send`, and the conditions of `begin` and `next_job` give it one user at a time.
unsafe impl Sync for SeriesSlot {}
// SAFETY: the function is `Send`, and the slot holds nothing else that belongs to a thread.
unsafe impl Send for SeriesSlot {}

impl SeriesSlot {
    pub(super) fn new() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// # Safety
    /// This thread holds the turn and no phase is open. It leaves `next_job` alone until the series has ended.
    #[inline]
    pub(super) unsafe fn begin(&self, first: Epoch, phases: usize, next_job: &mut NextJob) {
        // SAFETY: only the lifetime changes, and the pointer is not used once the series has ended.
        let next_job = unsafe { std::mem::transmute::<*mut NextJob, *mut NextJob<'static>>(next_job) };
        // SAFETY: leaders read the slot only during a series, and none is running.
        self.0.with_mut(|slot| unsafe { *slot = Some(Series { next_job, first, phases }) });
    }
}

impl Participant<'_> {
    /// Runs the code after this phase and opens the next, or else ends the series and returns `false`.
    /// A thread that wants to pause is not `willing` to go on, and leaves the rest to the caller.
    ///
    /// # Safety
    /// This thread was the [last](Self::is_last) arrival, and calls this once.
    #[inline(always)]
    pub(super) unsafe fn lead(&mut self, willing: bool) -> bool {
        let Self { state, epoch, .. } = *self;
        // SAFETY: the caller wrote the slot before the first phase, and waits until this series has ended.
        let series = state.series.0.with(|slot| unsafe { *slot }).expect("a series is running");
        let ended = epoch.since(series.first) as usize + 1;
        let mut goes_on = false;
        if willing && ended < series.phases && !state.overran.load(Relaxed) {
            // SAFETY: the caller is still waiting for the series to end.
            let _modes = unsafe { self.take_callers_modes() };
            // SAFETY: a phase has one last arrival, which has acquired from the one before, and the function is live.
            state.panics.guard(|| goes_on = unsafe { (*series.next_job)(ended, &mut self.job) });
        }
        if goes_on {
            // SAFETY: this thread alone has seen the phase end, and the caller keeps the new job's borrows live.
            unsafe { self.open(epoch.repeated()) };
        } else {
            // The epoch that ends the series takes a phase's number, and so also its turn to refresh.
            if epoch.repeated().needs_refresh() {
                state.refresh(epoch.repeated());
            }
            state.mailbox_of_group(self.group).post_without_job(epoch.repeated().without_units());
            Parker::publish();
            self.woke_somebody |= state.workers[0].presence.parker.wake();
        }
        goes_on
    }
}
