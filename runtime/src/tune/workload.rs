//! The phases that tuning times.

use std::time::{Duration, Instant};

use crate::topology::Level;
use crate::{DoubleBuffer, Error, Runtime};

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

/// The cells in a row of [`large_grid`]. An L2 cache holds a few dozen such rows, so the cache decides the depth.
const WIDTH: usize = 4000;

/// A grid whose two buffers take four times the workers' L3 caches, and at least 16 MiB a worker.
pub(super) fn large_grid(runtime: &Runtime) -> Result<DoubleBuffer<f64>, Error> {
    let share = runtime.topology().cache_share(Level::L3, &runtime.resolved().layout.cpus).unwrap_or(0);
    // A virtual machine with one CPU may report the whole cache of a large host.
    let bytes = (4 * share).clamp(16 << 20, 256 << 20) * runtime.plan().capacity();
    let cells = (bytes / (2 * size_of::<f64>())).next_multiple_of(WIDTH);
    let buffer = || runtime.first_touch(cells, |cell| (1 + cell % 17) as f64);
    Ok(DoubleBuffer::from_parts(buffer()?, buffer()?))
}

/// Seconds for 64 phases of a five-point stencil with a reach.
pub(super) fn wavefront(runtime: &Runtime, grid: &mut DoubleBuffer<f64>) -> f64 {
    let (inner_rows, start) = (1..grid.len() / WIDTH - 1, Instant::now());
    let run = runtime.over(grid).rows(WIDTH).reach(1).step(|tile, previous, next| {
        for (y, row) in tile.rows().zip(next.chunks_exact_mut(WIDTH)).filter(|(y, _)| inner_rows.contains(y))
        {
            let [above, here, below] = [y - 1, y, y + 1].map(|y| &previous.row(y)[..WIDTH]);
            for x in 1..WIDTH - 1 {
                row[x] = 0.25 * ((here[x - 1] + here[x + 1]) + (above[x] + below[x]));
            }
        }
    });
    run.run_phases(64);
    start.elapsed().as_secs_f64()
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
