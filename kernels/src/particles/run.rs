//! The steps of a simulation, in one process or across ranks.

use std::sync::atomic::{AtomicBool, Ordering};

use super::checks::{at_one_place, check_memory, check_ranges, prepare};
use super::engine::{self, Layout, ListedPair, Ranks, Setup, Stage, Stepper, Tiling, Totals};
use super::potential::Potential;
use super::{Energies, Settings, System};
use crate::dynamics::{Clock, Error};

/// Particles closer than this many sigmas are at one place, to within the rounding of a file or of wrapping.
const ONE_PLACE: f64 = 1e-7;

/// One rank's part of a run. All ranks must call the methods that take `ranks`, and get the same errors.
#[derive(Debug)]
pub(super) struct Run {
    settings: Settings,
    pub(super) potential: Potential,
    engine: Box<dyn Stepper>,
    /// It has particles only after [`gather`](Self::gather).
    pub(super) system: System,
    /// The number of particles of each type.
    pub(super) populations: Vec<usize>,
    totals: Totals,
    pub(super) step: u64,
    clock: Clock,
    pub(super) list_builds: u64,
}

impl Run {
    /// Starts from a whole `system`, which every rank has.
    pub(super) fn new(ranks: Ranks<'_>, mut system: System, settings: Settings) -> Result<Self, Error> {
        let populations = system.type_populations();
        let potential = Self::checked_potential(ranks, &system, &populations, &settings)?;
        prepare(&mut system, potential.skin)?;
        Self::start(ranks, (system, 0), populations, potential, settings)
    }

    /// Checks that a system of these `populations` can run, and returns its potential.
    pub(super) fn checked_potential(
        ranks: Ranks<'_>,
        system: &System,
        populations: &[usize],
        settings: &Settings,
    ) -> Result<Potential, Error> {
        settings.check()?;
        let (potential, total) = (Potential::new(system, populations, settings), populations.iter().sum());
        check_ranges(&system.bounds, settings, potential.cutoff, potential.skin)?;
        let own = Tiling::new(total, ranks.count).slots_of(ranks.own).len();
        ranks
            .all_succeed(check_memory(&system.bounds, [own, total], potential.cutoff, potential.skin))
            .map(|()| potential)
    }

    /// Starts from a `system` that has at least this rank's share of the particles, from number `first_index` on.
    pub(super) fn start(
        ranks: Ranks<'_>,
        (mut system, first_index): (System, usize),
        populations: Vec<usize>,
        potential: Potential,
        settings: Settings,
    ) -> Result<Self, Error> {
        system.settings = Some(settings);
        let tiling = Tiling::new(populations.iter().sum(), ranks.count);
        let setup =
            Setup { tiling, system: &mut system, first_index, settings: &settings, potential: &potential };
        let mut engine = engine::start(ranks, setup);
        let totals = engine.run(ranks, Stage::Measure, system.step, &AtomicBool::new(false));
        let (step, clock) = (system.step, Clock::new(system.step, system.time, settings.time_step()));
        let run =
            Self { settings, potential, engine, system, populations, totals, step, clock, list_builds: 1 };
        run.check_start(ranks).map(|()| run)
    }

    fn check_start(&self, ranks: Ranks<'_>) -> Result<(), Error> {
        // The bits of a squared distance rise with it.
        let visit = |nearest: &mut [u64; 3], ListedPair { ids: [a, b], distance_squared, .. }| {
            *nearest = (*nearest).min([distance_squared.to_bits(), a, b]);
        };
        let own = self.layout().fold_pairs(ranks, || [f64::INFINITY.to_bits(), 0, 0], visit, Ord::min);
        let [squared, a, b] = ranks.all_gather(own).into_iter().fold(own, Ord::min);
        let distance = f64::from_bits(squared).sqrt();
        if distance < ONE_PLACE * self.potential.length_unit {
            return Err(at_one_place([a, b]));
        }
        if !self.totals.kinetic.is_finite() {
            let (id, _) = self.layout().fastest(ranks);
            return Err(Error::invalid(format!(
                "the kinetic energy overflows; check the velocity of particle {id}"
            )));
        }
        if !(self.layout().are_forces_finite(ranks)
            && self.totals.potential.is_finite()
            && self.totals.virial.is_finite())
        {
            return Err(Error::invalid(format!(
                "the forces overflow; the closest particles, {a} and {b}, are {distance:.3e} apart: \
                 move them apart, or check sigma and epsilon"
            )));
        }
        Ok(())
    }

