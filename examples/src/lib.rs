//! Programs of about one screen, in `src/bin`.

pub mod graph;
pub mod plate;
