//! The engine under chains and graphs: a list of steps, each one phase, over one buffer.

mod grid;
mod kernel;
mod pass;
mod placement;
mod program;

pub(super) use kernel::{MOST_OPERANDS, OfLayer, Operands, Operation};
pub use pass::Driver;
pub(super) use pass::{OnRuntime, Pass};
pub(super) use placement::Placement;
pub(super) use program::{Operand, Program, Source, Step};
