//! Loops over items. They show no tiles, so the runtime cuts them to fit the workers.
//!
//! A loop is one phase of some dozens of [units](units) for each worker. The pool decides how many workers that is
//! worth, and hands out batches of units. A batch is one plain loop, however many units it has.
//!
//! A loop that is known to be brief starts on its caller without the pool, and mostly ends there.
//!
//! Each form is written once, for a closure that can fail. The plain forms fail with [`Infallible`], for which the
//! checks compile to nothing.

mod entry;
mod filled;
mod fold;
mod items;
mod map;
mod pairwise;
mod reduce;
mod scan;
mod units;

use std::convert::Infallible;

pub use items::IntoItems;

/// The value of a loop that cannot fail.
#[inline(always)]
fn infallible<T>(result: Result<T, Infallible>) -> T {
    let Ok(value) = result;
    value
}
