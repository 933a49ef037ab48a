//! What is recorded of a run and when, and the files that it leaves.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use indicatif::ProgressBar;

use super::Dynamics;
use super::animation::Animation;
use super::table::print_line;
use crate::file::OutputFile;
use crate::plot::LinePlot;
use crate::values::at_least_one;
use crate::{endings, output, paths};

/// A plot keeps between this many points and twice as many, however long the run.
const PLOT_POINTS: usize = 1000;

/// The files that both simulations can write.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Files to write")]
pub struct Files {
    /// The final state, from which a later run continues; Ctrl-C writes it too. For particles, a name in .data
    /// or .lmp gives a LAMMPS data file, which has no settings
    #[arg(long, value_name = "FILE", value_parser = endings::data("xyz extxyz data lmp"))]
    save: Option<PathBuf>,

    /// A trajectory in extended XYZ
    #[arg(long, value_name = "FILE", value_parser = endings::data("xyz extxyz"))]
    trajectory: Option<PathBuf>,

    /// The energies as CSV
    #[arg(long, value_name = "FILE", value_parser = endings::data("csv data"))]
    energies: Option<PathBuf>,

    /// A plot of the energies
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"))]
    plot: Option<PathBuf>,

    /// An animation of the run
    #[arg(long, value_name = "FILE.gif", value_parser = endings::picture("gif"))]
    animation: Option<PathBuf>,

    /// Steps between frames [default: a hundredth of the run, rounded up]
    #[arg(long, value_name = "N", value_parser = at_least_one::<u64>)]
    every: Option<u64>,

    /// Steps between rows of energies [default: a tenth of the run on the screen, a 500th in files, rounded up]
    #[arg(long, value_name = "N", value_parser = at_least_one::<u64>)]
    thermo: Option<u64>,
}

impl Files {
    /// Whether the name of the final state asks for a LAMMPS data file.
    pub fn saves_lammps_data(&self) -> bool {
        self.save.as_ref().is_some_and(|path| endings::has(path, endings::LAMMPS_DATA))
    }

    /// Refuses a clash among these files, the command's `others` and its `input`. The final state may replace an
    /// input that `is_one_state`, as nothing is lost then that the run did not continue.
    pub(super) fn check(
        &self,
        input: &Option<PathBuf>,
        is_one_state: bool,
        others: &[&Option<PathBuf>],
        json: bool,
    ) -> Result<()> {
        let records = || self.records().into_iter().chain(others.iter().copied()).flatten();
        paths::keep_apart(input, records(), json)?;
        paths::keep_apart(input.iter().filter(|_| !is_one_state), records().chain(&self.save), json)
    }

    fn records(&self) -> [&Option<PathBuf>; 4] {
        [&self.trajectory, &self.energies, &self.plot, &self.animation]
    }

    /// Starts every file, so that one that cannot be written fails before the run. The command
    /// `wants_samples` if it has a use for frames of its own.
    pub(super) fn open(&self, steps: u64, json: bool, wants_samples: bool) -> Result<Recording> {
        if self.every.is_some() && self.trajectory.is_none() && self.animation.is_none() && !wants_samples {
            output::warning("--every has no effect, as no file takes frames");
        }
        if self.thermo.is_some() && json && self.energies.is_none() && self.plot.is_none() {
            output::warning("--thermo has no effect with --json, as no file takes rows");
        }
        let create = |path: &Option<PathBuf>| path.as_ref().map(OutputFile::create).transpose();
        let interval = |given: Option<u64>, parts: u64| given.unwrap_or(steps.div_ceil(parts).max(1));
        Ok(Recording {
            steps,
            table_interval: (!json).then(|| interval(self.thermo, 10)),
            row_interval: interval(self.thermo, 500),
            frame_interval: interval(self.every, 100),

            last_recorded: None,
            state: create(&self.save)?.zip(self.save.clone()),
            saves_lammps_data: self.saves_lammps_data(),
            trajectory: create(&self.trajectory)?,
            energies: create(&self.energies)?,
            plot: create(&self.plot)?.map(|file| (file, Thinned::default())),
            animation: create(&self.animation)?.map(Animation::new).transpose()?,
        })
    }
}

/// Every `2^halvings`-th row of time and energies.
#[derive(Default)]
struct Thinned {
    rows: Vec<[f64; 4]>,
    offered: u64,
    halvings: u32,
}

impl Thinned {
    fn offer(&mut self, row: [f64; 4], is_last: bool) {
        if self.rows.len() == 2 * PLOT_POINTS {
            self.rows = self.rows.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
        if is_last || self.offered.trailing_zeros() >= self.halvings {
            self.rows.push(row);
        }
        self.offered += 1;
    }
}

/// The outputs of a run in progress. Dropping it leaves earlier files as they were.
pub(super) struct Recording {
    steps: u64,
    table_interval: Option<u64>,
    row_interval: u64,
    frame_interval: u64,