    pub(super) fn advance_until(
        &mut self,
        ranks: Ranks<'_>,
        steps: u64,
        stop: &AtomicBool,
    ) -> Result<u64, Error> {
        self.check_stable(ranks)?;
        if steps == 0 || ranks.any(stop.load(Ordering::Relaxed)) {
            return Ok(0);
        }
        let (first, last) = (self.step, self.step.saturating_add(steps));
        self.totals = self.engine.run(ranks, Stage::Open, self.step, stop);
        loop {
            self.check_stable(ranks)?;
            if self.engine.is_stale() {
                self.engine.rebuild(ranks);
                self.list_builds += 1;
            }
            let closing = self.step + 1 >= last || self.totals.stop;
            let stage = if closing { Stage::Close } else { Stage::Through };
            self.totals = self.engine.run(ranks, stage, self.step + 1, stop);
            self.step += 1;
            if closing {
                return self.check_stable(ranks).map(|()| self.step - first);
            }
        }
    }

    fn check_stable(&self, ranks: Ranks<'_>) -> Result<(), Error> {
        if !self.totals.wild {
            return Ok(());
        }
        let (particle, speed) = self.layout().fastest(ranks);
        let problem = format!(
            "particle {particle} would move {:.3e} in one step, over the limit of {}; \
             use a smaller time step, or move overlapping particles apart",
            speed * self.settings.time_step().abs(),
            self.potential.length_unit,
        );
        Err(Error::BlewUp { step: self.step + 1, particle, problem })
    }

    pub(super) fn time(&self) -> f64 {
        self.clock.time_at(self.step)
    }

    fn count(&self) -> usize {
        self.populations.iter().sum()
    }

    pub(super) fn energies(&self) -> Energies {
        let Totals { potential, kinetic, virial, .. } = self.totals;
        let Potential { tail_energy, tail_virial, .. } = self.potential;
        let dimension = self.system.bounds.dimension();
        let freedoms = dimension * (self.count() - usize::from(self.settings.thermostat().is_none()));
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

    /// Brings the system of rank 0 up to date.
    pub(super) fn gather(&mut self, ranks: Ranks<'_>) -> &System {
        self.engine.layout().store(ranks, &mut self.system);
        (self.system.step, self.system.time) = (self.step, self.time());
        &self.system
    }

    pub(super) fn layout(&self) -> &Layout {
        self.engine.layout()
    }
}

/// The methods that `Simulation` and `Distributed` share. Those in which all ranks take part get the note `collective`.
macro_rules! run_methods {
    ($collective:literal) => {
        /// Runs `steps` steps. Energies are computed for the last one only.
        #[doc = $collective]
        ///
        /// # Errors
        /// [`Error::BlewUp`] if a particle moves more than sigma in one step. The state is then in mid-step, and
        /// further calls fail likewise.
        pub fn advance(&mut self, steps: u64) -> Result<(), Error> {
            self.advance_until(steps, &AtomicBool::new(false)).map(drop)
        }

        /// Runs `steps` steps, or stops at the end of the step in which any process of the run finds its `stop` set.
        /// Returns the number finished.
        #[doc = $collective]
        ///
        /// # Errors
        /// As [`advance`](Self::advance).
        pub fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64, Error> {
            let (run, ranks) = self.run_mut();
            run.advance_until(ranks, steps, stop)
        }

        /// The number of finished steps, with those of the run that this one continues.
        pub fn step(&self) -> u64 {
            self.run.step
        }

        /// The simulated time, with that of the run that this one continues.
        pub fn time(&self) -> f64 {
            self.run.time()
        }

        /// How often the neighbour list has been built.
        pub fn list_builds(&self) -> u64 {
            self.run.list_builds
        }

        /// The energies of the whole system at the present step.
        pub fn energies(&self) -> Energies {
            self.run.energies()
        }

        /// The [`state_hash`](System::state_hash) of the present state, without the memory of a copy of it.
        #[doc = $collective]
        pub fn state_hash(&self) -> u64 {
            self.run.layout().state_hash(self.ranks())
        }
    };
}

pub(super) use run_methods;
