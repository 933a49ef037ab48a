//! The particles, their types and their box, in the order in which they came in.

use std::collections::BTreeMap;

use super::{Pair, PeriodicBox, Settings, Units};
use crate::dynamics::error::{Error, not_negative, positive};
use crate::dynamics::format::elements;
use crate::dynamics::vectors::{all_finite, length_squared, state_hash};
use crate::random::Key;

/// The neighbour list holds 32-bit indices, and pads the last tile.
pub(crate) const MOST_PARTICLES: usize = 1 << 31;
/// The table of pairs grows with the square of this; here it takes 32 MB.
pub(crate) const MOST_TYPES: usize = 1000;
/// What a particle takes in a simulation apart from its neighbour list, rounded up.
pub(crate) const BYTES_A_PARTICLE: f64 = 500.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Species {
    pub(crate) name: Option<String>,
    pub(crate) mass: f64,
}

impl Default for Species {
    fn default() -> Self {
        Self { name: None, mass: 1.0 }
    }
}

/// Particles in a box, with their masses and pair coefficients.
///
/// Types are counted from 0 here, and from 1 in files and messages. Values are in the system's
/// [`units`](Self::units), and so are the settings and results of its simulation.
///
/// ```
/// use phasetree_kernels::particles::System;
/// let mut crystal = System::fcc([6, 6, 6], 0.8442)?;
/// crystal.set_temperature(1.44, 1)?;
/// assert_eq!(crystal.positions().len(), 864);
/// # Ok::<(), phasetree_kernels::particles::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct System {
    pub(crate) bounds: PeriodicBox,
    pub(crate) units: Option<Units>,
    pub(crate) species: Vec<Species>,
    /// The pairs that were given, lower type first.
    pub(crate) pairs: BTreeMap<(usize, usize), Pair>,
    pub(crate) ids: Vec<u64>,
    pub(crate) types: Vec<usize>,
    pub(crate) positions: Vec<[f64; 3]>,
    pub(crate) velocities: Vec<[f64; 3]>,
    pub(crate) images: Vec<[i32; 3]>,
    /// The positions at the last list build, or none. They fix the order of every sum, so a run that starts
    /// from them has the bits of one that never stopped.
    pub(crate) anchors: Vec<[f64; 3]>,
    pub(crate) step: u64,
    pub(crate) time: f64,
    pub(crate) settings: Option<Settings>,
    pub(crate) notes: Vec<String>,
    pub(crate) is_from_ase: bool,
}

impl System {
    /// Particles of one type at rest at `positions`, with mass, epsilon and sigma 1, and ids from 1.
    ///
    /// ```
    /// use phasetree_kernels::particles::{PeriodicBox, System};
    /// let mut dimer = System::new(PeriodicBox::new([0.0; 3], [8.0; 3])?, vec![[1.0; 3], [2.1, 1.0, 1.0]])?;
    /// dimer.set_velocities(vec![[0.5, 0.0, 0.0], [-0.5, 0.0, 0.0]])?;
    /// assert_eq!(dimer.ids(), [1, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If there is no particle, or a coordinate is not finite.
    pub fn new(bounds: PeriodicBox, positions: Vec<[f64; 3]>) -> Result<Self, Error> {
        let count = positions.len();
        if !(1..=MOST_PARTICLES).contains(&count) {
            return Err(Error::invalid(format!("a system has 1 to {MOST_PARTICLES} particles, not {count}")));
        }
        all_finite("position", &positions)?;
        Ok(Self {
            bounds,
            units: None,
            species: vec![Species::default()],
            pairs: BTreeMap::new(),
            ids: (1..=count as u64).collect(),
            types: vec![0; count],
            positions,
            velocities: vec![[0.0; 3]; count],
            images: vec![[0; 3]; count],
            anchors: Vec::new(),
            step: 0,
            time: 0.0,
            settings: None,
            notes: Vec::new(),
            is_from_ase: false,
        })
    }

    /// The box.
    pub fn bounds(&self) -> &PeriodicBox {
        &self.bounds
    }

    /// Replaces the box, which gives the system its boundaries and its dimension. No particle is moved.
    ///
    /// ```
    /// use phasetree_kernels::particles::{Boundary, System};
    /// let mut cluster = System::fcc([3, 3, 3], 1.0)?;
    /// cluster.set_bounds(cluster.bounds().with_boundaries([Boundary::Open; 3]));
    /// # Ok::<(), phasetree_kernels::particles::Error>(())
    /// ```
    pub fn set_bounds(&mut self, bounds: PeriodicBox) {
        self.bounds = bounds;
    }

