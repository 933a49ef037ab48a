//! A run of Lennard-Jones dynamics.

use std::borrow::Cow;
use std::sync::atomic::AtomicBool;

use phasetree::Runtime;

use super::engine::Ranks;
use super::run::Run;
use super::{Energies, Error, Settings, System};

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
    runtime: Cow<'r, Runtime>,
    pub(super) run: Run,
}

impl<'r> Simulation<'r> {
    /// Builds the neighbour list of `system` and computes its forces and energies.
    ///
    /// # Errors
    /// If a setting is out of range, the cutoff is over half the box, two particles are at one place,
    /// one is outside a reflecting side or the plane of two dimensions, or the list does not fit in memory.
    pub fn new(runtime: &'r Runtime, system: System, settings: Settings) -> Result<Self, Error> {
        Ok(Self { runtime: Cow::Borrowed(runtime), run: Run::new(Ranks::alone(runtime), system, settings)? })
    }

    /// The same simulation with a handle of its own to the runtime, so that it can be returned or stored anywhere.
    ///
    /// ```
    /// use phasetree_kernels::particles::{Settings, Simulation, System};
    /// struct Model {
    ///     crystal: Simulation<'static>,
    /// }
    /// let mut model = {
    ///     let runtime = phasetree::Runtime::new()?;
    ///     let crystal = Simulation::new(&runtime, System::fcc([4, 4, 4], 1.0)?, Settings::default())?;
    ///     Model { crystal: crystal.into_owned() }
    /// };
    /// model.crystal.advance(10)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_owned(self) -> Simulation<'static> {
        Simulation { runtime: Cow::Owned(self.runtime.into_owned()), run: self.run }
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
        self.run.advance_until(Ranks::alone(&self.runtime), steps, stop)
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

    /// The energies at the present step.
    pub fn energies(&self) -> Energies {
        self.run.energies()
    }

    /// The pair force on each particle, in the order in which they came in.
    pub fn forces(&self) -> Vec<[f64; 3]> {
        self.run.layout().forces()
    }

    /// The present state, with the particles in the order in which they came in.
    pub fn system(&mut self) -> &System {
        self.run.gather(Ranks::alone(&self.runtime))
    }

    /// The [`state_hash`](System::state_hash) of the present state, without the memory of a copy of it.
    pub fn state_hash(&self) -> u64 {
        self.run.layout().state_hash(self.ranks())
    }

    pub(super) fn ranks(&self) -> Ranks<'_> {
        Ranks::alone(&self.runtime)
    }
}
