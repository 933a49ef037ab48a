//! A run of gravitational dynamics.

use std::sync::atomic::{AtomicBool, Ordering};

use phasetree::Runtime;

use super::gravity::Field;
use super::{Bodies, Error, Integrator, Settings, Workers};
use crate::dynamics::Clock;
use crate::dynamics::vectors::{coincident, length_squared};

/// The totals of all bodies at one step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Energies {
    potential: f64,
    kinetic: f64,
}

impl Energies {
    /// The sum of the softened pair energies.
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
}

/// All-pairs gravity.
///
/// The trajectory has the same bits at any worker count, and however the steps are divided among calls.
///
/// ```
/// use phasetree_kernels::nbody::{Bodies, Settings, Simulation};
/// let runtime = phasetree::Runtime::new()?;
/// let settings = Settings::default().with_softening(0.05);
/// let mut cluster = Simulation::new(&runtime, Bodies::plummer(256, 1)?, settings)?;
/// let before = cluster.energies().total();
/// cluster.advance(100)?;
/// assert!((cluster.energies().total() / before - 1.0).abs() < 1e-3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Simulation<'r, W = Runtime> {
    workers: Held<'r, W>,
    settings: Settings,
    bodies: Bodies,
    /// At the present positions.
    fields: Vec<Field>,
    clock: Clock,
}

/// As a `Cow`, for workers that may not be `Clone`.
#[derive(Debug)]
enum Held<'r, W> {
    Borrowed(&'r W),
    Owned(W),
}

impl<W> Held<'_, W> {
    fn get(&self) -> &W {
        match self {
            Self::Borrowed(workers) => workers,
            Self::Owned(workers) => workers,
        }
    }
}

impl Simulation<'_> {
    /// The same simulation with a handle of its own to the runtime, so that it can be returned or stored anywhere.
    ///
    /// ```
    /// use phasetree_kernels::nbody::{Bodies, Settings, Simulation};
    /// fn sphere() -> Result<Simulation<'static>, Box<dyn std::error::Error>> {
    ///     let runtime = phasetree::Runtime::new()?;
    ///     Ok(Simulation::new(&runtime, Bodies::plummer(64, 1)?, Settings::default())?.into_owned())
    /// }
    /// sphere()?.advance(10)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_owned(self) -> Simulation<'static> {
        let Self { workers, settings, bodies, fields, clock } = self;
        Simulation { workers: Held::Owned(workers.get().clone()), settings, bodies, fields, clock }
    }
}

impl<'r, W: Workers> Simulation<'r, W> {
    /// Computes the field at each of `bodies`.
    ///
    /// # Errors
    /// If a setting is out of range, a body is at the place of a mass without softening, a value overflows, or
    /// the ranks of a cluster were given different bodies or settings.
    pub fn new(workers: &'r W, mut bodies: Bodies, settings: Settings) -> Result<Self, Error> {
        workers.agree(&bodies, &settings)?;
        settings.check()?;
        let has_mass = |index: usize| bodies.masses[index] > 0.0;
        if settings.softening() == 0.0
            && let Some(indices) = coincident(&bodies.positions, has_mass)
        {
            let [a, b] = indices.map(|index| bodies.describe(index).1);
            return Err(Error::invalid(format!(
                "{a} and {b} are at the same place; remove one, or use softening"
            )));
        }
        bodies.settings = Some(settings);
        let clock = Clock::new(bodies.step, bodies.time, settings.time_step());
        let fields = vec![[0.0; 4]; bodies.masses.len()];
        let mut simulation = Self { workers: Held::Borrowed(workers), settings, bodies, fields, clock };
        simulation.compute_fields();
        match simulation.first_overflow() {
            Some((_, body)) => {
                Err(Error::invalid(format!("the energy or force of {body} overflows; check its values")))
            }
            None => Ok(simulation),
        }
    }

    fn compute_fields(&mut self) {
        self.workers.get().fields(&self.bodies, &self.settings, &mut self.fields);
    }

    /// Runs `steps` steps.
    ///
    /// # Errors
    /// [`Error::BlewUp`] if a value stops being finite. Further calls then fail likewise.
    pub fn advance(&mut self, steps: u64) -> Result<(), Error> {
        self.advance_until(steps, &AtomicBool::new(false)).map(drop)
    }

    /// Runs `steps` steps, or stops at the end of the step in which `stop` is set. Returns the number finished.
    ///
    /// # Errors
    /// As [`advance`](Self::advance).
    pub fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64, Error> {
        self.check_stable()?;
        for finished in 0..steps {
            if self.workers.get().stop(stop.load(Ordering::Relaxed)) {
                return Ok(finished);
            }
            // Kicks and drifts cost a body what three pairs do, so the caller does them between the phases.
            let time_step = self.settings.time_step();
            let leapfrog = self.settings.integrator() == Integrator::Leapfrog;
            self.kick(if leapfrog { 0.5 * time_step } else { time_step });
            let Bodies { positions, velocities, .. } = &mut self.bodies;
            for (position, velocity) in positions.as_flattened_mut().iter_mut().zip(velocities.as_flattened())
            {
                *position += time_step * velocity;
            }
            self.compute_fields();
            if leapfrog {
                self.kick(0.5 * time_step);
            }
            self.check_stable()?;
            self.bodies.step += 1;
            self.bodies.time = self.clock.time_at(self.bodies.step);
        }
        Ok(steps)
    }

    fn kick(&mut self, time: f64) {
        for (velocity, field) in self.bodies.velocities.iter_mut().zip(&self.fields) {
            velocity
                .iter_mut()
                .zip(field)
                .for_each(|(component, acceleration)| *component += time * acceleration);
        }
    }

    /// The first body whose acceleration is not finite, or with which the energies stop being so.
    fn first_overflow(&self) -> Option<(u64, String)> {
        let Bodies { masses, velocities, .. } = &self.bodies;
        let (mut values, mut energies) = (self.fields.iter().zip(velocities).zip(masses), 0.0);
        let index = values.position(|((&[x, y, z, potential], &velocity), mass)| {
            energies += mass * (length_squared(velocity) - potential);
            !(x + y + z + energies).is_finite()
        });
        index.map(|index| self.bodies.describe(index))
    }

    fn check_stable(&self) -> Result<(), Error> {
        let Some((particle, body)) = self.first_overflow() else { return Ok(()) };
        let problem =
            format!("the force on {body} or its speed is not finite; use softening or a smaller time step");
        Err(Error::BlewUp { step: self.bodies.step + 1, particle, problem })
    }

    /// The energies at the present step, summed in the order of the bodies.
    pub fn energies(&self) -> Energies {
        let Bodies { masses, velocities, .. } = &self.bodies;
        Energies {
            potential: masses.iter().zip(&self.fields).map(|(mass, field)| 0.5 * mass * field[3]).sum(),
            kinetic: masses.iter().zip(velocities).map(|(mass, &v)| 0.5 * mass * length_squared(v)).sum(),
        }
    }

    /// Each body's acceleration at the present step.
    pub fn accelerations(&self) -> Vec<[f64; 3]> {
        self.fields.iter().map(|&[x, y, z, _]| [x, y, z]).collect()
    }

    /// The present state.
    pub fn bodies(&self) -> &Bodies {
        &self.bodies
    }
}
