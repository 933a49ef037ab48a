//! The thread that warns of a phase that takes long. It exists only if a stall warning is set.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::meter::Meter;
use super::state::PoolState;
use crate::sync::Instant;
use crate::wait::BROKEN;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(2);

pub(super) fn watch(state: &PoolState, meter: &Meter, warn_after: Duration) {
    let interval = (warn_after / 4).max(SHORTEST_INTERVAL);
    let is_closed = || {
        let deadline = Instant::now().checked_add(interval);
        state.naps.wait_until(Duration::ZERO, deadline, |word| word & BROKEN != 0).is_some()
    };
    let (mut epoch, mut since, mut warned) = (state.latest_epoch(), Instant::now(), false);
    while !is_closed() {
        if state.latest_epoch() != epoch || !state.turns.is_held() {
            (epoch, since, warned) = (state.latest_epoch(), Instant::now(), false);
        } else if !warned && since.elapsed() >= warn_after {
            warned = warn(meter, since.elapsed());
        }
    }
}

/// Names each worker that is still in a tile, and tells whether there was one.
fn warn(meter: &Meter, waited: Duration) -> bool {
    let label = *meter.label.lock().expect("no holder panics");
    let (name, phase) = (label.name, label.phase);
    let holders = meter.workers.iter().enumerate().filter(|(_, worker)| worker.working.load(Relaxed));
    let warn = |(worker, _)| {
        tracing::warn!(target: "phasetree", name, phase, worker, "worker {worker} has held up phase {phase} of `{name}` for {waited:.0?}");
    };
    holders.map(warn).count() > 0
}
