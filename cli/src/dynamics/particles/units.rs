//! What depends on the units: the defaults, and the labels of the results.

use anyhow::Result;
use phasetree_kernels::particles::{Pair, Settings, System, Units};

use crate::dynamics::interface::Column;
use crate::output;

/// The substance of the default crystal.
pub(super) struct Scale {
    /// Epsilon over Boltzmann's constant.
    pub(super) temperature: f64,
    pub(super) sigma: f64,
    mass: f64,
}

impl Scale {
    /// Reduced units, or else argon.
    pub(super) fn of(units: Units) -> Self {
        match units {
            Units::Lj => Self { temperature: 1.0, sigma: 1.0, mass: 1.0 },
            _ => Self { temperature: 119.8, sigma: 3.405, mass: 39.948 },
        }
    }

    /// Makes `crystal` this substance, in `units`.
    pub(super) fn apply(&self, mut crystal: System, units: Option<Units>) -> Result<System> {
        if let Some(units) = units {
            crystal.set_units(units);
            crystal.set_mass(0, self.mass)?;
            crystal.set_pair(0, 0, Pair::new(self.temperature * units.boltzmann(), self.sigma, None)?)?;
        }
        Ok(crystal)
    }
}

/// In physical units: LAMMPS's time step of 1 fs, and the usual cutoff in sigmas.
pub(super) fn default_settings(system: &System) -> Settings {
    let reduced = Settings::default();
    let time_step = match system.units() {
        Some(Units::Metal) => 0.001,
        Some(Units::Real) => 1.0,
        _ => return reduced,
    };
    let used = system.used_types();
    let sigmas = used.iter().flat_map(|&a| used.iter().map(move |&b| system.pair(a, b, 1.0).sigma()));
    reduced.with_time_step(time_step).with_cutoff(reduced.cutoff() * sigmas.fold(1.0, f64::max))
}

pub(super) fn length(units: Units) -> Option<&'static str> {
    (units != Units::Lj).then_some("Å")
}

pub(super) fn columns(units: Units) -> [Column; 6] {
    let [time, energy, temperature, pressure] = match units {
        Units::Metal => ["ps", "eV", "K", "bar"].map(Some),
        Units::Real => ["fs", "kcal/mol", "K", "atm"].map(Some),
        _ => [None; 4],
    };
    [
        ("time", time),
        ("potential_energy", energy),
        ("kinetic_energy", energy),
        ("total_energy", energy),
        ("temperature", temperature),
        ("pressure", pressure),
    ]
    .map(|(name, unit)| Column { name, unit })
}

pub(super) fn warn_if_missing(system: &System) {
    if system.units().is_none() && system.looks_physical() {
        output::warning(
            "the values look physical, but no units are named, so they are taken as consistent, with Boltzmann's \
             constant 1. For LAMMPS's or ASE's units add --units metal or --units real; --units lj says that this is meant",
        );
    }
}
