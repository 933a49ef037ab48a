//! What the benchmarks in `src/bin` share.

pub mod distance;
pub mod heap;
pub mod peer;
pub mod process;
pub mod rounds;
