//! Lennard-Jones coefficients: mixing, shift and tail correction.

use std::f64::consts::PI;

use super::{Precision, Settings, System};
use crate::dynamics::error::{Error, not_negative, positive};

/// The default skin as a share of the cutoff, in the middle of a flat optimum for the melt. A step in mixed precision
/// skips most of the skin, which makes a wide one cheaper.
fn skin_share(precision: Precision) -> f64 {
    match precision {
        Precision::F64 => 0.14,
        Precision::Mixed => 0.2,
    }
}

/// The coefficients of `4 epsilon ((sigma / r)^12 - (sigma / r)^6)` for a pair of types.
///
/// ```
/// use phasetree_kernels::particles::{Pair, System};
/// let mut mixture = System::fcc([4; 3], 0.8)?;
/// mixture.set_types((0..256).map(|index| index % 2).collect())?;
/// mixture.set_pair(1, 1, Pair::new(0.25, 1.0, None)?)?;
/// assert_eq!(mixture.pair(0, 1, 2.5).epsilon(), 0.5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    epsilon: f64,
    sigma: f64,
    cutoff: Option<f64>,
}

impl Default for Pair {
    fn default() -> Self {
        Self { epsilon: 1.0, sigma: 1.0, cutoff: None }
    }
}

impl Pair {
    /// Coefficients, with a `cutoff` of their own or with that of the [`Settings`].
    ///
    /// # Errors
    /// If a value is negative or not finite, or the cutoff is zero.
    pub fn new(epsilon: f64, sigma: f64, cutoff: Option<f64>) -> Result<Self, Error> {
        Ok(Self {
            epsilon: not_negative("epsilon", epsilon)?,
            sigma: not_negative("sigma", sigma)?,
            cutoff: cutoff.map(|cutoff| positive("the cutoff", cutoff)).transpose()?,
        })
    }

    /// The depth of the well.
    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }

    /// The distance at which the energy is zero.
    pub fn sigma(&self) -> f64 {
        self.sigma
    }

    /// The pair's own cutoff, if it has one.
    pub fn cutoff(&self) -> Option<f64> {
        self.cutoff
    }

    /// The geometric means, which are LAMMPS's default for `lj/cut`.
    pub(crate) fn mix(self, other: Self, default_cutoff: f64) -> Self {
        let mean = |a: f64, b: f64| if a == b { a } else { (a * b).sqrt() };
        let cutoffs = [self.cutoff, other.cutoff].map(|cutoff| cutoff.unwrap_or(default_cutoff));
        Self {
            epsilon: mean(self.epsilon, other.epsilon),
            sigma: mean(self.sigma, other.sigma),
            cutoff: self.cutoff.or(other.cutoff).map(|_| mean(cutoffs[0], cutoffs[1])),
        }
    }
}

/// `powi` may round differently from one platform to the next.
fn cube(value: f64) -> f64 {
    value * value * value
}

/// The interaction of every pair of types.
#[derive(Debug)]
pub(crate) struct Potential {
    /// Row-major `[epsilon, sigma, cutoff]`; only one if all pairs are alike.
    pairs: Vec<[f64; 3]>,
    shift: bool,
    pub(crate) types: usize,
    /// The largest cutoff.
    pub(crate) cutoff: f64,
    /// How far the neighbour list reaches past that.
    pub(crate) skin: f64,
    /// The largest sigma, or the cutoff if that is less or nothing interacts.
    pub(crate) length_unit: f64,
    /// The largest epsilon, or 1 if nothing interacts.
    pub(crate) energy_unit: f64,
    pub(crate) tail_energy: f64,
    pub(crate) tail_virial: f64,
}

impl Potential {
    /// `counts` has the number of particles of each type.
    pub(crate) fn new(system: &System, counts: &[usize], settings: &Settings) -> Self {
        let (types, used) = (system.type_count(), counts.iter().position(|&count| count > 0).unwrap_or(0));
        let (mut pairs, mut tail_energy, mut tail_virial) = (Vec::new(), 0.0, 0.0);
        // A type without particles stands in the table as a copy of one that has some, and so decides nothing.
        let stand_in = |kind: usize| if counts[kind] > 0 { kind } else { used };
        for a in 0..types {
            for b in 0..types {
                let Pair { epsilon, sigma, cutoff } =
                    system.pair(stand_in(a), stand_in(b), settings.cutoff());
                let cutoff = cutoff.unwrap_or(settings.cutoff());
                pairs.push([epsilon, sigma, cutoff]);
                if settings.tail() {
                    let ratio = cube(sigma / cutoff);
                    let weight = counts[a] as f64 * counts[b] as f64 / system.bounds().volume();
                    let scale = PI * weight * epsilon * cube(sigma);
                    tail_energy += scale * 8.0 / 9.0 * (cube(ratio) - 3.0 * ratio);
                    tail_virial += scale * 16.0 / 3.0 * (2.0 * cube(ratio) - 3.0 * ratio);
                }
            }
        }
        let [epsilon, sigma, cutoff] =
            [0, 1, 2].map(|k| pairs.iter().map(|pair| pair[k]).fold(0.0, f64::max));
        if pairs.iter().all(|pair| *pair == pairs[0]) {
            pairs.truncate(1);
        }
        Self {
            pairs,
            shift: settings.shift(),
            types,
            cutoff,
            skin: settings.skin().unwrap_or(skin_share(settings.precision()) * cutoff),
            length_unit: if sigma > 0.0 { sigma.min(cutoff) } else { cutoff },
            energy_unit: if epsilon > 0.0 { epsilon } else { 1.0 },
            tail_energy,
            tail_virial,
        }
    }

    /// For each pair, in the given units: `a` and `b` such that the force over the distance is `a (r^-6 + b) r^-8`,
    /// the squared cutoff, and the energy to subtract inside it.
    pub(crate) fn terms(&self, length: f64, energy: f64) -> impl Iterator<Item = [f64; 4]> {
        self.pairs.iter().map(move |&[epsilon, sigma, cutoff]| {
            let (epsilon, sigma, cutoff) = (epsilon / energy, sigma / length, cutoff / length);
            let (sixth, ratio) = (cube(sigma * sigma), cube(sigma * sigma / (cutoff * cutoff)));
            let offset = if self.shift { 4.0 * epsilon * ratio * (ratio - 1.0) } else { 0.0 };
            let scale = 48.0 * epsilon * sixth * sixth;
            // Particles that do not interact may come close enough to overflow, so they get a cutoff of 0.
            if scale == 0.0 { [0.0; 4] } else { [scale, -0.5 / sixth, cutoff * cutoff, offset] }
        })
    }
}
