//! A run of Lennard-Jones dynamics.

use std::sync::atomic::{AtomicBool, Ordering};

use phasetree::Runtime;

use super::checks::{at_one_place, check_memory, check_ranges, prepare};
use super::engine::{self, Layout, ListedPair, Stage, Stepper, Totals};
use super::potential::Potential;
use super::{Settings, System};
use crate::dynamics::Clock;
use crate::dynamics::error::Error;

/// The default skin as a share of the cutoff: 0.35 for the melt, in the middle of a flat optimum.
const SKIN_SHARE: f64 = 0.14;
/// Particles closer than this many sigmas are at one place, to within the rounding of a file or of wrapping.
const ONE_PLACE: f64 = 1e-7;

/// The totals of a whole system at one step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Energies {
    potential: f64,
    kinetic: f64,
    virial: f64,
    tail: f64,
    temperature: f64,
    pressure: f64,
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

/// Lennard-Jones dynamics by velocity Verlet.
///
/// The trajectory has the same bits at any worker count, and however the steps are divided among calls.
///
/// ```
/// use phasetree_kernels::particles::{Settings, Simulation, System};
/// let runtime = phasetree::Runtime::new()?;
/// let mut crystal = System::fcc([5, 5, 5], 0.8442)?;
/// crystal.set_temperature(1.44, 1)?;
/// let mut melt = Simulation::new(&runtime, crystal, Settings::default().with_shift(true))?;
/// let before = melt.energies().total();
/// melt.advance(50)?;
/// assert!((melt.energies().total() / before - 1.0).abs() < 1e-3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Simulation<'r> {
    runtime: &'r Runtime,
    settings: Settings,
    potential: Potential,
    engine: Box<dyn Stepper>,
    /// Brought up to date only when it is asked for.
    system: System,
    totals: Totals,
    step: u64,
    clock: Clock,
    list_builds: u64,
}

impl<'r> Simulation<'r> {
    /// Builds the neighbour list of `system` and computes its forces and energies.
    ///
    /// # Errors
    /// If a setting is out of range, the cutoff is over half the box, two particles are at one place,
    /// one is outside a reflecting side or the plane of two dimensions, or the list does not fit in memory.
    pub fn new(runtime: &'r Runtime, mut system: System, settings: Settings) -> Result<Self, Error> {
        settings.check()?;
        let potential = Potential::new(&system, &settings);
        let skin = settings.skin().unwrap_or(SKIN_SHARE * potential.cutoff);
        check_ranges(&system.bounds, &settings, potential.cutoff, skin)?;
        check_memory(&system.bounds, [system.ids.len(); 2], potential.cutoff, skin)?;
        prepare(&mut system, skin)?;
        system.settings = Some(settings);
        let mut engine = engine::start(runtime, &system, &settings, &potential, skin);
        let totals = engine.run(runtime, Stage::Measure, system.step);
        let (step, clock) = (system.step, Clock::new(system.step, system.time, settings.time_step()));
        let simulation =
            Self { runtime, settings, potential, engine, system, totals, step, clock, list_builds: 1 };
        simulation.check_start()?;
        Ok(simulation)
    }

    fn check_start(&self) -> Result<(), Error> {
        let nearer = |a: (f64, [u64; 2]), b| if b < a { b } else { a };
        let visit = |nearest: &mut _, pair: ListedPair| {
            *nearest = nearer(*nearest, (pair.distance_squared, pair.ids))
        };
        let (squared, [a, b]) =
            self.layout().fold_pairs(self.runtime, || (f64::INFINITY, [0; 2]), visit, nearer);
        let distance = squared.sqrt();
        if distance < ONE_PLACE * self.potential.length_unit {
            return Err(at_one_place([a, b]));
        }
        if !self.totals.kinetic.is_finite() {
            let (id, _) = self.layout().fastest();
            return Err(Error::invalid(format!(
                "the kinetic energy overflows; check the velocity of particle {id}"
            )));
        }
        let mut values =
            self.forces().into_iter().flatten().chain([self.totals.potential, self.totals.virial]);
        if !values.all(f64::is_finite) {
            return Err(Error::invalid(format!(
                "the forces overflow; the closest particles, {a} and {b}, are {distance:.3e} apart: \
                 move them apart, or check sigma and epsilon"
            )));
        }
        Ok(())
    }

