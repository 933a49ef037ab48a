//! The phases that tuning times.

use std::time::{Duration, Instant};

use crate::Runtime;

/// Long enough for the workers to start, find their CPUs and fill their caches.
const WARM_UP: Duration = Duration::from_millis(2);
/// Short, since the machine's speed drifts and only neighbouring samples compare.
const SAMPLE: Duration = Duration::from_millis(8);

/// Seconds for a phase with a microsecond of work for each worker.
///
/// That is short enough for the boundary to show, and long enough that one thread does not run every tile.
pub(super) fn short_phases(runtime: &Runtime) -> f64 {
    const PHASES: usize = 16;
    median(|| {
        let start = Instant::now();
        runtime.run_phases(PHASES, |_| work(Duration::from_micros(1)));
        start.elapsed().as_secs_f64() / PHASES as f64
    })
}

/// Seconds for phases of 20 us between serial stretches of 4 to 512 us, without the stretches themselves.
///
/// A longer spin is never slower on a quiet machine, so a tenth of the time that it burns is added as its price.
pub(super) fn paused_phases(runtime: &Runtime) -> f64 {
    let spin = runtime.resolved().spin;
    let phase_after = |pause: Duration| {
        work(pause);
        let start = Instant::now();
        runtime.run_phases(1, |_| work(Duration::from_micros(20)));
        start.elapsed() + pause.min(spin) / 10
    };
    let pauses =
        || (4..=18).map(|half_octave| Duration::from_secs_f64(1e-6 * 2_f64.sqrt().powi(half_octave)));
    median(|| pauses().map(phase_after).sum::<Duration>().as_secs_f64())
}

/// The median of `batch` over one sample's time, after a warm-up.
fn median(batch: impl Fn() -> f64) -> f64 {
    let batches_for = |time| {
        let start = Instant::now();
        Vec::from_iter(std::iter::successors(Some(batch()), |_| (start.elapsed() < time).then(&batch)))
    };
    batches_for(WARM_UP);
    let mut costs = batches_for(SAMPLE);
    costs.sort_by(f64::total_cmp);
    costs[costs.len() / 2]
}

fn work(time: Duration) {
    let start = Instant::now();
    while start.elapsed() < time {}
}
