//! The loop that runs and records either simulation, and the report that both end with.

use std::borrow::Borrow;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use phasetree::Runtime;
use serde_json::{Value, json};

use super::arguments::Common;
use super::interface::Dynamics;
use super::recording::Recording;
use crate::observe::Observer;
use crate::{interrupt, output};

/// The progress bar moves about this often.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);
/// A pause costs part of a step, so the clock alone never asks for one sooner than after this many.
const SHORTEST_STRIDE: u64 = 16;

/// What a run got done.
pub(super) struct Finished {
    pub(super) steps: u64,
    /// The time spent in steps, without any output.
    spent: Duration,
}

impl Finished {
    /// How many millions of `per_step` were done in a second.
    pub(super) fn million_a_second(&self, per_step: f64) -> f64 {
        if self.steps == 0 { 0.0 } else { per_step * self.steps as f64 / self.spent.as_secs_f64() / 1e6 }
    }

    /// About how many steps take `time`.
    fn steps_in(&self, time: Duration) -> u64 {
        let steps = self.steps as f64 * time.as_secs_f64() / self.spent.as_secs_f64().max(1e-9);
        steps.ceil() as u64
    }

    /// The keys that both simulations report. Without `--json`, it prints the last line, with the `details`.
    pub(super) fn report(
        &self,
        common: &Common,
        dynamics: &impl Dynamics,
        hash: u64,
        details: &str,
    ) -> Result<Value> {
        let (seconds, hash, energies) = (self.spent.as_secs_f64(), format!("{hash:016x}"), dynamics.row());
        if !common.shared.json {
            let steps = count(self.steps, "step", "steps");
            output::line(format_args!("{steps} in {seconds:.3} s: {details}; state hash {hash}"))?;
        }
        Ok(json!({
            "particles": dynamics.particles(),
            "steps": self.steps,
            "final_step": dynamics.clock().0,
            "potential_energy": energies[0],
            "kinetic_energy": energies[1],
            "loop_seconds": seconds,
            "state_hash": hash,
        }))
    }
}

/// Runs the steps that `common` asks for, or until a signal, and writes its files. The run may continue the
/// file `saved_state`.
pub(super) fn run(
    dynamics: &mut impl Dynamics,
    common: &Common,
    saved_state: Option<&Path>,
) -> Result<Finished> {
    let (stop, span) = (interrupt::flag(), common.span(dynamics.clock().0)?);
    common.warn_about_idle_flags(dynamics.wants_samples());
    let mut recording = Recording::open(common, saved_state, span, dynamics)?;
    let bar = output::progress(span.last - span.first, "steps");
    let mut done = Finished { steps: 0, spent: Duration::ZERO };
    loop {
        let step = span.first + done.steps;
        let is_last = step == span.last || interrupt::happened();
        if let Err(error) = recording.record(dynamics, is_last, &bar) {
            return Err(recording.rescue(dynamics, error));
        }
        if is_last {
            break;
        }
        let stride =
            done.steps_in(recording.time_to_checkpoint().min(PROGRESS_INTERVAL)).max(SHORTEST_STRIDE);
        let start = Instant::now();
        match dynamics.advance_until(recording.steps_until_due(step).min(stride), stop) {
            Ok(steps) => done.steps += steps,
            Err(error) => return Err(recording.abandon(error)),
        }
        done.spent += start.elapsed();
        bar.set_position(done.steps);
    }
    drop(bar);
    recording.finish(dynamics).map(|()| done)
}

/// Writes the trace and the statistics, and with `--json` prints the `report`.
pub(super) fn publish(
    common: &Common,
    observer: Observer<impl Borrow<Runtime>>,
    mut report: Value,
) -> Result<()> {
    report["workers"] = observer.runtime().workers().into();
    observer.finish(&mut report)?;
    if common.shared.json { output::json(&report) } else { Ok(()) }
}

/// Prints what rank 0 has to say of the job before it starts.
#[cfg(feature = "mpi")]
pub(super) fn announce_ranks(cluster: &phasetree::cluster::Cluster, common: &Common) {
    cluster.runtime().warnings().iter().for_each(output::warning);
    if !common.shared.json {
        output::note(format_args!(
            "{}; the workers are those of rank 0",
            count(cluster.ranks(), "rank", "ranks")
        ));
    }
}

/// `1 worker` or `2 workers`.
pub(super) fn count(number: impl TryInto<u64>, one: &str, several: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {}", if number == 1 { one } else { several })
}
