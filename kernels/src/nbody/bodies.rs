//! Point masses, in the order in which they came in.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use super::Settings;
use crate::dynamics::error::{Error, fits_in_memory, not_negative, positive};
use crate::dynamics::vectors::{all_finite, state_hash};
use crate::random::Key;

/// Point masses. Messages number them from 1.
///
/// ```
/// let cluster = phasetree_kernels::nbody::Bodies::plummer(512, 1)?;
/// assert!((cluster.masses().iter().sum::<f64>() - 1.0).abs() < 1e-12);
/// # Ok::<(), phasetree_kernels::nbody::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Bodies {
    /// One for each body, or none.
    pub(super) names: Vec<String>,
    /// One for each body, or none.
    pub(super) ids: Vec<u64>,
    pub(super) positions: Vec<[f64; 3]>,
    pub(super) velocities: Vec<[f64; 3]>,
    pub(super) masses: Vec<f64>,
    /// The runs of bodies that have mass, and so attract.
    pub(super) sources: Vec<Range<usize>>,
    pub(super) step: u64,
    pub(super) time: f64,
    pub(super) settings: Option<Settings>,
    pub(super) notes: Vec<String>,
}

impl Bodies {
    /// Bodies with these values. One without mass feels gravity and exerts none.
    ///
    /// # Errors
    /// If there is no body, the lengths differ, a value is not finite, or a mass is negative.
    pub fn new(positions: Vec<[f64; 3]>, velocities: Vec<[f64; 3]>, masses: Vec<f64>) -> Result<Self, Error> {
        let counts = [positions.len(), velocities.len(), masses.len()];
        if counts[0] == 0 || counts != [counts[0]; 3] {
            let problem = format!(
                "expected equally many positions, velocities and masses, at least 1; found {counts:?}"
            );
            return Err(Error::invalid(problem));
        }
        all_finite("position", &positions)?;
        all_finite("velocity", &velocities)?;
        masses.iter().try_for_each(|&mass| not_negative("a mass", mass).map(drop))?;
        let (names, ids, notes) = Default::default();
        let sources = runs_with_mass(&masses);
        Ok(Self {
            names,
            ids,
            positions,
            velocities,
            masses,
            sources,
            step: 0,
            time: 0.0,
            settings: None,
            notes,
        })
    }

    /// A Plummer sphere in equilibrium, at rest at the origin, with G = 1, mass 1 and an energy near -1/4.
    ///
    /// The method is that of Aarseth, Hénon and Wielen (1974). The outermost thousandth of the mass is left out.
    ///
    /// ```
    /// let sphere = phasetree_kernels::nbody::Bodies::plummer(64, 1)?;
    /// assert_eq!(sphere.masses().iter().sum::<f64>(), 1.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If `count` is 0, or too large for the memory.
    pub fn plummer(count: usize, seed: u64) -> Result<Self, Error> {
        const SCALE: f64 = 3.0 * PI / 16.0;
        if count == 0 {
            return Err(Error::invalid("a Plummer sphere needs at least 1 body"));
        }
        fits_in_memory(format_args!("{count} bodies"), count as f64 * 160.0)?;
        let body = |number: usize| {
            let key = Key::new(seed).child(number as u64);
            let enclosed = libm::cbrt(0.999 * key.child(0).uniform());
            let radius = enclosed / (1.0 - enclosed * enclosed).sqrt();
            let escape = (2.0 / (SCALE * (1.0 + radius * radius).sqrt())).sqrt();
            // Speeds, as shares q of the escape speed, have the density q^2 (1 - q^2)^3.5, which is under 0.1.
            let trials = (3..).map(|trial| [0, 1].map(|k| key.child(trial).child(k).uniform()));
            let mut accepted =
                trials.filter(|&[q, height]| 0.1 * height < q * q * libm::pow(1.0 - q * q, 3.5));
            let share = accepted.next().map_or(0.0, |[q, _]| q);
            (on_sphere(key.child(1), SCALE * radius), on_sphere(key.child(2), share * escape))
        };
        let (mut positions, mut velocities): (Vec<_>, Vec<_>) = (0..count).map(body).unzip();
        for vectors in [&mut positions, &mut velocities] {
            for axis in 0..3 {
                let mean = vectors.iter().map(|vector| vector[axis]).sum::<f64>() / count as f64;
                vectors.iter_mut().for_each(|vector| vector[axis] -= mean);
            }
        }
        Self::new(positions, velocities, vec![1.0 / count as f64; count])
    }

    /// Each body's position.
    pub fn positions(&self) -> &[[f64; 3]] {
        &self.positions
    }

    /// Each body's velocity.
    pub fn velocities(&self) -> &[[f64; 3]] {
        &self.velocities
    }

    /// Each body's mass.
    pub fn masses(&self) -> &[f64] {
        &self.masses
    }

    /// The name that the file gave the body at `index`.
    pub fn name(&self, index: usize) -> Option<&str> {
        self.names.get(index).map(String::as_str)
    }

    /// The number of steps that led to this state.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// The simulated time that led to this state.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The settings of the run that led to this state, if it is a saved one.
    pub fn settings(&self) -> Option<Settings> {
        self.settings
    }

    /// What the reader assumed or left out, for the user to see.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// A hash of every bit of the positions and velocities.
    pub fn state_hash(&self) -> u64 {
        state_hash(&self.positions, &self.velocities)
    }

    /// Multiplies every velocity by `velocity_factor` and every mass by `mass_factor`, to change their units.
    ///
    /// # Errors
    /// If a factor is not above zero. Nothing is changed then.
    pub fn scale(&mut self, velocity_factor: f64, mass_factor: f64) -> Result<(), Error> {
        positive("the velocity scale", velocity_factor)?;
        positive("the mass scale", mass_factor)?;
        self.velocities.as_flattened_mut().iter_mut().for_each(|component| *component *= velocity_factor);
        self.masses.iter_mut().for_each(|mass| *mass *= mass_factor);
        self.sources = runs_with_mass(&self.masses);
        Ok(())
    }

    /// Gives the first body the velocity that makes the total momentum zero, as for the sun of a solar system.
    ///
    /// # Errors
    /// If the first body has no mass.
    pub fn recoil(&mut self) -> Result<(), Error> {
        let mass = positive("the mass of the first body", self.masses[0])?;
        let others = || self.velocities.iter().zip(&self.masses).skip(1);
        self.velocities[0] = [0, 1, 2].map(|axis| -others().map(|(v, m)| m * v[axis]).sum::<f64>() / mass);
        Ok(())
    }

    /// The number by which messages know the body at `index`, and how they name it.
    pub(super) fn describe(&self, index: usize) -> (u64, String) {
        let number = self.ids.get(index).copied().unwrap_or(index as u64 + 1);
        let name = self.name(index).filter(|&name| name != number.to_string());
        (
            number,
            format!(
                "body {number}{}",
                name.map(|name| format!(" ({})", name.escape_debug())).unwrap_or_default()
            ),
        )
    }
}

fn runs_with_mass(masses: &[f64]) -> Vec<Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    for run in masses.chunk_by(|a, b| (*a > 0.0) == (*b > 0.0)) {
        runs.extend((run[0] > 0.0).then_some(start..start + run.len()));
        start += run.len();
    }
    runs
}

fn on_sphere(key: Key, radius: f64) -> [f64; 3] {
    let z = 2.0 * key.child(0).uniform() - 1.0;
    let (across, (sin, cos)) = ((1.0 - z * z).sqrt(), libm::sincos(TAU * key.child(1).uniform()));
    [across * cos, across * sin, z].map(|component| radius * component)
}
