//! A machine of up to 1,024 virtual CPUs, on which the library's own code runs in virtual time.
//!
//! Built with `--cfg simulated`, the library's tests take their atomics, threads, clock and futex from here.
//! Every thread is a coroutine, and the one whose clock is furthest behind runs next, so a simulation is a
//! function of its seed. Memory is sequentially consistent; orderings are loom's business.
//!
//! An access costs what the state of its cache line implies ([`Costs`]). Ordinary code takes no time unless
//! it declares some with [`work`]. So **[counts](Counts) are facts about the code, and times are predictions**.
//!
//! ```
//! use std::time::Duration;
//! use phasetree_simulator::{Instant, Machine, thread, work};
//!
//! let elapsed = Machine::uniform(2, 50.0).simulate(1, || {
//!     let start = Instant::now();
//!     let other = thread::spawn_on(1, || work(Duration::from_secs(3)));
//!     work(Duration::from_secs(2));
//!     other.join().unwrap();
//!     start.elapsed()
//! });
//! assert_eq!(elapsed.as_secs(), 3);
//! ```

pub mod atomic;
pub mod barriers;
mod cache;
mod clock;
mod counts;
pub mod futex;
mod heap;
mod local;
mod machine;
pub mod memory;
mod scheduler;
#[cfg(test)]
mod tests;
pub mod thread;
mod world;

pub use clock::{Instant, work};
pub use counts::{Counts, count};
pub use heap::Heap;
pub use local::LocalKey;
pub use machine::{Costs, Machine};
