//! Work lists, the concurrent set, and rayon code on the runtime.
#![cfg(not(loom))]

mod linearizable;
#[cfg(feature = "rayon")]
mod rayon_code;
mod set;
mod work_list;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use phasetree::Runtime;
use phasetree::topology::Topology;

/// A runtime whose workers all run at once, however few cores there are, in a tree of several levels.
fn runtime(workers: usize) -> Runtime {
    Runtime::builder().topology(Topology::flat(workers)).threads(workers).fan_out(2).build().unwrap()
}

/// Returns once `count` threads have called it.
fn rendezvous(present: &AtomicUsize, count: usize) {
    present.fetch_add(1, SeqCst);
    while present.load(SeqCst) < count {
        std::thread::yield_now();
    }
}
