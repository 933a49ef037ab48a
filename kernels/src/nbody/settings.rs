//! How an n-body simulation is run.

use std::fmt;
use std::str::FromStr;

use crate::VectorPath;
use crate::dynamics::accessors;
use crate::dynamics::error::{Error, not_negative, not_zero, positive};

/// The rule for one step. Both are symplectic, and compute the accelerations once a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Integrator {
    /// Half a kick, a drift and half a kick: of second order.
    #[default]
    Leapfrog,
    /// A kick and a drift: of first order.
    SymplecticEuler,
}

impl Integrator {
    /// `leapfrog` or `euler`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Leapfrog => "leapfrog",
            Self::SymplecticEuler => "euler",
        }
    }
}

impl FromStr for Integrator {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = [Self::Leapfrog, Self::SymplecticEuler]
            .into_iter()
            .find(|known| known.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::invalid("the integrator must be leapfrog or euler"))
    }
}

impl fmt::Display for Integrator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How an n-body simulation is run. The default is leapfrog with a time step of 0.01, G = 1 and no softening.
///
/// ```
/// use phasetree_kernels::nbody::{Integrator, Settings};
/// let settings = Settings::default().with_softening(0.05).with_integrator(Integrator::SymplecticEuler);
/// assert_eq!(settings.softening(), 0.05);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Settings {
    time_step: f64,
    softening: f64,
    gravity: f64,
    integrator: Integrator,
    vector_path: VectorPath,
}

impl Default for Settings {
    fn default() -> Self {
        let (integrator, vector_path) = (Integrator::default(), VectorPath::best());
        Self { time_step: 0.01, softening: 0.0, gravity: 1.0, integrator, vector_path }
    }
}

impl Settings {
    accessors! {
        /// The time step. A negative one runs backwards.
        time_step, with_time_step: f64;
        /// The length `s` in the pair energy `-G m m / sqrt(r^2 + s^2)`.
        softening, with_softening: f64;
        /// The constant of gravitation.
        gravity, with_gravity: f64;
        /// The rule for one step.
        integrator, with_integrator: Integrator;
        /// The vector instructions to use.
        vector_path, with_vector_path: VectorPath;
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        not_zero("the time step", self.time_step)?;
        not_negative("the softening", self.softening)?;
        positive("the constant of gravitation", self.gravity).map(drop)
    }
}
