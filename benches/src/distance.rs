//! How far apart the cores are. A hypervisor moves them, which changes a boundary's time severalfold, so short
//! phases are also compared among samples that found the cores equally far apart.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use crate::rounds::quantile;

/// The fewest samples at one distance that are worth reporting.
pub const FEWEST_SAMPLES: usize = 4;
/// Crossings that differ by more than this factor are different distances.
const ALIKE: f64 = 2.0;
/// Nanoseconds: threads of one core, cores under one cache, and cores further apart.
pub const BANDS: [Range<f64>; 3] = [0.0..18.0, 18.0..70.0, 70.0..f64::INFINITY];

/// Runs `trial`. Also returns the nanoseconds for a cache line to cross, if that was alike before and after.
pub fn noted<T>(trial: impl FnOnce() -> T) -> (T, Option<f64>) {
    // Asked now, as OpenMP leaves this thread bound to one core.
    let Some(&[first, second, ..]) = core_affinity::get_core_ids().as_deref() else { return (trial(), None) };
    let (before, result, after) = (crossing([first, second]), trial(), crossing([first, second]));
    (result, (before.max(after) < ALIKE * before.min(after)).then_some(before.min(after)))
}

/// The distances among `crossings`, each with a label. There are none if all are alike.
pub fn bands(crossings: &[f64]) -> impl Iterator<Item = (Range<f64>, String)> {
    BANDS.into_iter().filter_map(|band| {
        let own: Vec<f64> = crossings.iter().copied().filter(|crossing| band.contains(crossing)).collect();
        (!own.is_empty() && own.len() < crossings.len())
            .then(|| (band, format!("cores {:.0} ns apart", quantile(&own, 0.5))))
    })
}

/// The nanoseconds for a compare-and-swap on one core to take a line from the other, as published tables measure it.
pub fn crossing(cores: [core_affinity::CoreId; 2]) -> f64 {
    const PASSES: usize = 2_000;
    let ball = AtomicUsize::new(0);
    let play = |side: usize| {
        core_affinity::set_for_current(cores[side]);
        let mut start = None;
        for pass in (side..PASSES).step_by(2) {
            while ball.compare_exchange(pass, pass + 1, Relaxed, Relaxed).is_err() {}
            start = start.or_else(|| (pass >= PASSES / 2).then(Instant::now));
        }
        start.map_or(0.0, |start| start.elapsed().as_nanos() as f64 / (PASSES / 2) as f64)
    };
    thread::scope(|scope| {
        scope.spawn(|| play(0));
        scope.spawn(|| play(1)).join().expect("it does not panic")
    })
}
