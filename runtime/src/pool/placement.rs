//! Parts the caller and a worker that have come to one CPU within a phase.
//!
//! A caller that sleeps is often woken on the CPU of the worker that woke it, above all in a virtual machine. Two
//! threads that wait for each other then take turns there, and the scheduler sees no reason to move one. So the
//! worker that woke a thread yields, the caller notes where it is, and the worker [moves](super::pinning).

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::state::PoolState;
use crate::wait::poll;

/// For the tiles of a phase that wait for each other.
#[derive(Clone)]
pub(crate) struct Placement(Arc<PoolState>);

// It reaches only hints, which a panic cannot leave half-changed.
impl UnwindSafe for Placement {}
impl RefUnwindSafe for Placement {}

impl Placement {
    pub(super) fn of(state: &Arc<PoolState>) -> Self {
        Self(Arc::clone(state))
    }

    /// Call this after a thread has waited for others or let them go on. It does nothing on a thread that only stands
    /// in for `worker`, or runs as it in a nested call.
    #[inline]
    pub(crate) fn keep_apart(&self, worker: usize) {
        let pinning = &self.0.pinning;
        if !pinning.is_this_thread(worker) {
            return;
        }
        if worker == 0 {
            if pinning.locate_caller() {
                poll::yield_briefly();
            }
        } else {
            if poll::has_woken_since_last_asked() {
                poll::yield_briefly();
            }
            pinning.keep_off_the_caller(worker);
        }
    }
}
