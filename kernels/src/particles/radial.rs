//! The radial distribution function.

use super::engine::{ListedPair, Ranks};
use super::run::Run;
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
        let mut radial = Self::empty(&simulation.run);
        radial.add(simulation);
        radial
    }

    /// With no step in its average yet.
    pub(super) fn empty(run: &Run) -> Self {
        let of_type = &run.populations;
        let used: Vec<usize> = (0..of_type.len()).filter(|&kind| of_type[kind] > 0).collect();
        let mut groups = vec![None; of_type.len()];
        let mut populations = vec![0; if used.len() > MOST_TYPES_APART { 1 } else { used.len() }];
        for (rank, &kind) in used.iter().enumerate() {
            let group = rank.min(populations.len() - 1);
            groups[kind] = Some(group);
            populations[group] += of_type[kind];
        }
        Self {
            counts: vec![[0; BINS]; populations.len().pow(2)],
            populations,
            groups,
            bin_width: run.potential.cutoff / BINS as f64,
            bounds: run.system.bounds,
            samples: 0,
        }
    }

    /// Adds the present step of the same `simulation` to the average.
    pub fn add(&mut self, simulation: &Simulation<'_>) {
        self.sample(simulation.ranks(), &simulation.run);
    }

    pub(super) fn sample(&mut self, ranks: Ranks<'_>, run: &Run) {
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
        let own = run.layout().fold_pairs(ranks, empty, visit, merge);
        self.counts = ranks
            .all_to_all(vec![own; ranks.count])
            .into_iter()
            .fold(std::mem::take(&mut self.counts), merge);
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
