//! All-pairs gravity with Plummer softening.
//!
//! Make or read [`Bodies`], then run them in a [`Simulation`].

mod bodies;
mod format;
mod gravity;
mod notation;
#[cfg(feature = "mpi")]
mod ranks;
mod settings;
mod simulation;
mod table;
mod workers;

pub use bodies::Bodies;
pub use settings::{Integrator, Settings};
pub use simulation::{Energies, Simulation};
pub use workers::Workers;

pub use crate::dynamics::Error;
