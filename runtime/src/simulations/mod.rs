//! The shipped code on simulated machines. `scripts/simulate` runs these tests, and `scripts/simulate report`
//! prints the predictions.
//!
//! A test describes a [`Server`], and calls [`Server::run`] with a closure that gets a runtime on it. Tiles declare
//! their cost with [`work`](phasetree_simulator::work).

mod counts;
mod loops;
mod model;
mod reach;
mod report;
mod servers;
mod timing;
mod work_lists;
mod workloads;

use std::time::Duration;

use phasetree_simulator::{Heap, Instant};
pub(crate) use servers::Server;

#[global_allocator]
static HEAP: Heap = Heap;

/// The virtual time that `action` takes.
pub(crate) fn time<R>(action: impl FnOnce() -> R) -> Duration {
    let start = Instant::now();
    action();
    start.elapsed()
}
