//! Keeps each worker on its CPU, off the caller's, and within the CPUs that the process is allowed.
//!
//! The caller is the user's thread, so it is not pinned, and the scheduler may put it on a worker's CPU:
//! by chance, or because another program has taken its own. That worker then moves to the caller's planned
//! CPU until the caller leaves. So the thread that every phase needs gets the better place. The worker must run in
//! order to move, so the caller yields to it once, when there is a phase for it to join.

use std::cell::Cell;
use std::time::Duration;

use super::group::Groups;
use crate::plan::Plan;
use crate::sync::hint::{AtomicUsize, Ordering::Relaxed};
use crate::sync::{Instant, affinity, per_thread};
use crate::wait::poll;

/// A check of the allowed CPUs takes some microseconds.
const BETWEEN_CHECKS: Duration = Duration::from_millis(20);

per_thread! {
    /// The CPU that this thread last asked for, if it is a worker.
    static PINNED_TO: Cell<Option<usize>> = Cell::new(None);
}

#[derive(Debug)]
pub(super) struct Pinning {
    /// Each worker's planned CPU. Empty if they are not pinned.
    cpus: Vec<usize>,
    /// Where the caller was last seen.
    caller: AtomicUsize,
    /// The number of the widest group that fits on the CPUs that the process has now.
    widest_group: AtomicUsize,
}

impl Pinning {
    pub(super) fn new(plan: &Plan, pin: bool, groups: &Groups) -> Self {
        let pin = pin && plan.capacity() == plan.workers();
        let cpus = Vec::from_iter((0..plan.workers()).filter_map(|worker| plan.cpu(worker).filter(|_| pin)));
        let caller = AtomicUsize::new(cpus.first().copied().unwrap_or(0));
        Self { cpus, caller, widest_group: AtomicUsize::new(groups.widest_on(usize::MAX)) }
    }

    /// The CPU that `worker` should be on now, if it is pinned.
    #[inline]
    pub(super) fn cpu_of(&self, worker: usize) -> Option<usize> {
        let own = *self.cpus.get(worker)?;
        Some(if self.caller.load(Relaxed) == own { self.cpus[0] } else { own })
    }

    #[inline]
    pub(super) fn widest_group(&self) -> usize {
        self.widest_group.load(Relaxed)
    }

    /// Moves the calling thread to worker 0's CPU, where the tree expects it, and leaves its affinity as it was.
    pub(super) fn move_caller(&self) {
        if let [own, _, ..] = self.cpus[..]
            && affinity::current_cpu() != Some(own)
        {
            affinity::move_to(own);
        }
    }

    /// Notes where the caller is, and tells whether it has come to a CPU that a worker must now leave.
    #[inline]
    pub(super) fn locate_caller(&self) -> bool {
        if !self.is_pinned() {
            return false;
        }
        let before = self.caller.load(Relaxed);
        affinity::current_cpu().is_some_and(|cpu| cpu != before && self.note_move(before, cpu))
    }

    #[cold]
    fn note_move(&self, from: usize, to: usize) -> bool {
        self.caller.store(to, Relaxed);
        let is_a_workers = |cpu: usize| self.cpus[1..].contains(&cpu);
        is_a_workers(to) || to == self.cpus[0] && is_a_workers(from)
    }

    /// Moves the calling thread, which is `worker`, to where it should be now.
    #[inline]
    pub(super) fn keep_off_the_caller(&self, worker: usize) {
        if let Some(cpu) = self.cpu_of(worker).filter(|&cpu| Some(cpu) != PINNED_TO.with(Cell::get)) {
            affinity::pin(cpu);
            PINNED_TO.with(|slot| slot.set(Some(cpu)));
        }
    }

    #[inline]
    pub(super) fn is_pinned(&self) -> bool {
        !self.cpus.is_empty()
    }
}

/// Watches the CPUs that one worker's thread may run on.
pub(super) struct Pin {
    parks: u64,
    next_check: Instant,
}

impl Pin {
    /// Pins the calling thread to `cpu`, if there is one. Also tells whether the system refused.
    pub(super) fn to(cpu: Option<usize>) -> (Self, bool) {
        PINNED_TO.with(|slot| slot.set(cpu));
        let refused = match cpu {
            Some(cpu) => !affinity::pin(cpu),
            // Changes count from the first call.
            None => !cfg!(any(loom, simulated)) && affinity::imposed_cpus().is_some(),
        };
        (Self { parks: 0, next_check: Instant::now() }, refused && cpu.is_some())
    }

    /// Finds out whether `taskset` or a cpuset has changed the process's CPUs. A thread that has lost its own CPU
    /// in that way has to park or to share, so others need not ask.
    #[inline]
    pub(super) fn check_allowed_cpus(&mut self, pinning: &Pinning, groups: &Groups) {
        let parks = poll::parks_of_this_thread();
        let is_disturbed = parks != self.parks || poll::is_crowded() || poll::is_beside_busy_thread();
        if !cfg!(any(loom, simulated)) && is_disturbed {
            self.parks = parks;
            self.ask_the_system(pinning, groups);
        }
    }

    #[cold]
    fn ask_the_system(&mut self, pinning: &Pinning, groups: &Groups) {
        let now = Instant::now();
        if now >= self.next_check {
            self.next_check = now + BETWEEN_CHECKS;
            if let Some(own) = affinity::imposed_cpus() {
                // A tool that moves only this thread has taken nothing from the process.
                let of_process = affinity::of_main_thread().map_or(0, |cpus| cpus.len());
                pinning.widest_group.store(groups.widest_on(own.len().max(of_process)), Relaxed);
                PINNED_TO.with(|slot| slot.set(None));
            }
        }
    }
}

#[cfg(all(test, not(any(loom, simulated))))]
mod tests {
    use super::*;

    #[test]
    fn a_move_displaces_a_worker_exactly_if_one_is_on_that_cpu() {
        let places = [4, 5, 6, 9];
        for (from, to) in places.into_iter().flat_map(|from| places.map(|to| (from, to))) {
            let pinning = Pinning { cpus: vec![4, 5, 6], caller: from.into(), widest_group: 0.into() };
            let has_worker = || (1..3).any(|worker| pinning.cpu_of(worker) == Some(to));
            if from != to {
                let had_worker = has_worker();
                assert_eq!(pinning.note_move(from, to), had_worker, "from CPU {from} to {to}");
                assert!(!has_worker());
            }
        }
    }
}
