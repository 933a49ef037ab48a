//! Waiting: spin, then yield, then park. Every wait in the crate is a wait at a [`Gate`].

mod gate;
pub(crate) mod poll;

pub(crate) use gate::{BROKEN, FLAG_BITS, Gate, parks_of_this_thread};
