//! Programs of about one screen, in `src/bin`.

pub mod channel;
pub mod graph;
pub mod plate;

#[cfg(doctest)]
mod book {
    include!(concat!(env!("OUT_DIR"), "/pages.rs"));
}
