//! How far apart the cores are. A hypervisor moves them, which changes a boundary's time fourfold, so the
//! shortest cases are also compared among samples that found the cores equally far apart.

use std::hint::spin_loop;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use phasetree_benches::rounds::quantile;

use crate::report::Results;
use crate::trial::Sample;

/// Crossings that differ by more than this factor are different distances.
const ALIKE: f64 = 2.0;
/// Nanoseconds: threads of one core, cores under one cache, and cores further apart.
const BANDS: [Range<f64>; 3] = [0.0..24.0, 24.0..80.0, 80.0..f64::INFINITY];
const FEWEST_SAMPLES: usize = 4;

/// Runs `trial`, and notes the time for a cache line to cross if that was alike before and after.
pub fn noted<E>(trial: impl FnOnce() -> Result<Sample, E>) -> Result<Sample, E> {
    // Asked now, as OpenMP leaves this thread bound to one core.
    let Some(&[first, second, ..]) = core_affinity::get_core_ids().as_deref() else { return trial() };
    let (before, sample, after) = (crossing([first, second]), trial()?, crossing([first, second]));
    Ok(Sample {
        crossing: (before.max(after) < ALIKE * before.min(after)).then_some(before.min(after)),
        ..sample
    })
}

fn crossing(cores: [core_affinity::CoreId; 2]) -> f64 {
    const PASSES: usize = 2_000;
    let ball = AtomicUsize::new(0);
    let play = |side: usize| {
        core_affinity::set_for_current(cores[side]);
        let mut start = None;
        for pass in (side..PASSES).step_by(2) {
            while ball.load(Relaxed) != pass {
                spin_loop();
            }
            ball.store(pass + 1, Relaxed);
            start = start.or_else(|| (pass >= PASSES / 2).then(Instant::now));
        }
        start.map_or(0.0, |start| start.elapsed().as_nanos() as f64 / (PASSES / 2) as f64)
    };
    thread::scope(|scope| {
        scope.spawn(|| play(0));
        scope.spawn(|| play(1)).join().expect("it does not panic")
    })
}

/// The samples at each distance, if there is more than one.
pub fn split(results: &Results) -> Vec<Results> {
    let crossings: Vec<f64> = results
        .samples
        .iter()
        .flat_map(|(_, samples)| samples)
        .filter_map(|sample| sample.crossing)
        .collect();

    let part = |band: &Range<f64>| {
        let belongs = |crossing: f64| band.contains(&crossing);
        let own: Vec<f64> = crossings.iter().copied().filter(|&crossing| belongs(crossing)).collect();
        let keep = |samples: &Vec<Sample>| {
            samples.iter().copied().filter(|sample| sample.crossing.is_some_and(belongs)).collect::<Vec<_>>()
        };
        let samples = results.samples.iter().map(|(name, samples)| (*name, keep(samples)));
        (!own.is_empty() && own.len() < crossings.len()).then(|| {
            let mut case = results.case.clone();
            case.name += &format!(", cores {:.0} ns apart", quantile(&own, 0.5));
            Results {
                case,
                samples: samples.filter(|(_, samples)| samples.len() >= FEWEST_SAMPLES).collect(),
            }
        })
    };
    BANDS.iter().filter_map(part).collect()
}
