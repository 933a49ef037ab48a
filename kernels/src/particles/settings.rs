//! How a simulation is run.

use std::fmt;
use std::str::FromStr;

use crate::VectorPath;
use crate::dynamics::accessors;
use crate::dynamics::error::{Error, not_negative, not_zero, positive};

/// The arithmetic of the pair forces. Positions, velocities and totals are always `f64`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// Everything in `f64`.
    #[default]
    F64,
    /// Pair forces in `f32`, summed for each particle from the farthest neighbour to the nearest. Its bits may differ
    /// from one release to the next.
    Mixed,
}

impl Precision {
    /// `f64` or `mixed`.
    pub fn name(self) -> &'static str {
        match self {
            Self::F64 => "f64",
            Self::Mixed => "mixed",
        }
    }
}

impl FromStr for Precision {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found =
            [Self::F64, Self::Mixed].into_iter().find(|known| known.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::invalid("the precision must be f64 or mixed"))
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A Langevin thermostat. Its noise depends on the seed, the step and the particle's id, and nothing else.
///
/// ```
/// use phasetree_kernels::particles::{Langevin, Settings, Simulation, System};
/// let runtime = phasetree::Runtime::new()?;
/// let settings = Settings::default().with_thermostat(Some(Langevin::new(0.9, 0.05, 7)));
/// let mut warming = Simulation::new(&runtime, System::fcc([4; 3], 0.8)?, settings)?;
/// warming.advance(100)?;
/// assert!((warming.energies().temperature() - 0.9).abs() < 0.2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Langevin {
    temperature: f64,
    damping: f64,
    seed: u64,
}

impl Langevin {
    /// A bath at `temperature`, in which a velocity decays by a factor e in the time `damping`.
    pub fn new(temperature: f64, damping: f64, seed: u64) -> Self {
        Self { temperature, damping, seed }
    }

    /// The bath's temperature, in the system's [`Units`](super::Units).
    pub fn temperature(&self) -> f64 {
        self.temperature
    }

    /// The time in which a velocity decays by a factor e.
    pub fn damping(&self) -> f64 {
        self.damping
    }

    /// The seed of the noise.
    pub fn seed(&self) -> u64 {
        self.seed
    }
}

/// How a simulation is run. The default is that of LAMMPS's melt benchmark.
///
/// ```
/// use phasetree_kernels::particles::{Langevin, Settings};
/// let settings = Settings::default().with_cutoff(3.0).with_thermostat(Some(Langevin::new(0.9, 1.0, 7)));
/// assert_eq!((settings.cutoff(), settings.time_step()), (3.0, 0.005));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Settings {
    time_step: f64,
    cutoff: f64,
    skin: Option<f64>,
    shift: bool,
    tail: bool,
    precision: Precision,
    thermostat: Option<Langevin>,
    vector_path: VectorPath,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            time_step: 0.005,
            cutoff: 2.5,
            skin: None,
            shift: false,
            tail: false,
            precision: Precision::F64,
            thermostat: None,
            vector_path: VectorPath::best(),
        }
    }
}

impl Settings {
    accessors! {
        /// The time step of velocity Verlet. A negative one runs backwards.
        time_step, with_time_step: f64;
        /// The distance from which pairs do not interact, unless their coefficients have a cutoff of their own.
        cutoff, with_cutoff: f64;
        /// How far the neighbour list reaches past the cutoff; `None` takes a share of the cutoff.
        /// It changes the speed and the rounding, but no value misses a pair.
        skin, with_skin: Option<f64>;
        /// Whether the pair energy is shifted to zero at the cutoff.
        shift, with_shift: bool;
        /// Whether energy and pressure include the correction for pairs beyond the cutoff.
        tail, with_tail: bool;
        /// The arithmetic of the pair forces.
        precision, with_precision: Precision;
        /// The thermostat; without one, energy is conserved.
        thermostat, with_thermostat: Option<Langevin>;
        /// The vector instructions to use.
        vector_path, with_vector_path: VectorPath;
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        not_zero("the time step", self.time_step)?;
        positive("the cutoff", self.cutoff)?;
        not_negative("the skin", self.skin.unwrap_or(0.0))?;
        if let Some(bath) = self.thermostat {
            not_negative("the thermostat's temperature", bath.temperature)?;
            positive("the thermostat's damping time", bath.damping)?;
            if self.time_step < 0.0 {
                return Err(Error::invalid(
                    "a thermostat cannot run backwards; switch it off, or use a time step above 0",
                ));
            }
        }
        if self.shift && self.tail {
            let problem =
                "the tail correction assumes a potential that is not shifted; choose one of the two";
            return Err(Error::invalid(problem));
        }
        Ok(())
    }
}
