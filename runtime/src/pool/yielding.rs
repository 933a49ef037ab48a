//! Has a worker give up its CPU between phases, so that it is not preempted while it holds tiles.
//!
//! Tiles that a worker holds cannot be adopted. If it shares its CPU with another program, the scheduler
//! stops it in mid-tile and every other worker waits for a time slice. A worker that has kept another
//! waiting that long therefore works in turns shorter than a slice, and yields after each. On a free CPU
//! that costs nothing. On a shared one, if phases are short even without it, it also naps for a while.

use std::time::Duration;

use super::state::PoolState;
use crate::sync::Instant;
use crate::wait::BROKEN;
use crate::wait::poll::{self, SLICE};

/// How long a worker keeps yielding after the last sign of another program: many time slices.
const MEMORY: Duration = Duration::from_millis(250);
/// With this many phases between yields, moving the worker's data back and forth costs about what it saves.
const SHORT_PHASES: u32 = 48;
const NAP: Duration = Duration::from_millis(30);

pub(super) struct Yielding {
    /// Whether to start at the first sign of another program, before any thread has been kept waiting. The delays
    /// of many workers add up. A single one does better to go on, as its time slices often coincide with the caller's.
    starts_early: bool,
    schedule: Option<YieldSchedule>,
}

struct YieldSchedule {
    until: Instant,
    next_yield: Instant,
    phases: u32,
}

impl Yielding {
    pub(super) fn new(workers: usize) -> Self {
        Self { starts_early: workers > 2, schedule: None }
    }

    /// Takes note of whether this thread has just kept another waiting until it parked.
    #[inline]
    pub(super) fn note(&mut self, kept_waiting: bool) {
        let sees_first_sign =
            || self.starts_early && self.schedule.is_none() && poll::is_beside_busy_thread();
        if !cfg!(loom) && (kept_waiting || sees_first_sign()) {
            let now = Instant::now();
            self.schedule
                .get_or_insert(YieldSchedule { until: now, next_yield: now + SLICE, phases: 0 })
                .until = now + MEMORY;
        }
    }

    /// Whether [`between_phases`](Self::between_phases) would yield now. If not, it counts a phase.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        let Some(schedule) = &mut self.schedule else { return false };
        schedule.phases += 1;
        Instant::now() >= schedule.next_yield
    }

    /// Call this when the worker holds no tiles.
    #[inline]
    pub(super) fn between_phases(&mut self, state: &PoolState, worker: usize) {
        if self.is_due() {
            self.schedule = self.schedule.take().and_then(|schedule| schedule.step_aside(state, worker));
        }
    }
}

impl YieldSchedule {
    /// Yields, and returns the schedule from then on.
    #[cold]
    fn step_aside(mut self, state: &PoolState, worker: usize) -> Option<Self> {
        let presence = &state.workers[worker].presence;
        if poll::is_beside_busy_thread() {
            presence.set_absent(true);
        }
        let start = Instant::now();
        let mut now = poll::yield_and_learn(start);
        if now - start >= SLICE {
            self.until = now + MEMORY;
            if self.phases >= SHORT_PHASES {
                presence.set_absent(true);
                nap(state, now + NAP);
                now = Instant::now();
            }
        }
        (now < self.until).then_some(Self { next_yield: now + SLICE, phases: 0, ..self })
    }
}

/// Sleeps where a phase does not wake the thread, but a team or the pool's end does.
fn nap(state: &PoolState, end: Instant) {
    let teams = state.naps.load() & !BROKEN;
    if !state.latest_epoch().is_team() {
        state.naps.wait_until(Duration::ZERO, Some(end), |now| now != teams);
    }
}
