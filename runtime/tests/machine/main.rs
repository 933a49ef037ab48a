//! Topologies, plans, tuning and first-touch buffers, through the public API.

mod described;
mod first_touch;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod host;
#[cfg(feature = "hwloc")]
mod hwloc;
mod random;
mod rules;
mod sysfs;
mod tuning;

use proptest::test_runner::{Config, RngSeed};

/// Property tests run the same cases every time.
fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
