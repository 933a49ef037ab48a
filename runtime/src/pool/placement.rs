//! Parts the caller and a worker that have come to one CPU within a team.
//!
//! A caller that sleeps is often woken on the CPU of the worker that woke it, above all in a virtual machine. Two
//! threads that wait for each other then take turns there, and the scheduler sees no reason to move one. So the
//! worker that woke a thread yields, the caller notes where it is, and the worker [moves](super::pinning).

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::state::PoolState;
use crate::wait::poll;

/// A member's way to the pool that it runs on.
#[derive(Clone)]
pub(crate) struct Placement(Arc<PoolState>);

// It reaches only hints, which a panic cannot leave half-changed.
impl UnwindSafe for Placement {}
impl RefUnwindSafe for Placement {}

impl Placement {
    pub(super) fn of(state: &Arc<PoolState>) -> Self {
        Self(Arc::clone(state))
    }

    /// Call this after each barrier, and only on the thread that the pool has given the part of `worker`.
    #[inline]
    pub(crate) fn keep_apart(&self, worker: usize) {
        let pinning = &self.0.pinning;
        if !pinning.is_pinned() {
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
