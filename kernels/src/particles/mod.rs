//! Lennard-Jones molecular dynamics in a periodic box.
//!
//! Make or read a [`System`], then run it in a [`Simulation`].

mod engine;
pub(crate) mod error;
pub(crate) mod format;
mod periodic_box;
mod potential;
mod radial;
pub(crate) mod random;
pub(crate) mod settings;
mod simulation;
pub(crate) mod system;

pub use error::Error;
pub use format::ReadOptions;
pub use periodic_box::PeriodicBox;
pub use potential::Pair;
pub use radial::RadialDistribution;
pub use settings::{Langevin, Precision, Settings};
pub use simulation::{Energies, Simulation};
pub use system::System;
