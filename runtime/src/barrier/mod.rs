//! The combining tree, and the barriers that any threads can use without a runtime.

mod central;
mod completion;
mod counted;
mod flex;
mod latch;
mod static_tree;
pub(crate) mod tree;

use std::time::Duration;

use crate::sync::Instant;
pub use counted::{Barrier, BarrierToken};
pub use flex::FlexBarrier;
pub use latch::Latch;
pub use static_tree::{TreeBarrier, TreeHandle, TreeToken};

/// What a thread learns when a barrier releases it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitResult {
    leader: bool,
}

impl WaitResult {
    /// Whether this was the phase's last arrival, which also ran the completion function.
    /// Each phase has exactly one.
    pub fn is_leader(&self) -> bool {
        self.leader
    }
}

/// A timeout too long for the clock is none.
fn deadline(timeout: Duration) -> Option<Instant> {
    Instant::now().checked_add(timeout)
}
