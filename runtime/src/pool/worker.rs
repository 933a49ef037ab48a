//! The life of a worker thread.

use std::time::Duration;

use super::board::{Adopt, Board};
use super::claim::Epoch;
use super::panics::AbortOnUnwind;
use crate::wait::{BROKEN, Gate};

/// Serves phases until the board closes.
pub(super) fn serve(board: &Board, worker: usize) {
    // A worker that died holding a claim would hang the caller.
    let guard = AbortOnUnwind;
    super::WORKING_AS.with(|slot| slot.set(Some(worker)));
    if board.is_in_reserve(worker) {
        serve_on_call(board, worker);
    } else {
        serve_always(board, worker);
    }
    std::mem::forget(guard);
}

fn serve_always(board: &Board, worker: usize) {
    let gate = board.gate_of(worker);
    let mut word = wait(board, worker, gate, board.spin, Epoch::INITIAL.0);
    let mut adopted_last_time = false;
    while word & BROKEN == 0 {
        let epoch = Epoch(word);
        board.relay(worker, epoch);
        let mut shift = board.shift(worker, epoch);
        shift.work_at_home();
        if adopted_last_time {
            shift.adopt(Adopt::FromSlowOrAbsent);
        }
        word = gate.glance(|word| word != epoch.0).unwrap_or_else(|| {
            shift.adopt(Adopt::FromAll);
            wait(board, worker, gate, board.spin, epoch.0)
        });
        adopted_last_time = shift.adopted;
    }
}

fn serve_on_call(board: &Board, worker: usize) {
    let mut call = 0;
    loop {
        call = wait(board, worker, &board.reserve, Duration::ZERO, call);
        if call & BROKEN != 0 {
            return;
        }
        let mut shift = board.shift(worker, Epoch(board.bulletin.gate.load()));
        shift.work_at_home();
        shift.adopt(Adopt::FromAll);
    }
}

fn wait(board: &Board, worker: usize, gate: &Gate, spin: Duration, seen: u64) -> u64 {
    let wait = || gate.wait(spin, |word| word != seen);
    board.meter.as_ref().map_or_else(wait, |meter| meter.waiting(worker, wait))
}
