//! Lennard-Jones molecular dynamics in an orthogonal box.
//!
//! Make or read a [`System`], then run it in a [`Simulation`].

mod boundary;
mod checks;
mod crystal;
#[cfg(feature = "mpi")]
mod distributed;
mod energies;
mod engine;
mod format;
mod periodic_box;
mod potential;
mod radial;
mod run;
mod settings;
mod simulation;
mod system;
mod units;

pub use boundary::Boundary;
#[cfg(feature = "mpi")]
pub use distributed::Distributed;
pub use energies::Energies;
pub use format::ReadOptions;
pub use periodic_box::PeriodicBox;
pub use potential::Pair;
pub use radial::RadialDistribution;
pub use settings::{Langevin, Precision, Settings};
pub use simulation::Simulation;
pub use system::System;
pub use units::Units;

pub use crate::dynamics::Error;
