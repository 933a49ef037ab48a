//! Runs that declare how far a tile reads, and so need no barrier between their phases.
//!
//! One stage of one phase is a *level*. An item may run a level once all items within reach have finished the
//! level before. Any order that obeys this gives the same bits, and is free of races: two threads that work within
//! reach of each other are at the same level, and a level reads only buffers that it does not write.
//!
//! | module | job |
//! |---|---|
//! | `window`, `fields`, `tuples` | what a step is given |
//! | `stage` | a step, and the fields that it writes |
//! | `schedule` | cuts items and levels into tasks, and orders the work within a task |
//! | `choice` | fits a schedule to the data and the caches |
//! | `progress` | the protocol by which workers claim tasks and wait for them |
//! | `layout` | turns what the user has declared into tiles and a schedule |
//! | `narrowing` | how many workers a run on little data is worth |
//! | `driver` | takes a state through phases, by a schedule or with barriers |
//! | `run`, `stencil`, `try_forms` | the builders |

pub(crate) mod choice;
mod driver;
mod fields;
mod layout;
mod narrowing;
pub(crate) mod progress;
mod run;
pub(crate) mod schedule;
mod stage;
mod stencil;
mod try_forms;
mod tuples;
pub(crate) mod window;

pub use choice::Order;
pub use run::{StencilRun, Writes};
pub use stencil::Stencil;
pub use window::Window;
