//! `phasetree particles` and `phasetree nbody`, and the loop that runs and records either.

mod animation;
mod append;
mod arguments;
mod energy_plot;
mod interface;
pub mod nbody;
mod partial;
pub mod particles;
mod recording;
mod run;
mod state;
mod table;
