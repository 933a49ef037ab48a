//! What is recorded of a run and when, and the files that it leaves.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Error, Result, anyhow};
use indicatif::ProgressBar;

use super::animation::Animation;
use super::append::{Format, Join, Span};
use super::arguments::Common;
use super::energy_plot::EnergyPlot;
use super::interface::Dynamics;
use super::partial::{Beginning, PartialFile};
use super::state::StateFiles;
use super::table;
use crate::output;

/// The steps at which something is recorded: the last, and every `interval` from `origin`.
#[derive(Clone, Copy)]
struct Schedule {
    origin: u64,
    interval: u64,
    recorded: Option<u64>,
}

impl Schedule {
    /// Without a `given` interval or that of an earlier file, it cuts the whole run into so many `parts`.
    fn new(given: Option<u64>, join: Join, span: Span, parts: u64) -> Self {
        let interval = given.or(join.interval).unwrap_or((span.last - join.origin).div_ceil(parts).max(1));
        if let Some(kept) =
            join.last_kept.filter(|kept| span.first - kept > interval.max(join.interval.unwrap_or(0)))
        {
            output::warning(format_args!("nothing was recorded between steps {kept} and {}", span.first));
        }
        Self { origin: join.origin, interval, recorded: None }
    }

    fn steps_until_due(&self, step: u64) -> u64 {
        self.interval - (step - self.origin) % self.interval
    }

    /// Whether to record `step`. A signal can come between two steps, and then the last is offered twice.
    fn take(&mut self, step: u64, is_last: bool) -> bool {
        let is_due = is_last || (step - self.origin).is_multiple_of(self.interval);
        is_due && self.recorded.replace(step) != Some(step)
    }
}

/// The files that grow during a run.
struct Records {
    trajectory: Option<PartialFile>,
    energies: Option<PartialFile>,
    animation: Option<Animation>,
}

impl Records {
    fn files(&self) -> impl Iterator<Item = &PartialFile> {
        self.trajectory.iter().chain(&self.energies).chain(self.animation.as_ref().map(Animation::file))
    }

    fn sync(&self) -> Result<()> {
        Ok(self.files().try_for_each(PartialFile::sync)?)
    }
}

/// The outputs of a run in progress. Only [`finish`](Self::finish) replaces a finished file.
pub(super) struct Recording {
    span: Span,
    lines: Option<Schedule>,
    rows: Option<Schedule>,
    frames: Option<Schedule>,
    records: Records,
    plot: Option<EnergyPlot>,
    state: StateFiles,
}

impl Recording {
    /// Starts every file, so that one that cannot be written fails before the run.
    pub(super) fn open(
        common: &Common,
        saved_state: Option<&Path>,
        span: Span,
        dynamics: &impl Dynamics,
    ) -> Result<Self> {
        let (files, columns) = (&common.files, dynamics.columns());
        let labels: Vec<String> = columns.iter().map(|column| column.label()).collect();
        let heading = format!("step,{}", labels.join(","));
        let join = |path: &Option<PathBuf>, format| match path {
            Some(path) if files.append && saved_state.is_some() => Join::find(path, format, span),
            _ => Ok(Join::anew(span)),
        };
        let frames = join(
            &files.trajectory,
            Format::Frames { particles: dynamics.particles(), units: dynamics.units() },
        )?;
        let rows = join(&files.energies, Format::Rows { heading: &heading })?;

        let mut state = StateFiles::open(
            files.save.as_deref(),
            files.checkpoint.unwrap_or_default(),
            dynamics.particles(),
        )?;
        let plot = files.plot.as_ref().map(|path| EnergyPlot::create(path, &columns)).transpose()?;
        let create = |path: &Option<PathBuf>, beginning| {
            path.as_ref().map(|path| PartialFile::create(path, beginning)).transpose()
        };
        let mut records = Records {
            trajectory: create(&files.trajectory, frames.beginning)?,
            energies: create(&files.energies, rows.beginning)?,
            animation: create(&files.animation, Beginning::Empty)?.map(Animation::new).transpose()?,
        };
        state.take_over_checkpoint(saved_state)?;
        if let Some(file) = records.energies.as_mut().filter(|_| rows.last_kept.is_none()) {
            writeln!(file, "{heading}")?;
        }

        let has_rows = files.energies.is_some() || plot.is_some();
        let has_frames = files.trajectory.is_some() || files.animation.is_some() || dynamics.wants_samples();
        Ok(Self {
            span,
            lines: (!common.shared.json).then(|| Schedule::new(files.thermo, Join::anew(span), span, 10)),
            rows: has_rows.then(|| Schedule::new(files.thermo, rows, span, 500)),
            frames: has_frames.then(|| Schedule::new(files.every, frames, span, 100)),
            records,
            plot,
            state,
        })
    }

