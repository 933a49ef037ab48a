//! The search for the best settings, one at a time, under noise.
//!
//! For each setting, every value is measured once a round, and compared with the default of the same round, so
//! that drift cancels. The best of several looks better than it is, so it must then beat the default again in
//! fresh rounds, by more than their noise.

use std::time::Duration;

use crate::Error;

/// A gain below this is not worth a setting, however certain it is.
const LEAST_GAIN: f64 = 0.02;
/// The normal quantile for 99% confidence.
const CONFIDENCE: f64 = 2.58;
/// More rounds than this narrow the interval too little to be worth the wait.
const MOST_ROUNDS: usize = 101;
/// Fewer rounds than this cannot even point to a challenger.
const LEAST_SCREENING_ROUNDS: usize = 3;
/// The share of a setting's time that goes to finding the challenger. The rest goes to confirming it.
const SCREENING_SHARE: f64 = 0.6;

/// What is searched.
pub(super) trait Space {
    /// The number of settings.
    fn settings(&self) -> usize;
    /// The number of values of `setting`, given the choices so far. Value 0 is its default.
    fn values(&self, setting: usize) -> usize;
    /// One sample of the cost, which is positive, with `setting` at `value` and the others as chosen so far.
    fn measure(&mut self, setting: usize, value: usize) -> Result<f64, Error>;
    /// Ends the search for `setting`. There is no race if it had one value.
    fn settle(&mut self, setting: usize, race: Option<Race>);
    /// The time since the search began. `None` cancels it.
    fn elapsed(&self) -> Option<Duration>;
}

/// The result for one setting.
#[derive(Debug)]
pub(super) struct Race {
    pub(super) winner: usize,
    /// Whether there were enough rounds for another value to win.
    pub(super) decided: bool,
    /// Each value's cost over the default's. Empty if there was no time for a round.
    pub(super) ratios: Vec<Ratio>,
}

/// A median, and the interval that holds the true median with 99% confidence.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ratio {
    pub(super) median: f64,
    /// `None` if the rounds are too few to give one.
    pub(super) interval: Option<(f64, f64)>,
}

impl Ratio {
    /// The interval is that of the sign test, which assumes nothing about the noise's distribution.
    fn of(costs: &[f64], defaults: &[f64]) -> Option<Self> {
        let mut ratios: Vec<f64> = costs.iter().zip(defaults).map(|(cost, default)| cost / default).collect();
        ratios.sort_by(f64::total_cmp);
        let count = ratios.len();
        let rank = ((count as f64 + 1.0 - CONFIDENCE * (count as f64).sqrt()) / 2.0) as usize;
        let interval = (rank > 0).then(|| (ratios[rank - 1], ratios[count - rank]));
        Some(Self { median: *ratios.get(count / 2)?, interval })
    }

    fn wins(self) -> bool {
        self.median < 1.0 - LEAST_GAIN && self.interval.is_some_and(|(_, high)| high < 1.0 - LEAST_GAIN / 2.0)
    }
}

/// Settles every setting in order. It overruns `budget` by one sample at most.
pub(super) fn search(space: &mut impl Space, budget: Duration) -> Result<(), Error> {
    for setting in 0..space.settings() {
        let result = if space.values(setting) > 1 {
            let to_go = (setting..space.settings()).filter(|&setting| space.values(setting) > 1).count();
            let start = space.elapsed().unwrap_or(budget);
            Some(race(space, setting, start, budget.saturating_sub(start) / to_go as u32)?)
        } else {
            None
        };
        space.settle(setting, result);
    }
    Ok(())
}

fn race(space: &mut impl Space, setting: usize, start: Duration, time: Duration) -> Result<Race, Error> {
    let values = Vec::from_iter(0..space.values(setting));
    let costs = rounds(space, setting, &values, start + time.mul_f64(SCREENING_SHARE))?;
    let mut ratios: Vec<Ratio> = costs.iter().filter_map(|cost| Ratio::of(cost, &costs[0])).collect();
    let best = (1..ratios.len()).min_by(|&a, &b| ratios[a].median.total_cmp(&ratios[b].median));
    let Some(challenger) = best.filter(|&best| ratios[best].median < 1.0 - LEAST_GAIN) else {
        return Ok(Race { winner: 0, decided: costs[0].len() >= LEAST_SCREENING_ROUNDS, ratios });
    };
    let costs = rounds(space, setting, &[0, challenger], start + time)?;
    let confirmed = Ratio::of(&costs[1], &costs[0]).filter(|ratio| ratio.interval.is_some());
    ratios[challenger] = confirmed.unwrap_or(ratios[challenger]);
    let winner = if confirmed.is_some_and(Ratio::wins) { challenger } else { 0 };
    Ok(Race { winner, decided: confirmed.is_some(), ratios })
}