    /// Runs `steps` steps. Energies are computed for the last one only.
    ///
    /// # Errors
    /// [`Error::BlewUp`] if a particle moves more than sigma in one step. The state is then in mid-step, and
    /// further calls fail likewise.
    pub fn advance(&mut self, steps: u64) -> Result<(), Error> {
        self.advance_until(steps, &AtomicBool::new(false)).map(drop)
    }

    /// Runs `steps` steps, or stops at the end of the step in which `stop` is set. Returns the number finished.
    ///
    /// # Errors
    /// As [`advance`](Self::advance).
    pub fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64, Error> {
        self.check_stable()?;
        if steps == 0 || stop.load(Ordering::Relaxed) {
            return Ok(0);
        }
        let (first, last) = (self.step, self.step.saturating_add(steps));
        self.totals = self.engine.run(self.runtime, Stage::Open, self.step);
        loop {
            self.check_stable()?;
            if self.totals.stale {
                self.engine.rebuild(self.runtime);
                self.list_builds += 1;
            }
            let closing = self.step + 1 >= last || stop.load(Ordering::Relaxed);
            let stage = if closing { Stage::Close } else { Stage::Through };
            self.totals = self.engine.run(self.runtime, stage, self.step + 1);
            self.step += 1;
            if closing {
                return self.check_stable().map(|()| self.step - first);
            }
        }
    }

    fn check_stable(&self) -> Result<(), Error> {
        if !self.totals.wild {
            return Ok(());
        }
        let (particle, speed) = self.layout().fastest();
        let problem = format!(
            "particle {particle} would move {:.3e} in one step, over the limit of {}; \
             use a smaller time step, or move overlapping particles apart",
            speed * self.settings.time_step().abs(),
            self.potential.length_unit,
        );
        Err(Error::BlewUp { step: self.step + 1, particle, problem })
    }

    /// The number of finished steps, with those of the run that this one continues.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// The simulated time, with that of the run that this one continues.
    pub fn time(&self) -> f64 {
        self.clock.time_at(self.step)
    }

    /// How often the neighbour list has been built.
    pub fn list_builds(&self) -> u64 {
        self.list_builds
    }

    /// The energies at the present step.
    pub fn energies(&self) -> Energies {
        let Totals { potential, kinetic, virial, .. } = self.totals;
        let Potential { tail_energy, tail_virial, .. } = self.potential;
        let dimension = self.system.bounds.dimension();
        let freedoms =
            dimension * (self.system.ids.len() - usize::from(self.settings.thermostat().is_none()));
        let units = self.system.units.unwrap_or_default();
        let energy_density =
            (2.0 * kinetic + virial + tail_virial) / (dimension as f64 * self.system.bounds.volume());
        Energies {
            potential: potential + tail_energy,
            kinetic,
            virial,
            tail: tail_energy,
            temperature: if freedoms == 0 {
                0.0
            } else {
                2.0 * kinetic / (freedoms as f64 * units.boltzmann())
            },
            pressure: energy_density * units.energy_density_to_pressure(),
        }
    }

    /// The pair force on each particle, in the order in which they came in.
    pub fn forces(&self) -> Vec<[f64; 3]> {
        self.layout().forces()
    }

    /// The present state, with the particles in the order in which they came in.
    pub fn system(&mut self) -> &System {
        self.engine.layout().store(&mut self.system);
        (self.system.step, self.system.time) = (self.step, self.time());
        &self.system
    }

    pub(super) fn layout(&self) -> &Layout {
        self.engine.layout()
    }

    /// The runtime, the largest cutoff, and the system, of which only the box and the types are up to date.
    pub(super) fn setting(&self) -> (&Runtime, f64, &System) {
        (self.runtime, self.potential.cutoff, &self.system)
    }
}