    /// The steps done at the last call of `record`, and whether that made a line of the table, a row and a frame.
    last_recorded: Option<(u64, [bool; 3])>,
    state: Option<(OutputFile, PathBuf)>,
    saves_lammps_data: bool,
    trajectory: Option<OutputFile>,
    energies: Option<OutputFile>,
    plot: Option<(OutputFile, Thinned)>,
    animation: Option<Animation>,
}

impl Recording {
    /// The steps between lines of the table, between rows and between frames, for those that are wanted.
    fn intervals(&self, wants_samples: bool) -> [Option<u64>; 3] {
        let rows = self.energies.is_some() || self.plot.is_some();
        let frames = self.trajectory.is_some() || self.animation.is_some() || wants_samples;
        [self.table_interval, rows.then_some(self.row_interval), frames.then_some(self.frame_interval)]
    }

    pub(super) fn steps_until_due(&self, done: u64, wants_samples: bool) -> u64 {
        let intervals = self.intervals(wants_samples).into_iter().flatten();
        intervals.map(|interval| interval - done % interval).min().unwrap_or(u64::MAX)
    }

    /// Writes what is due after `done` steps.
    pub(super) fn record<D: Dynamics>(
        &mut self,
        dynamics: &mut D,
        done: u64,
        is_last: bool,
        bar: &ProgressBar,
    ) -> Result<()> {
        let is_due = |interval: u64| is_last || done.is_multiple_of(interval);
        let due = self.intervals(dynamics.wants_samples()).map(|interval| interval.is_some_and(is_due));
        // Ctrl-C can come between two steps, and then the last step is offered twice.
        let earlier = self.last_recorded.replace((done, due));
        let written = earlier.filter(|&(then, _)| then == done).map_or([false; 3], |(_, written)| written);
        let [line, row, frame] = [0, 1, 2].map(|k| due[k] && !written[k]);
        let ((step, time), values) = (dynamics.clock(), dynamics.row());
        if line {
            bar.suspend(|| print_line(earlier.is_none().then_some(D::COLUMNS), step, time, &values))?;
        }
        if let Some(file) = self.energies.as_mut().filter(|_| row) {
            if earlier.is_none() {
                writeln!(file, "step,time,{}", D::COLUMNS.join(","))?;
            }
            let cells: Vec<String> = values.iter().map(|value| format!("{value:?}")).collect();
            writeln!(file, "{step},{time:?},{}", cells.join(","))?;
        }
        if let Some((_, rows)) = self.plot.as_mut().filter(|_| row) {
            rows.offer([time, values[0], values[1], values[2]], is_last);
        }
        if let Some(file) = self.trajectory.as_mut().filter(|_| frame) {
            dynamics.write_frame(file)?;
        }
        if let Some(animation) = self.animation.as_mut().filter(|_| frame) {
            animation.add(&dynamics.scene())?;
        }
        if frame && (is_last || done >= self.steps / 2) {
            dynamics.sample();
        }
        Ok(())
    }

    /// Gives the files their names. Each is tried even if another fails, the state first.
    pub(super) fn finish(mut self, dynamics: &mut impl Dynamics, done: u64) -> Result<()> {
        let results = [
            self.save(dynamics, done),
            self.trajectory.map_or(Ok(()), |file| Ok(file.commit()?)),
            self.energies.map_or(Ok(()), |file| Ok(file.commit()?)),
            self.plot.map_or(Ok(()), |(file, thinned)| plot_energies(&thinned.rows, file)),
            self.animation.map_or(Ok(()), Animation::finish),
        ];
        results.into_iter().collect()
    }

    fn save(&mut self, dynamics: &mut impl Dynamics, done: u64) -> Result<()> {
        let stopped = done < self.steps;
        if stopped {
            output::note(format_args!("stopped after {done} of {} steps", self.steps));
        }
        let mut resumable = None;
        if let Some((mut file, path)) = self.state.take() {
            dynamics.write_state(&mut file, self.saves_lammps_data)?;
            file.commit()?;
            // A LAMMPS data file has no place for the settings.
            resumable = Some(path).filter(|_| !self.saves_lammps_data);
        }
        if !stopped {
            return Ok(());
        }
        let path = match resumable {
            Some(path) => path,
            None => {
                let path = unused_name(dynamics.clock().0);
                let mut file = OutputFile::create(&path)?;
                dynamics.write_state(&mut file, false)?;
                file.commit()?;
                path
            }
        };
        let (path, left) = (path.display(), self.steps - done);
        output::note(format_args!("the state is in {path}; run that file with --steps {left} to finish"));
        let [_, rows, frames] = self.intervals(false);
        if rows.is_some() || frames.is_some() {
            output::note("give that run's other files new names, or they will replace this run's");
        }
        Ok(())
    }
}

fn unused_name(step: u64) -> PathBuf {
    let name = |copy: u32| match copy {
        1 => PathBuf::from(format!("phasetree-step-{step}.xyz")),
        _ => PathBuf::from(format!("phasetree-step-{step}-{copy}.xyz")),
    };
    (1..u32::MAX).map(name).find(|path| !path.exists()).unwrap_or_else(|| name(u32::MAX))
}

fn plot_energies(rows: &[[f64; 4]], file: OutputFile) -> Result<()> {
    let curve = |(column, name)| (name, rows.iter().map(|row: &[f64; 4]| (row[0], row[column])).collect());
    let curves = [(1, "potential"), (2, "kinetic"), (3, "total")].map(curve).into();
    LinePlot { title: "Energy", x_label: "time", y_label: "energy of the whole system", curves }.write(file)
}
