//! What the benchmarks in `src/bin` share.

pub mod distance;
pub mod peer;
pub mod process;
pub mod rounds;
