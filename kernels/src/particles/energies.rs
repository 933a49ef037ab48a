//! What is measured of a system at one step.

/// The totals of a whole system at one step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Energies {
    pub(super) potential: f64,
    pub(super) kinetic: f64,
    pub(super) virial: f64,
    pub(super) tail: f64,
    pub(super) temperature: f64,
    pub(super) pressure: f64,
}

impl Energies {
    /// The sum of the pair energies, and the tail correction if that is on.
    pub fn potential(&self) -> f64 {
        self.potential
    }

    /// The kinetic energy.
    pub fn kinetic(&self) -> f64 {
        self.kinetic
    }

    /// The potential and kinetic energy together.
    pub fn total(&self) -> f64 {
        self.potential + self.kinetic
    }

    /// The sum of r.f over the pairs inside the cutoff.
    pub fn virial(&self) -> f64 {
        self.virial
    }

    /// The tail correction's part of the potential energy.
    pub fn tail(&self) -> f64 {
        self.tail
    }

    /// Over 3N - 3 degrees of freedom, or 3N with a thermostat, which does not conserve momentum.
    /// In two dimensions, 2 stands for 3.
    pub fn temperature(&self) -> f64 {
        self.temperature
    }

    /// From the kinetic energy and the virial, with the tail correction if that is on.
    pub fn pressure(&self) -> f64 {
        self.pressure
    }
}