    pub(super) fn steps_until_due(&self, step: u64) -> u64 {
        let schedules = [&self.lines, &self.rows, &self.frames].into_iter().flatten();
        schedules.map(|schedule| schedule.steps_until_due(step)).fold(self.span.last - step, u64::min)
    }

    pub(super) fn time_to_checkpoint(&self) -> Duration {
        self.state.time_to_checkpoint()
    }

    /// Writes what is due at the present step.
    pub(super) fn record(
        &mut self,
        dynamics: &mut impl Dynamics,
        is_last: bool,
        bar: &ProgressBar,
    ) -> Result<()> {
        let ((step, time), values) = (dynamics.clock(), dynamics.row());
        let needs_heading = self.lines.is_some_and(|lines| lines.recorded.is_none());
        let [line, row, frame] = [&mut self.lines, &mut self.rows, &mut self.frames]
            .map(|schedule| schedule.as_mut().is_some_and(|schedule| schedule.take(step, is_last)));
        if let Some(file) = self.records.energies.as_mut().filter(|_| row) {
            let cells: Vec<String> = values.iter().map(|value| format!("{value:?}")).collect();
            writeln!(file, "{step},{time:?},{}", cells.join(","))?;
            file.end_record()?;
        }
        if let Some(plot) = self.plot.as_mut().filter(|_| row) {
            plot.offer([time, values[0], values[1], values[2]], is_last);
        }
        if let Some(file) = self.records.trajectory.as_mut().filter(|_| frame) {
            dynamics.write_frame(file)?;
            file.end_record()?;
        }
        if let Some(animation) = self.records.animation.as_mut().filter(|_| frame) {
            animation.add(&dynamics.scene())?;
        }
        if frame && (is_last || step - self.span.first >= (self.span.last - self.span.first) / 2) {
            dynamics.sample();
        }
        if !is_last && self.state.time_to_checkpoint().is_zero() {
            // No checkpoint may be ahead of the records on the disk, or a continued run would leave a gap.
            self.state.write_checkpoint(dynamics, || self.records.sync());
        }
        if needs_heading {
            bar.suspend(|| table::print_heading(&dynamics.columns()))?;
        }
        if line {
            bar.suspend(|| table::print_line(step, time, &values))?;
        }
        Ok(())
    }

    /// Saves the state and gives the files their names.
    pub(super) fn finish(mut self, dynamics: &mut impl Dynamics) -> Result<()> {
        let (Span { first, last }, step) = (self.span, dynamics.clock().0);
        if step < last {
            output::note(format_args!("stopped after {} of {} steps", step - first, last - first));
        }
        let resumable = match self.records.sync().and_then(|()| self.state.save(dynamics, step < last)) {
            Ok(resumable) => resumable,
            Err(error) => return Err(self.rescue(dynamics, error)),
        };
        let Records { trajectory, energies, animation } = self.records;
        if let Some(path) = resumable {
            let append = if trajectory.is_some() || energies.is_some() { " --append" } else { "" };
            output::note(format_args!(
                "the state is in {}; run that file with --steps {}{append} to finish",
                path.display(),
                last - step
            ));
        }
        // Each is tried even if another fails.
        let results = [
            trajectory.map_or(Ok(()), |file| Ok(file.commit()?)),
            energies.map_or(Ok(()), |file| Ok(file.commit()?)),
            self.plot.map_or(Ok(()), EnergyPlot::finish),
            animation.map_or(Ok(()), Animation::finish),
        ];
        self.state.remove_checkpoint();
        results.into_iter().collect()
    }

    /// After the write `error`, tries to save the state. Returns the error with what has been kept.
    pub(super) fn rescue(mut self, dynamics: &mut impl Dynamics, error: Error) -> Error {
        let step = dynamics.clock().0;
        if output::is_closed_pipe(&error) {
            return error;
        }
        match (step > self.span.first).then(|| self.state.rescue(dynamics)).flatten() {
            Some(path) => {
                self.keep_records(anyhow!("{error:#}; the state at step {step} is in {}", path.display()))
            }
            None => self.abandon(error),
        }
    }

    /// Leaves the partial files of a run that has failed. Returns its `error` with what has been kept.
    pub(super) fn abandon(self, error: Error) -> Error {
        let error = match self.state.last_checkpoint() {
            Some(path) => anyhow!("{error:#}; the last checkpoint is {}", path.display()),
            None => error,
        };
        self.keep_records(error)
    }

    fn keep_records(self, error: Error) -> Error {
        let plot = self.plot.and_then(EnergyPlot::abandon);
        let kept = self.records.files().filter_map(PartialFile::location).chain(plot.as_deref());
        let names: Vec<String> = kept.map(|path| path.display().to_string()).collect();
        // A GIF needs its last byte.
        let _ = self.records.animation.map(Animation::close);
        if names.is_empty() {
            error
        } else {
            anyhow!("{error:#}; what was recorded is in {}", names.join(", "))
        }
    }
}
