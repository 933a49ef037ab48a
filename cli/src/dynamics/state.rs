//! Saving the state of a run: as it goes, at its end, and when it fails.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::interface::Dynamics;
use super::partial::{set_aside, start_alike};
use crate::file::{self, OutputFile};
use crate::{endings, output, paths};

/// By default, a run goes on at least this long between checkpoints.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(10);
/// By default, it also goes on this many times as long as the last checkpoint took, so that they cost under 1%.
const RUN_OVER_CHECKPOINT: u32 = 150;
/// About what saving a particle takes, until the first checkpoint has been timed.
const TIME_A_PARTICLE: Duration = Duration::from_micros(2);

/// How often the state is saved during a run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Cadence {
    #[default]
    Automatic,
    Every(Duration),
    Never,
}

impl Cadence {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let seconds = if text.eq_ignore_ascii_case("off") { Some(0.0) } else { text.trim().parse().ok() };
        match seconds.filter(|seconds: &f64| seconds.is_finite() && *seconds >= 0.0) {
            Some(0.0) => Ok(Self::Never),
            Some(seconds) => Ok(Self::Every(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))),
            None => Err("expected a number of seconds, or 0 or `off` for none".into()),
        }
    }

    /// The time until the next checkpoint, after one that took `cost`.
    fn interval(self, cost: Duration) -> Duration {
        match self {
            Self::Automatic => SHORTEST_INTERVAL.max(cost.saturating_mul(RUN_OVER_CHECKPOINT)),
            Self::Every(interval) => interval,
            Self::Never => Duration::MAX,
        }
    }
}

/// The files that a run's state goes to.
pub(super) struct StateFiles {
    /// `--save`, which is started early so that a place that cannot be written fails before the run.
    last: Option<(OutputFile, PathBuf)>,
    /// Its partial file, if it can have one.
    checkpoint: Option<PathBuf>,
    has_checkpoint: bool,
    has_warned: bool,
    cadence: Cadence,
    since: Instant,
    wait: Duration,
}

impl StateFiles {
    pub(super) fn open(save: Option<&Path>, cadence: Cadence, particles: usize) -> Result<Self> {
        let checkpoint = save.and_then(paths::partial);
        if let Some(path) = &checkpoint {
            file::remove_abandoned_draft(path);
        }
        let wait = match cadence {
            _ if checkpoint.is_none() => Duration::MAX,
            // Whoever asks for checkpoints has one from the start.
            Cadence::Every(_) => Duration::ZERO,
            _ => cadence.interval(TIME_A_PARTICLE.mul_f64(particles as f64)),
        };
        let last = save.map(OutputFile::create).transpose()?.zip(save.map(PathBuf::from));
        Ok(Self {
            last,
            checkpoint,
            has_checkpoint: false,
            has_warned: false,
            cadence,
            since: Instant::now(),
            wait,
        })
    }

    /// Takes over the checkpoint of an earlier run if it is this run's `input`, and else sets it aside.
    pub(super) fn take_over_checkpoint(&mut self, input: Option<&Path>) -> Result<()> {
        let Some((path, found)) =
            self.checkpoint.as_ref().and_then(|path| Some((path, path.metadata().ok()?)))
        else {
            return Ok(());
        };
        self.has_checkpoint =
            input.is_some_and(|input| input.is_file() && start_alike([input, path], found.len()));
        if !self.has_checkpoint {
            set_aside(path)?;
        }
        Ok(())
    }

    pub(super) fn time_to_checkpoint(&self) -> Duration {
        self.wait.saturating_sub(self.since.elapsed())
    }

    /// Writes a checkpoint after `prepare`. If that fails, the run goes on and the checkpoint before it stays.
    pub(super) fn write_checkpoint(
        &mut self,
        dynamics: &mut impl Dynamics,
        prepare: impl FnOnce() -> Result<()>,
    ) {
        let Some(path) = &self.checkpoint else { return };
        let start = Instant::now();
        match prepare().and_then(|()| write_state(dynamics, path)) {
            Ok(()) => self.has_checkpoint = true,
            Err(_) if self.has_warned => {}
            Err(error) => {
                output::warning(format_args!("no checkpoint at step {}: {error:#}", dynamics.clock().0));
                self.has_warned = true;
            }
        }
        (self.since, self.wait) = (Instant::now(), self.cadence.interval(start.elapsed()));
    }

    pub(super) fn last_checkpoint(&self) -> Option<&Path> {
        self.checkpoint.as_deref().filter(|_| self.has_checkpoint)
    }

    /// Writes `--save`. For a run that `is_unfinished`, returns a file from which it continues.
    pub(super) fn save(
        &mut self,
        dynamics: &mut impl Dynamics,
        is_unfinished: bool,
    ) -> Result<Option<PathBuf>> {
        let mut resumable = None;
        if let Some((mut file, path)) = self.last.take() {
            let is_lammps_data = endings::has(&path, endings::LAMMPS_DATA);
            dynamics.write_state(&mut file, is_lammps_data)?;
            file.commit()?;
            // A LAMMPS data file has no place for the settings.
            resumable = Some(path).filter(|_| !is_lammps_data);
        }
        match resumable {
            _ if !is_unfinished => Ok(None),
            Some(path) => Ok(Some(path)),
            None => write_under_new_name(dynamics).map(Some),
        }
    }

    /// Saves the state of a run that has failed to write something else, wherever that works.
    pub(super) fn rescue(&mut self, dynamics: &mut impl Dynamics) -> Option<PathBuf> {
        let as_checkpoint = self.checkpoint.clone().filter(|path| write_state(dynamics, path).is_ok());
        as_checkpoint.or_else(|| write_under_new_name(dynamics).ok())
    }

    /// Removes the checkpoint, once every file has its name.
    pub(super) fn remove_checkpoint(&self) {
        if let Some(path) = self.last_checkpoint() {
            let _ = fs::remove_file(path);
        }
    }
}

fn write_state(dynamics: &mut impl Dynamics, path: &Path) -> Result<()> {
    let mut file = OutputFile::create(path)?;
    dynamics.write_state(&mut file, false)?;
    Ok(file.commit()?)
}

fn write_under_new_name(dynamics: &mut impl Dynamics) -> Result<PathBuf> {
    let step = dynamics.clock().0;
    let path = paths::unused(|copy| match copy {
        1 => format!("phasetree-step-{step}.xyz").into(),
        _ => format!("phasetree-step-{step}-{copy}.xyz").into(),
    });
    write_state(dynamics, &path).map(|()| path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn automatic_checkpoints_take_under_a_hundredth_of_the_run() {
        for cost in [1, 60, 500, 20_000].map(Duration::from_millis) {
            let interval = Cadence::Automatic.interval(cost);
            assert!(cost * 100 < interval && interval >= SHORTEST_INTERVAL, "{cost:?}");
        }
    }
}
