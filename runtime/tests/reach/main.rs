//! Runs that declare their reach.
#![cfg(not(loom))]

mod bits;
mod case;
mod control;
mod errors;
mod windows;

use std::sync::OnceLock;

use phasetree::Runtime;

const WORKERS: [usize; 7] = [1, 2, 3, 4, 7, 16, 64];

/// A shared runtime of one of [`WORKERS`]. Its cache is so small that little data needs a wavefront.
fn runtime(workers: usize) -> &'static Runtime {
    static RUNTIMES: [OnceLock<Runtime>; WORKERS.len()] = [const { OnceLock::new() }; _];
    let place = WORKERS.iter().position(|&count| count == workers).unwrap();
    RUNTIMES[place]
        .get_or_init(|| Runtime::builder().threads(workers).pin(false).cache(2048).build().unwrap())
}

/// Neither associative nor commutative, so any wrong or stale input changes the result.
fn mix(a: u64, b: u64) -> u64 {
    (a.rotate_left(17) ^ b).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(1)
}
