//! The life of a worker thread.

use std::time::Duration;

use super::board::{Adopt, Board};
use super::claim::Epoch;
use super::courtesy::Courtesy;
use super::panics::AbortOnUnwind;
use crate::sync::Instant;
use crate::sync::{affinity, float_mode};
use crate::wait::{BROKEN, Gate, poll};

/// Serves phases until the board closes. `seat` is the CPU that the thread is pinned to.
pub(super) fn serve(board: &Board, worker: usize, seat: Option<usize>) {
    // A worker that died holding a claim would hang the caller.
    let guard = AbortOnUnwind;
    super::WORKING_AS.with(|slot| slot.set(Some(worker)));
    if board.is_in_reserve(worker) {
        serve_on_call(board, worker);
    } else {
        serve_always(board, worker, seat);
    }
    std::mem::forget(guard);
}

fn serve_always(board: &Board, worker: usize, mut seat: Option<usize>) {
    let mut courtesy = Courtesy::default();
    let gate = board.gate_of(worker);
    let mut word = wait(board, worker, gate, board.spin, Epoch::INITIAL.0);
    let (mut adopted_last_time, mut mode) = (false, float_mode::current());
    while word & BROKEN == 0 {
        let epoch = Epoch(word);
        board.relay(worker, epoch);
        if let Some(cpu) = board.seats.of(worker).filter(|&cpu| Some(cpu) != seat) {
            affinity::pin(cpu);
            seat = Some(cpu);
        }
        let mut shift = board.shift(worker, epoch, mode);
        shift.work_at_home();
        if adopted_last_time {
            shift.adopt(Adopt::FromSlowOrAbsent, |_| false);
        }
        if let Some(length) = courtesy.between_phases(shift.woke_caller)
            && !board.is_relay(worker)
        {
            nap(board, length);
        }
        mode = float_mode::current();
        poll::hold_off();
        let mut next = None;
        if poll::is_crowded() {
            shift.adopt(Adopt::FromSlowOrAbsent, |_| false);
        } else {
            shift.adopt(Adopt::FromAll, |_| {
                next = gate.glance(|word| word != epoch.0);
                next.is_some()
            });
        }
        if shift.adopted {
            mode = float_mode::current();
        }
        word = next.unwrap_or_else(|| wait(board, worker, gate, board.spin, epoch.0));
        adopted_last_time = shift.adopted;
    }
}

/// Sleeps where publishing a phase does not wake the thread, but a team or the pool's end does.
#[cold]
fn nap(board: &Board, length: Duration) {
    let call = board.reserve.load() & !BROKEN;
    if !Epoch(board.bulletin.gate.load()).is_team() {
        board.reserve.wait_until(Duration::ZERO, Some(Instant::now() + length), |now| now != call);
    }
}

fn serve_on_call(board: &Board, worker: usize) {
    let mut call = 0;
    loop {
        call = wait(board, worker, &board.reserve, Duration::ZERO, call);
        if call & BROKEN != 0 {
            return;
        }
        let mut shift = board.shift(worker, Epoch(board.bulletin.gate.load()), float_mode::current());
        shift.work_at_home();
        shift.adopt(Adopt::FromAll, |_| false);
    }
}

fn wait(board: &Board, worker: usize, gate: &Gate, spin: Duration, seen: u64) -> u64 {
    let wait = || gate.wait(spin, |word| word != seen);
    board.meter.as_ref().map_or_else(wait, |meter| meter.waiting(worker, wait))
}
