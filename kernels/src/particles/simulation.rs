//! A run of Lennard-Jones dynamics.

use std::borrow::Cow;
use std::sync::atomic::AtomicBool;

use phasetree::Runtime;

use super::engine::Ranks;
use super::run::{Run, run_methods};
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

    run_methods!("");

    /// The pair force on each particle, in the order in which they came in.
    pub fn forces(&self) -> Vec<[f64; 3]> {
        self.run.layout().forces()
    }

    /// The present state, with the particles in the order in which they came in.
    pub fn system(&mut self) -> &System {
        self.run.gather(Ranks::alone(&self.runtime))
    }

    pub(super) fn ranks(&self) -> Ranks<'_> {
        Ranks::alone(&self.runtime)
    }

    fn run_mut(&mut self) -> (&mut Run, Ranks<'_>) {
        (&mut self.run, Ranks::alone(&self.runtime))
    }
}