    /// Whether all particles have the same z, to within a millionth of the box.
    pub fn is_flat(&self) -> bool {
        let ([width, height, _], level) = (self.bounds.lengths(), self.positions[0][2]);
        self.positions.iter().all(|position| (position[2] - level).abs() <= 1e-6 * width.max(height))
    }

    /// The units that the file or the caller named. Without any, values are taken as [`Units::Lj`].
    pub fn units(&self) -> Option<Units> {
        self.units
    }

    /// Says which units the values are in. It converts none of them.
    ///
    /// ```
    /// use phasetree_kernels::particles::{Pair, System, Units};
    /// let mut argon = System::fcc([4, 4, 4], 0.0265)?;
    /// argon.set_mass(0, 39.948)?;
    /// argon.set_pair(0, 0, Pair::new(0.0103, 3.4, None)?)?;
    /// assert!(argon.looks_physical());
    /// argon.set_units(Units::Metal);
    /// argon.set_temperature(60.0, 1)?;
    /// # Ok::<(), phasetree_kernels::particles::Error>(())
    /// ```
    pub fn set_units(&mut self, units: Units) {
        self.units = Some(units);
    }

    /// Whether the values suggest ångströms and g/mol, so that [`Units::Lj`] is unlikely to be meant: a mass is an
    /// atomic weight, every sigma is that of an atom, or ASE wrote the file.
    pub fn looks_physical(&self) -> bool {
        let used = self.used_types();
        let is_atomic = |&kind: &usize| {
            let pair = self.pair(kind, kind, 1.0);
            (2.0..7.0).contains(&pair.sigma()) && pair.epsilon() < 1.0
        };
        self.is_from_ase
            || used.iter().any(|&kind| elements::is_atomic_weight(self.mass(kind)))
            || used.iter().all(is_atomic)
    }

    /// Each particle's id.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// Each particle's type.
    pub fn types(&self) -> &[usize] {
        &self.types
    }

    /// Each particle's position. After a run it is within half the skin of the box, unless a side is open.
    pub fn positions(&self) -> &[[f64; 3]] {
        &self.positions
    }

    /// Each particle's velocity.
    pub fn velocities(&self) -> &[[f64; 3]] {
        &self.velocities
    }

    /// How many box lengths to add to each position to undo the periodic wrapping.
    pub fn images(&self) -> &[[i32; 3]] {
        &self.images
    }

    /// The number of types.
    pub fn type_count(&self) -> usize {
        self.species.len()
    }

    /// The name that the file gave a type, such as `Ar`.
    ///
    /// # Panics
    /// If there is no such type.
    pub fn type_name(&self, particle_type: usize) -> Option<&str> {
        self.species[particle_type].name.as_deref()
    }

    /// The mass of a type.
    ///
    /// # Panics
    /// If there is no such type.
    pub fn mass(&self, particle_type: usize) -> f64 {
        self.species[particle_type].mass
    }

