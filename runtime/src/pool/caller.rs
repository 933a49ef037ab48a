//! The caller's side of a phase: it publishes, works as worker 0, and waits at the root.

use super::board::{Adopt, Board, ONE_UNIT};
use super::claim::Epoch;
use super::job::Job;
use super::panics::AbortOnUnwind;

/// The caller spins this many times as long as a worker: it knows that the end of the phase is coming.
const PATIENCE: u32 = 8;

/// What one holder of the turn leaves for the next.
pub(super) struct Caller {
    epoch: Epoch,
    /// What the root's gate holds between phases.
    root: u64,
    adopted_last_time: bool,
}

impl Caller {
    pub(super) fn new() -> Self {
        Self { epoch: Epoch::INITIAL, root: Epoch::INITIAL.0, adopted_last_time: false }
    }

    /// Runs one phase to its end.
    ///
    /// # Safety
    /// This is the one `Caller` of `board`, and what `job` borrows is live throughout the call.
    #[inline]
    pub(super) unsafe fn lead(&mut self, board: &Board, tiles: usize, team: bool, job: &Job, mode: u32) {
        let guard = AbortOnUnwind;
        let epoch = self.epoch.next(tiles, board.workers(), team);
        // A worker that the caller keeps off its CPU misses phases, or parks.
        if self.adopted_last_time {
            board.seats.locate_caller();
        }
        // SAFETY: `&mut self` is the turn, and this function returns only when its phase has ended.
        if unsafe { board.publish(self.epoch, epoch, *job, mode) } {
            board.seats.locate_caller();
        }
        if team {
            board.call_reserve();
        }
        let mut shift = board.shift(0, epoch, mode).with_job(job);
        shift.work_at_home();
        if self.adopted_last_time {
            shift.adopt(Adopt::FromSlowOrAbsent, |_| false);
        }
        let (root, before) = (board.finished(), self.root);
        let end = |brought: usize| before.wrapping_add((epoch.units() - brought) as u64 * ONE_UNIT);
        let mut ended = false;
        shift.adopt(Adopt::FromAll, |shift| {
            ended = root.glance(|word| word == end(shift.at_root)).is_some();
            ended
        });
        if !ended {
            root.wait(board.spin.saturating_mul(PATIENCE), |word| word == end(shift.at_root));
        }
        (self.epoch, self.root, self.adopted_last_time) = (epoch, end(shift.at_root), shift.adopted);
        std::mem::forget(guard);
    }
}
