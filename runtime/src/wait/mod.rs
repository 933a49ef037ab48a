//! Waiting: spin, then yield, then park. Any number of threads wait for one word at a [`Gate`], and one thread
//! waits for any condition with a [`Parker`].

mod gate;
mod parker;
pub(crate) mod poll;

pub(crate) use gate::{BROKEN, FLAG_BITS, Gate};
pub(crate) use parker::Parker;