/// The costs of each of `values` in whole rounds until `end`. The order rotates, so that no value is always first.
fn rounds(
    space: &mut impl Space,
    setting: usize,
    values: &[usize],
    end: Duration,
) -> Result<Vec<Vec<f64>>, Error> {
    let mut costs = vec![Vec::new(); values.len()];
    for round in 0..MOST_ROUNDS {
        for index in (0..values.len()).map(|turn| (round + turn) % values.len()) {
            if space.elapsed().is_none_or(|elapsed| elapsed >= end) {
                costs.iter_mut().for_each(|costs| costs.truncate(round));
                return Ok(costs);
            }
            costs[index].push(space.measure(setting, values[index])?);
        }
    }
    Ok(costs)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: Duration = Duration::from_millis(12);
    const BUDGET: Duration = Duration::from_secs(20);

    /// A cost that is the product of a known factor for each setting, with drift, noise and outliers.
    struct Scripted {
        factors: &'static [&'static [f64]],
        noise: f64,
        chosen: Vec<usize>,
        samples: u32,
        random: u64,
    }

    impl Scripted {
        fn uniform(&mut self) -> f64 {
            self.random =
                self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            (self.random >> 11) as f64 / (1_u64 << 53) as f64
        }
    }

    impl Space for Scripted {
        fn settings(&self) -> usize {
            self.factors.len()
        }

        fn values(&self, setting: usize) -> usize {
            self.factors[setting].len()
        }

        fn measure(&mut self, setting: usize, value: usize) -> Result<f64, Error> {
            self.samples += 1;
            let settled: f64 =
                self.chosen.iter().zip(self.factors).map(|(&value, factors)| factors[value]).product();
            // The machine's speed swings by a factor of two, and one sample in ten is disturbed.
            let drift = 1.5 + 0.5 * (f64::from(self.samples) / 80.0).sin();
            let outlier = if self.uniform() < 0.1 { 5.0 } else { 1.0 };
            let noise = 1.0 + self.noise * (2.0 * self.uniform() - 1.0);
            Ok(settled * self.factors[setting][value] * drift * outlier * noise)
        }

        fn settle(&mut self, _: usize, race: Option<Race>) {
            self.chosen.push(race.map_or(0, |race| race.winner));
        }

        fn elapsed(&self) -> Option<Duration> {
            Some(SAMPLE * self.samples)
        }
    }

    /// In how many of 200 searches the result is `expected`.
    fn finds(expected: &[usize], factors: &'static [&'static [f64]], noise: f64, budget: Duration) -> usize {
        let found = |&seed: &u64| {
            let mut space = Scripted { factors, noise, chosen: Vec::new(), samples: 0, random: seed };
            search(&mut space, budget).unwrap();
            assert!(space.elapsed() <= Some(budget + SAMPLE));
            space.chosen == expected
        };
        (0..200).filter(found).count()
    }

    #[test]
    fn the_known_best_is_found_under_noise_and_drift() {
        let factors: &[&[f64]] = &[&[1.0, 1.3, 0.7, 0.9, 1.1], &[1.0], &[1.0, 1.2], &[1.0, 0.95, 1.0, 0.8]];
        assert!(finds(&[2, 0, 0, 3], factors, 0.15, BUDGET) >= 198);
    }

    #[test]
    fn noise_alone_does_not_unseat_the_default() {
        assert!(finds(&[0, 0, 0], &[&[1.0; 8], &[1.0; 2], &[1.0; 5]], 0.3, BUDGET) >= 198);
    }

    #[test]
    fn a_gain_that_is_tiny_or_lost_in_the_noise_keeps_the_default() {
        assert_eq!(finds(&[0], &[&[1.0, 0.995]], 0.0, BUDGET), 200);
        assert!(finds(&[0], &[&[1.0, 0.97]], 0.9, BUDGET) >= 190);
        assert!(finds(&[1], &[&[1.0, 0.95]], 0.01, BUDGET) >= 198);
    }

    #[test]
    fn the_best_is_found_where_each_sample_takes_three_times_as_long() {
        // As on a large machine, with several levels and hundreds of threads to start for each sample.
        const LEVEL: &[f64] = &[1.0, 1.3, 1.1, 1.0, 0.8, 1.1, 1.2];
        let factors = &[LEVEL, LEVEL, LEVEL, &[1.0, 0.8], &[1.0; 5]];
        assert!(finds(&[4, 4, 4, 1, 0], factors, 0.03, crate::tune::Tuner::DEFAULT_TIME_LIMIT / 3) >= 170);
    }

    #[test]
    fn too_few_rounds_prove_nothing() {
        for budget in [Duration::ZERO, SAMPLE * 20] {
            assert_eq!(finds(&[0], &[&[1.0, 0.1]], 0.0, budget), 200);
        }
    }
}
