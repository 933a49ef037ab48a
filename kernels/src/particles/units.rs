//! LAMMPS's systems of units, with its constants.

use std::fmt;
use std::str::FromStr;

use crate::dynamics::Error;

/// What the numbers of a [`System`](super::System), its settings and its results are measured in.
///
/// | | length | time | mass | energy | temperature | pressure |
/// |---|---|---|---|---|---|---|
/// | `Metal` | Å | ps | g/mol | eV | K | bar |
/// | `Real` | Å | fs | g/mol | kcal/mol | K | atm |
///
/// ```
/// use phasetree_kernels::particles::Units;
/// assert_eq!("metal".parse::<Units>()?.boltzmann(), 8.617343e-5);
/// # Ok::<(), phasetree_kernels::particles::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Units {
    /// Any consistent set in which Boltzmann's constant is 1, such as reduced units.
    #[default]
    Lj,
    /// LAMMPS's `metal`.
    Metal,
    /// LAMMPS's `real`.
    Real,
}

impl Units {
    /// `lj`, `metal` or `real`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lj => "lj",
            Self::Metal => "metal",
            Self::Real => "real",
        }
    }

    /// The energy of one unit of temperature.
    pub fn boltzmann(self) -> f64 {
        match self {
            Self::Lj => 1.0,
            Self::Metal => 8.617343e-5,
            Self::Real => 0.0019872067,
        }
    }

    /// The energy of one unit of mass times a unit of velocity squared.
    pub(crate) fn mass_to_energy(self) -> f64 {
        match self {
            Self::Lj => 1.0,
            Self::Metal => 1.0364269e-4,
            Self::Real => 48.88821291 * 48.88821291,
        }
    }

    /// The pressure of one unit of energy in a unit of volume.
    pub(crate) fn energy_density_to_pressure(self) -> f64 {
        match self {
            Self::Lj => 1.0,
            Self::Metal => 1.6021765e6,
            Self::Real => 68568.415,
        }
    }

    /// A unit of velocity in the units of ASE's `momenta`, in which a mass in g/mol gives energies in eV.
    pub(crate) fn velocity_to_ase(self) -> f64 {
        const FEMTOSECONDS_A_PICOSECOND: f64 = 1000.0;
        match self {
            Self::Lj => 1.0,
            Self::Metal => self.mass_to_energy().sqrt(),
            Self::Real => FEMTOSECONDS_A_PICOSECOND * Self::Metal.velocity_to_ase(),
        }
    }
}

impl FromStr for Units {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = [Self::Lj, Self::Metal, Self::Real]
            .into_iter()
            .find(|known| known.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::invalid("the units must be lj, metal or real"))
    }
}

impl fmt::Display for Units {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
