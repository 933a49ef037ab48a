//! `phasetree particles` and `phasetree nbody`, and the loop that runs and records either.

mod animation;
pub mod nbody;
pub mod particles;
mod recording;
mod table;

use std::io;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::animation::Scene;
use self::recording::Recording;
use crate::file::OutputFile;
use crate::{interrupt, output};

/// The progress bar moves about this often.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// What the loop needs of a simulation.
trait Dynamics {
    /// The names of [`row`](Self::row)'s values, which start with the potential, kinetic and total energy.
    const COLUMNS: &'static [&'static str];

    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64>;

    /// The step and the time, with those of any earlier run.
    fn clock(&self) -> (u64, f64);

    fn row(&self) -> Vec<f64>;

    fn write_frame(&mut self, file: &mut OutputFile) -> io::Result<()>;

    fn write_state(&mut self, file: &mut OutputFile, as_lammps_data: bool) -> io::Result<()>;

    fn scene(&mut self) -> Scene;

    /// Called at each frame in the second half of the run.
    fn sample(&mut self) {}

    /// Whether [`sample`](Self::sample) is of any use.
    fn wants_samples(&self) -> bool {
        false
    }
}

/// What a run got done.
struct Finished {
    steps: u64,
    /// The time spent in steps, without any output.
    seconds: f64,
}

impl Finished {
    /// How many of `per_step` were done in a second.
    fn rate(&self, per_step: f64) -> f64 {
        if self.steps == 0 { 0.0 } else { per_step * self.steps as f64 / self.seconds }
    }
}

/// Runs `steps` steps or until Ctrl-C, and writes what `recording` asks for.
fn run<D: Dynamics>(dynamics: &mut D, steps: u64, mut recording: Recording) -> Result<Finished> {
    let stop = interrupt::flag();
    let bar = output::progress(steps, "steps");
    let (mut done, mut spent, mut stride) = (0, Duration::ZERO, 16u64);
    loop {
        let is_last = done == steps || interrupt::happened();
        recording.record(dynamics, done, is_last, &bar)?;
        if is_last {
            break;
        }
        let wanted = recording.steps_until_due(done, dynamics.wants_samples()).min(steps - done).min(stride);
        let start = Instant::now();
        done += dynamics.advance_until(wanted, stop)?;
        let elapsed = start.elapsed();
        spent += elapsed;
        if wanted == stride && elapsed < PROGRESS_INTERVAL {
            stride = stride.saturating_mul(4);
        }
        bar.set_position(done);
    }
    drop(bar);
    recording.finish(dynamics, done)?;
    Ok(Finished { steps: done, seconds: spent.as_secs_f64() })
}

/// `1 worker` or `2 workers`.
fn count(number: impl TryInto<u64>, one: &str, several: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {}", if number == 1 { one } else { several })
}