    /// The coefficients of types `a` and `b`: as given, or else the geometric means of each type's own, in which
    /// a type without a cutoff has `default_cutoff`.
    pub fn pair(&self, a: usize, b: usize, default_cutoff: f64) -> Pair {
        let own = |single| self.pairs.get(&(single, single)).copied().unwrap_or_default();
        let given = self.pairs.get(&(a.min(b), a.max(b))).copied();
        given.unwrap_or_else(|| own(a).mix(own(b), default_cutoff))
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

    /// Gives each particle a type. New types have mass, epsilon and sigma 1.
    ///
    /// # Errors
    /// If there is not one type a particle, or a type is 1,000 or more.
    pub fn set_types(&mut self, types: Vec<usize>) -> Result<(), Error> {
        self.one_each("types", types.len())?;
        let count = types.iter().max().map_or(1, |last| last.saturating_add(1));
        if count > MOST_TYPES {
            return Err(Error::invalid(format!("at most {MOST_TYPES} types are supported, not {count}")));
        }
        self.species.resize(count.max(self.species.len()), Species::default());
        self.types = types;
        Ok(())
    }

    /// Sets the mass of a type.
    ///
    /// # Errors
    /// If there is no such type, or the mass is not above zero.
    pub fn set_mass(&mut self, particle_type: usize, mass: f64) -> Result<(), Error> {
        self.has_type(particle_type)?;
        self.species[particle_type].mass = positive("a mass", mass)?;
        Ok(())
    }

    /// Sets the coefficients of types `a` and `b`, which may be the same.
    ///
    /// # Errors
    /// If there is no such type.
    pub fn set_pair(&mut self, a: usize, b: usize, pair: Pair) -> Result<(), Error> {
        self.has_type(a.max(b))?;
        self.pairs.insert((a.min(b), a.max(b)), pair);
        Ok(())
    }

    /// Sets each particle's velocity.
    ///
    /// # Errors
    /// If there is not one a particle, or one is not finite.
    pub fn set_velocities(&mut self, velocities: Vec<[f64; 3]>) -> Result<(), Error> {
        self.one_each("velocities", velocities.len())?;
        all_finite("velocity", &velocities)?;
        self.velocities = velocities;
        Ok(())
    }

    /// Draws velocities from Maxwell's distribution, removes the total momentum, and scales them to exactly
    /// `temperature` over 3N - 3 degrees of freedom, or 2N - 2 in two dimensions.
    ///
    /// # Errors
    /// If the temperature is negative or not finite.
    pub fn set_temperature(&mut self, temperature: f64, seed: u64) -> Result<(), Error> {
        self.draw_velocities(temperature, seed, self.ids.len(), |terms| terms.sum())
    }

    /// As [`set_temperature`](Self::set_temperature), for a part of `total` particles. `sum` adds over all parts.
    pub(super) fn draw_velocities(
        &mut self,
        temperature: f64,
        seed: u64,
        total: usize,
        sum: impl Fn(&mut dyn Iterator<Item = f64>) -> f64,
    ) -> Result<(), Error> {
        not_negative("the temperature", temperature)?;
        let masses = || self.types.iter().map(|&kind| self.inertia(kind));
        // The thermostat draws from the children of the seed that are numbered by step.
        let key = Key::new(seed).child(u64::MAX);
        let dimension = self.bounds.dimension();
        let deviate = |id: u64, axis: usize| {
            if axis < dimension { key.child(id).child(axis as u64).normal() } else { 0.0 }
        };
        let draw = |(&id, mass): (&u64, f64)| [0, 1, 2].map(|axis| deviate(id, axis) / mass.sqrt());
        let mut velocities: Vec<[f64; 3]> = self.ids.iter().zip(masses()).map(draw).collect();
        let total_mass = sum(&mut masses());
        for axis in 0..3 {
            let drift = sum(&mut velocities.iter().zip(masses()).map(|(v, m)| m * v[axis])) / total_mass;
            velocities.iter_mut().for_each(|velocity| velocity[axis] -= drift);
        }
        let twice_kinetic = sum(&mut velocities.iter().zip(masses()).map(|(&v, m)| m * length_squared(v)));
        let wanted =
            self.units.unwrap_or_default().boltzmann() * temperature * (dimension * (total - 1)) as f64;
        let scale = if wanted > 0.0 { (wanted / twice_kinetic).sqrt() } else { 0.0 };
        velocities.as_flattened_mut().iter_mut().for_each(|component| *component *= scale);
        self.set_velocities(velocities)
    }

    /// Gives every array of the particles `count` entries, and frees what it has beyond them.
    pub(crate) fn resize(&mut self, count: usize) {
        fn fit<T: Clone + Default>(values: &mut Vec<T>, count: usize) {
            values.resize(count, T::default());
            values.shrink_to_fit();
        }
        fit(&mut self.ids, count);
        fit(&mut self.types, count);
        fit(&mut self.images, count);
        [&mut self.positions, &mut self.velocities, &mut self.anchors]
            .into_iter()
            .for_each(|values| fit(values, count));
    }

    /// The mass of a type, in units of energy over velocity squared.
    pub(crate) fn inertia(&self, particle_type: usize) -> f64 {
        self.mass(particle_type) * self.units.unwrap_or_default().mass_to_energy()
    }

    /// The types that some particle has, in order.
    pub fn used_types(&self) -> Vec<usize> {
        let populations = self.type_populations();
        (0..populations.len()).filter(|&kind| populations[kind] > 0).collect()
    }

    pub(crate) fn type_populations(&self) -> Vec<usize> {
        let mut counts = vec![0; self.species.len()];
        self.types.iter().for_each(|&kind| counts[kind] += 1);
        counts
    }

    fn has_type(&self, particle_type: usize) -> Result<(), Error> {
        let (number, count) = (particle_type.saturating_add(1), self.species.len());
        if number > count {
            return Err(Error::invalid(format!("there is no type {number}; the types are 1 to {count}")));
        }
        Ok(())
    }

    fn one_each(&self, what: &str, found: usize) -> Result<(), Error> {
        if found != self.ids.len() {
            return Err(Error::invalid(format!("{} particles cannot take {found} {what}", self.ids.len())));
        }
        Ok(())
    }
}
