//! The thread that notices a phase taking long. It exists only if there is a reserve or a stall warning.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::board::Board;
use super::claim::Epoch;
use crate::sync::Instant;
use crate::wait::BROKEN;

/// How long tiles lie unclaimed before the reserve is called: by then the running ones may be blocked.
const TICK: Duration = Duration::from_millis(2);

pub(super) fn watch(board: &Board, stall_warning: Option<Duration>) {
    let tick = stall_warning.filter(|_| !board.has_reserve()).map_or(TICK, |after| (after / 4).max(TICK));
    let mut word = Epoch::INITIAL.0;
    loop {
        word = board.bulletin.gate.wait(Duration::ZERO, |now| now != word || now & BROKEN != 0);
        if word & BROKEN != 0 {
            return;
        }
        let (mut since, mut warned) = (Instant::now(), false);
        loop {
            let deadline = Instant::now().checked_add(tick);
            if board.reserve.wait_until(Duration::ZERO, deadline, |call| call & BROKEN != 0).is_some() {
                return;
            }
            let now = board.bulletin.gate.load();
            if now != word {
                (word, since, warned) = (now, Instant::now(), false);
                continue;
            }
            if !board.turns.is_held() {
                break;
            }
            if board.has_reserve() && board.has_unclaimed(Epoch(word)) {
                board.call_reserve();
            }
            if !warned && stall_warning.is_some_and(|after| since.elapsed() >= after) {
                warned = warn(board, since.elapsed());
            }
        }
    }
}

/// Names each worker that is still in a tile, and tells whether there was one.
fn warn(board: &Board, waited: Duration) -> bool {
    let Some(meter) = &board.meter else { return false };
    let label = *meter.label.lock().expect("no holder panics");
    let (name, phase) = (label.name, label.phase);
    let holders = meter.workers.iter().enumerate().filter(|(_, worker)| worker.working.load(Relaxed));
    let warn = |(worker, _)| {
        tracing::warn!(target: "phasetree", name, phase, worker, "worker {worker} has held up phase {phase} of `{name}` for {waited:.0?}");
    };
    holders.map(warn).count() > 0
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn lookout_ends_even_if_closing_stops_after_the_bulletin() {
        let board = Board::new(&crate::Builder::default().resolve().unwrap());
        board.bulletin.gate.break_();
        phasetree_testkit::watchdog(|| watch(&board, None));
        assert_eq!(board.reserve.load(), 0, "nothing else told it to end");
    }
}
