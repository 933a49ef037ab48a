//! The arguments that both simulations take, and their checks.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use phasetree_kernels::VectorPath;

use super::append::Span;
use super::state::Cadence;
use crate::misuse::Misuse;
use crate::observe::Observe;
use crate::options::Shared;
use crate::values::at_least_one;
use crate::{endings, output, paths};

const DEFAULT_STEPS: u64 = 100;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Dynamics")]
pub(super) struct Common {
    /// Number of steps to run [default: 100]
    #[arg(long, value_name = "N")]
    steps: Option<u64>,

    /// Run up to this step, counting those of the run that a saved state continues
    #[arg(long, value_name = "STEP", conflicts_with = "steps")]
    until: Option<u64>,

    /// Vector instructions: avx512, avx2, neon or portable [default: the widest of this CPU]
    #[arg(long, value_name = "PATH")]
    pub(super) vectors: Option<VectorPath>,

    #[command(flatten)]
    pub(super) files: Files,

    #[command(flatten)]
    pub(super) shared: Shared,

    #[command(flatten)]
    pub(super) observe: Observe,
}

/// The files that both simulations can write.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Files to write")]
pub(super) struct Files {
    /// The final state, from which a later run continues; Ctrl-C writes it too. For particles, a name in .data
    /// or .lmp gives a LAMMPS data file, which has no settings
    #[arg(long, value_name = "FILE", value_parser = endings::data("xyz extxyz data lmp"))]
    pub(super) save: Option<PathBuf>,

    /// Seconds between saves of the state to FILE.partial of --save, or 0 for none [default: 10, or more if that
    /// would take 1% of the run]
    #[arg(long, value_name = "SECONDS", value_parser = Cadence::parse)]
    pub(super) checkpoint: Option<Cadence>,

    /// A trajectory in extended XYZ; it grows as FILE.partial
    #[arg(long, value_name = "FILE", value_parser = endings::data("xyz extxyz"))]
    pub(super) trajectory: Option<PathBuf>,

    /// The energies as CSV; they grow as FILE.partial
    #[arg(long, value_name = "FILE", value_parser = endings::data("csv data"))]
    pub(super) energies: Option<PathBuf>,

    /// Continue the trajectory and the energies of the run that saved the state, finished or partial
    #[arg(long)]
    pub(super) append: bool,

    /// A plot of the energies
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"))]
    pub(super) plot: Option<PathBuf>,

    /// An animation of the run
    #[arg(long, value_name = "FILE.gif", value_parser = endings::picture("gif"))]
    pub(super) animation: Option<PathBuf>,

    /// Steps between frames [default: a hundredth of the run, rounded up]
    #[arg(long, value_name = "N", value_parser = at_least_one::<u64>)]
    pub(super) every: Option<u64>,

    /// Steps between rows of energies [default: a tenth of the run on the screen, a 500th in files, rounded up]
    #[arg(long, value_name = "N", value_parser = at_least_one::<u64>)]
    pub(super) thermo: Option<u64>,
}

/// What a run starts from.
#[derive(Clone, Copy, Debug)]
pub(super) struct Input<'a> {
    pub(super) file: Option<&'a Path>,
    pub(super) is_saved_state: bool,
    /// Whether the reader took all that the file holds, so that the final state may replace it.
    pub(super) is_read_whole: bool,
    pub(super) notes: &'a [String],
}

impl Common {
    /// The steps of a run that starts at step `first`.
    pub(super) fn span(&self, first: u64) -> Result<Span> {
        let last = self.until.unwrap_or(first.saturating_add(self.steps.unwrap_or(DEFAULT_STEPS)));
        ensure!(last >= first, "the state is at step {first}, which is past --until {last}");
        Ok(Span { first, last })
    }

    /// Refuses a clash among the files, the command's `own` output and the `input`, and prints the input's notes.
    pub(super) fn check(&self, input: Input<'_>, own: Option<&PathBuf>) -> Result<()> {
        let Files { save, checkpoint, trajectory, energies, append, plot, animation, .. } = &self.files;
        ensure!(
            !matches!(checkpoint, Some(Cadence::Every(_)))
                || save.as_deref().and_then(paths::partial).is_some(),
            Misuse::new("--checkpoint writes beside the file of --save; add --save FILE")
        );
        for path in [trajectory, energies].into_iter().flatten() {
            ensure!(
                !append || input.is_saved_state || !path.is_file(),
                Misuse::new(format!(
                    "only a saved state has the step at which to append to {}; start from one, or name another file",
                    path.display()
                ))
            );
        }
        let with_partial = |path: &PathBuf| [Some(path.clone()), paths::partial(path)].into_iter().flatten();
        let records = [trajectory, energies, plot, animation].into_iter().flatten().flat_map(with_partial);
        let mut outputs: Vec<PathBuf> =
            records.chain(own.cloned()).chain(self.observe.trace.clone()).collect();
        let file = input.file.map(PathBuf::from);
        paths::keep_apart(&file, &outputs, self.shared.json)?;
        outputs.extend(save.iter().flat_map(with_partial));
        let may_be_replaced = input.is_saved_state && input.is_read_whole;
        paths::keep_apart(file.iter().filter(|_| !may_be_replaced), &outputs, self.shared.json)?;
        input.notes.iter().for_each(|note| output::note(format_args!("note: {note}")));
        Ok(())
    }

    /// Points out flags that do nothing. The command `wants_samples` if it has a use for frames of its own.
    pub(super) fn warn_about_idle_flags(&self, wants_samples: bool) {
        let Files { trajectory, energies, append, plot, animation, every, thermo, .. } = &self.files;
        if every.is_some() && trajectory.is_none() && animation.is_none() && !wants_samples {
            output::warning("--every has no effect, as no file takes frames");
        }
        if thermo.is_some() && self.shared.json && energies.is_none() && plot.is_none() {
            output::warning("--thermo has no effect with --json, as no file takes rows");
        }
        if *append && trajectory.is_none() && energies.is_none() {
            output::warning("--append has no effect without --trajectory or --energies");
        }
        if *append && (plot.is_some() || animation.is_some() || wants_samples) {
            output::warning("--append does not continue pictures; they show this run's steps only");
        }
    }
}
