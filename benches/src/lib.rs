//! What the benchmarks in `src/bin` share.

pub mod process;
pub mod rounds;
