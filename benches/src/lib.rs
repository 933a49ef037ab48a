//! What the benchmarks in `src/bin` share.

pub mod rounds;
