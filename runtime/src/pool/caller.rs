//! The caller's side of a phase: it publishes, works as worker 0, and waits at the root.

use std::time::{Duration, Instant};

use super::board::{Adopt, Board, ONE_UNIT};
use super::claim::Epoch;
use super::job::Job;
use super::panics::AbortOnUnwind;
use crate::sync::affinity;

/// The caller spins this many times as long as a worker: it knows that the end of the phase is coming.
const PATIENCE: u32 = 8;
/// The scheduler may have its reasons to move the caller back, so this does not insist.
const BETWEEN_MOVES: Duration = Duration::from_millis(20);

/// What one holder of the turn leaves for the next.
pub(super) struct Caller {
    epoch: Epoch,
    /// What the root's gate holds between phases.
    root: u64,
    adopted_last_time: bool,
    /// Each worker's CPU, if they are pinned.
    cpus: Vec<usize>,
    moved: Option<Instant>,
}

impl Caller {
    pub(super) fn new(cpus: Vec<usize>) -> Self {
        Self { epoch: Epoch::INITIAL, root: Epoch::INITIAL.0, adopted_last_time: false, cpus, moved: None }
    }

    /// Runs one phase to its end.
    ///
    /// # Safety
    /// This is the one `Caller` of `board`, and what `job` borrows is live throughout the call.
    #[inline]
    pub(super) unsafe fn lead(&mut self, board: &Board, tiles: usize, team: bool, job: Job) {
        let guard = AbortOnUnwind;
        let epoch = self.epoch.next(tiles, board.workers(), team);
        // SAFETY: `&mut self` is the turn, and this function returns only when its phase has ended.
        if unsafe { board.publish(self.epoch, epoch, job) } {
            self.leave_the_workers_cpus();
        }
        if team && board.has_reserve() {
            board.call_reserve();
        }
        let mut shift = board.shift(0, epoch);
        shift.work_at_home();
        if self.adopted_last_time {
            shift.adopt(Adopt::FromSlowOrAbsent);
        }
        let root = board.tree.root().gate();
        let before = self.root;
        let end = |brought: usize| before.wrapping_add((epoch.units() - brought) as u64 * ONE_UNIT);
        if root.glance(|word| word == end(shift.at_root)).is_none() {
            shift.adopt(Adopt::FromAll);
            root.wait(board.spin.saturating_mul(PATIENCE), |word| word == end(shift.at_root));
        }
        (self.epoch, self.root, self.adopted_last_time) = (epoch, end(shift.at_root), shift.adopted);
        std::mem::forget(guard);
    }

    /// The caller is not pinned, and the scheduler is slow to part it from a worker that wakes on its CPU.
    #[cold]
    fn leave_the_workers_cpus(&mut self) {
        if let [own, others @ ..] = &self.cpus[..]
            && affinity::current_cpu().is_some_and(|cpu| others.contains(&cpu))
            && self.moved.is_none_or(|moved| moved.elapsed() > BETWEEN_MOVES)
        {
            affinity::move_to(*own);
            self.moved = Some(Instant::now());
        }
    }
}
