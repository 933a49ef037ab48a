//! The radial distribution function.

use super::engine::ListedPair;
use super::{PeriodicBox, Simulation};

const BINS: usize = 125;
/// With more types than this, only the function of all particles is kept.
const MOST_TYPES_APART: usize = 3;

/// g(r) out to the cutoff, averaged over the steps that it is given.
///
/// ```
/// use phasetree_kernels::particles::{RadialDistribution, Settings, Simulation, System};
/// let runtime = phasetree::Runtime::new()?;
/// let crystal = Simulation::new(&runtime, System::fcc([4, 4, 4], 1.0)?, Settings::default())?;
/// let radial = RadialDistribution::of(&crystal);
/// let (first_shell, _) = radial.total().into_iter().find(|&(_, g)| g > 0.0).unwrap();
/// assert!((first_shell - 2f64.powf(1.0 / 6.0)).abs() < 0.01);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct RadialDistribution {
    /// For each ordered pair of groups of particles, a histogram.
    counts: Vec<[u64; BINS]>,
    /// The size of each group: one a type, or one for all.
    populations: Vec<usize>,
    /// The group of each type that has particles.
    groups: Vec<Option<usize>>,
    bin_width: f64,
    bounds: PeriodicBox,
    samples: u64,
}

impl RadialDistribution {
    /// The function at the present step of `simulation`.
    pub fn of(simulation: &Simulation<'_>) -> Self {
        let (_, cutoff, system) = simulation.setting();
        let (used, of_type) = (system.used_types(), system.type_populations());
        let mut groups = vec![None; of_type.len()];
        let mut populations = vec![0; if used.len() > MOST_TYPES_APART { 1 } else { used.len() }];
        for (rank, &kind) in used.iter().enumerate() {
            let group = rank.min(populations.len() - 1);
            groups[kind] = Some(group);
            populations[group] += of_type[kind];
        }
        let mut radial = Self {
            counts: vec![[0; BINS]; populations.len().pow(2)],
            populations,
            groups,
            bin_width: cutoff / BINS as f64,
            bounds: system.bounds,
            samples: 0,
        };
        radial.add(simulation);
        radial
    }

    /// Adds the present step of the same `simulation` to the average.
    pub fn add(&mut self, simulation: &Simulation<'_>) {
        let (groups, bins_a_length) = (self.populations.len(), self.bin_width.recip());
        let visit = |counts: &mut Vec<[u64; BINS]>, pair: ListedPair| {
            let [a, b] = pair.types.map(|kind| self.groups[kind as usize].unwrap_or(0));
            let bin = (pair.distance_squared.sqrt() * bins_a_length) as usize;
            if let Some(count) = counts[a * groups + b].get_mut(bin) {
                *count += 1;
            }
        };
        let merge = |mut sum: Vec<[u64; BINS]>, more: Vec<[u64; BINS]>| {
            sum.as_flattened_mut().iter_mut().zip(more.as_flattened()).for_each(|(sum, more)| *sum += more);
            sum
        };
        let empty = || vec![[0; BINS]; groups * groups];
        let sample = simulation.layout().fold_pairs(simulation.setting().0, empty, visit, merge);
        self.counts = merge(sample, std::mem::take(&mut self.counts));
        self.samples += 1;
    }

    /// The points `(r, g)` for all particles.
    pub fn total(&self) -> Vec<(f64, f64)> {
        let count = self.populations.iter().sum::<usize>() as f64;
        self.curve(count * (count - 1.0), |bin| self.counts.iter().map(|counts| counts[bin]).sum())
    }

    /// The points `(r, g)` for types `a` and `b`, if they are among two or three types that have particles.
    pub fn partial(&self, a: usize, b: usize) -> Option<Vec<(f64, f64)>> {
        let groups = self.populations.len();
        let (a, b) = ((*self.groups.get(a)?)?, (*self.groups.get(b)?)?);
        (groups > 1).then(|| {
            let partners = self.populations[b].saturating_sub(usize::from(a == b));
            self.curve(self.populations[a] as f64 * partners as f64, |bin| self.counts[a * groups + b][bin])
        })
    }

    fn curve(&self, ordered_pairs: f64, count: impl Fn(usize) -> u64) -> Vec<(f64, f64)> {
        let ball = |bins: usize| self.bounds.ball(bins as f64 * self.bin_width);
        let point = |bin: usize| {
            let ideal = self.samples as f64 * ordered_pairs.max(1.0) * (ball(bin + 1) - ball(bin))
                / self.bounds.volume();
            ((bin as f64 + 0.5) * self.bin_width, count(bin) as f64 / ideal)
        };
        (0..BINS).map(point).collect()
    }
}
