//! Brings in the other workers when a narrow phase takes long, as it does if its tiles block.
//!
//! The watcher is the worker that is outside every narrow group. While there are narrow phases it parks with a
//! timeout. If it finds the same phase open twice, it adopts from it, and so [calls](super::adopt) the others.
//!
//! When the pool is idle it stops. It clears `watched` and then looks at the turn, and a caller takes the turn and
//! then looks at `watched`, all in sequentially consistent order. So no narrow phase goes unwatched.

use std::time::Duration;

use super::epoch::Epoch;
use super::state::PoolState;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::wait::Parker;

/// The time between looks. Each takes a cache line from the caller, and some microseconds on the watcher's own CPU.
const INTERVAL: Duration = Duration::from_micros(500);
/// With more workers than CPUs it has no CPU of its own, and its help is wanted only for tiles that block.
const CROWDED_INTERVAL: Duration = Duration::from_millis(2);
/// While nothing changes, the interval doubles so many times.
const DOUBLINGS: u32 = 4;
/// So many phases of its own count as a look for [brief loops](super::brief).
const PHASES_A_LOOK: u32 = 64;

/// Makes sure that the watcher is at work. This thread has taken the turn.
#[inline]
pub(super) fn request(state: &PoolState) {
    if !state.watched.load(SeqCst) {
        state.watched.store(true, Relaxed);
        Parker::publish();
        watcher(state).inspect(|&worker| _ = state.workers[worker].presence.parker.wake());
    }
}

fn watcher(state: &PoolState) -> Option<usize> {
    state.groups.outside(state.groups.get(0)).next()
}

pub(super) struct Watcher {
    last_seen: Epoch,
    /// The looks since it changed.
    repeats: u32,
    /// The phases that it has been told of, wrapping.
    phases: u32,
}

impl Watcher {
    pub(super) fn for_worker(state: &PoolState, worker: usize) -> Option<Self> {
        (watcher(state) == Some(worker)).then_some(Self { last_seen: Epoch::INITIAL, repeats: 0, phases: 0 })
    }

    #[inline]
    pub(super) fn is_requested(state: &PoolState) -> bool {
        state.watched.load(Relaxed)
    }

    /// The time until the next look, if there is to be one.
    #[inline]
    pub(super) fn timeout(&self, state: &PoolState) -> Option<Duration> {
        let is_crowded = state.groups.get(state.pinning.widest_group()).size() < state.workers.len();
        let interval = if is_crowded { CROWDED_INTERVAL } else { INTERVAL };
        // loom has no clock.
        Self::is_requested(state)
            .then(|| if cfg!(loom) { Duration::ZERO } else { interval * (1 << self.repeats) })
    }

    /// Returns a narrow phase that was open at the last look too.
    pub(super) fn look(&mut self, state: &PoolState) -> Option<Epoch> {
        let overdue = self.find_overdue(state);
        // This comes last, so that no mark outlasts a watcher that has just stopped.
        state.brief_loops.lapse();
        overdue
    }

    /// Counts a phase that this worker was told of. While such phases keep coming, its wait never times out.
    #[inline]
    pub(super) fn count_phase(&mut self, state: &PoolState) {
        self.phases = self.phases.wrapping_add(1);
        if self.phases.is_multiple_of(PHASES_A_LOOK) {
            state.brief_loops.lapse();
        }
    }

    fn find_overdue(&mut self, state: &PoolState) -> Option<Epoch> {
        let epoch = state.latest_epoch();
        let is_narrow = epoch.units() > 0 && state.groups.get(epoch.group()).size() < state.workers.len();
        if cfg!(loom) {
            state.watched.store(false, Relaxed);
            return is_narrow.then_some(epoch);
        }
        if epoch != self.last_seen {
            (self.last_seen, self.repeats) = (epoch, 0);
            return None;
        }
        if self.repeats == DOUBLINGS {
            self.stop_if_idle(state);
        } else {
            self.repeats += 1;
        }
        let is_overdue = is_narrow && state.turns.is_held();
        if is_overdue {
            state.overran.store(true, Relaxed);
        }
        is_overdue.then_some(epoch)
    }

    fn stop_if_idle(&mut self, state: &PoolState) {
        state.watched.store(false, SeqCst);
        if state.turns.is_held() {
            state.watched.store(true, Relaxed);
        } else {
            self.repeats = 0;
        }
    }
}
