//! Finding the best fan-outs, release style, spin time and cache: by measuring this machine, or by predicting another.

mod finding;
mod prediction;
mod search;
mod space;
mod workload;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use finding::{Finding, Trial, Tuning, Verdict};
pub use prediction::{Prediction, Shape, predict};

use crate::plan::Layout;
use crate::settings::Claiming;
use crate::settings::profile::{self, Entry, Profile, Unreadable};
use crate::topology::host;
use crate::{Builder, Error};

/// Measures the settings that a [`Builder`] and the variables leave open, and keeps each default unless
/// another value wins by more than the noise.
///
/// ```
/// use std::time::Duration;
///
/// let tuner = phasetree::tune::Tuner::new(phasetree::Runtime::builder());
/// let tuning = tuner.time_limit(Duration::from_millis(100)).run()?;
/// for finding in tuning.findings() {
///     println!("{} = {}", finding.name(), finding.value());
/// }
/// let runtime = tuning.builder().build()?;
/// # Ok::<(), phasetree::Error>(())
/// ```
#[must_use = "call `run` or `run_and_save`"]
pub struct Tuner<'a> {
    builder: Builder,
    time_limit: Duration,
    tunes_cache: bool,
    unreadable: Unreadable,
    cancel: Option<&'a AtomicBool>,
    progress: ProgressFunction<'a>,
}

type ProgressFunction<'a> = Box<dyn FnMut(&str, Duration) + 'a>;

impl<'a> Tuner<'a> {
    /// The [time limit](Self::time_limit) unless another is set.
    pub const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(25);

    /// A tuner for the runtime that `builder` describes.
    pub fn new(builder: Builder) -> Self {
        Self {
            builder,
            time_limit: Self::DEFAULT_TIME_LIMIT,
            tunes_cache: false,
            unreadable: Unreadable::Refuse,
            cancel: None,
            progress: Box::new(|_, _| {}),
        }
    }

    /// How long the measuring may take. It ends sooner where there is little to try.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// Whether to measure the [cache](Builder::cache) too, from which runs with a reach take their order, depth and
    /// blocks. That needs a grid of four times the L3 caches, and about ten seconds. The default is no.
    pub fn measure_cache(self, tunes_cache: bool) -> Self {
        Self { tunes_cache, ..self }
    }

    /// Calls `progress` before each sample, with the name of the setting and the time used so far.
    pub fn on_progress(self, progress: impl FnMut(&str, Duration) + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Stops after the current sample once `flag` is set.
    pub fn cancelled_by(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// Whether saving may rename a damaged or newer profile to `NAME.old1` and start a new one. The default is no.
    pub fn replace_unreadable(self, replace: bool) -> Self {
        Self { unreadable: if replace { Unreadable::SetAside } else { Unreadable::Refuse }, ..self }
    }

    /// Measures, and saves nothing.
    ///
    /// # Errors
    /// If the runtime cannot be built, or the builder has another machine's [topology](Builder::topology).
    pub fn run(self) -> Result<Tuning, Error> {
        self.measure(&Profile::default()).map(|(tuning, _)| tuning)
    }

    /// Measures, and saves the result in the profile, where later runtimes of this size on this kind of machine
    /// find it. A profile that cannot be read or written is an error before the measuring starts.
    ///
    /// If the time was too short to decide every setting, the profile stays as it is, with a warning.
    ///
    /// # Errors
    /// As [`run`](Self::run), and if there is no profile to save in, or it cannot be read or written.
    pub fn run_and_save(self) -> Result<Tuning, Error> {
        self.check_machine()?;
        let unreadable = self.unreadable;
        let path = self.builder.resolve_here(Claiming::Look)?.profile.ok_or_else(|| {
            Error::setting(
                "profile",
                "it is off, or there is no home folder; set PHASETREE_PROFILE to a file",
            )
        })?;
        profile::check_writable(&path, unreadable)?;
        let (mut tuning, entry) = self.measure(&Profile::load(&path).ok().flatten().unwrap_or_default())?;
        if tuning.cancelled {
            return Ok(tuning);
        }
        if tuning.findings.iter().any(|finding| finding.verdict == Verdict::TooFewRounds) {
            tuning.warnings.push("nothing was saved, as there were too few rounds; allow more time".into());
            return Ok(tuning);
        }
        if let Some(aside) = profile::save(&path, &entry, unreadable)? {
            tuning.warnings.push(format!("the unreadable profile is now {}", aside.display()));
        }
        Ok(Tuning { saved_in: Some(path), ..tuning })
    }

    fn check_machine(&self) -> Result<(), Error> {
        match self.builder.topology {
            Some(_) => {
                Err(Error::setting("topology", "only this machine can be measured; use tune::predict"))
            }
            None => Ok(()),
        }
    }

    fn measure(mut self, earlier: &Profile) -> Result<(Tuning, Entry), Error> {
        self.check_machine()?;
        let mut builder = self.builder.profile(None);
        let defaults = builder.resolve_here(Claiming::Look)?;
        let mut machine = space::Machine::new(builder.clone(), &defaults, self.cancel, &mut self.progress);
        machine.tunes_cache = self.tunes_cache;
        search::search(&mut machine, self.time_limit)?;

        let (name, workers) = (host::identity(&defaults.topology), defaults.plan.workers());
        let choices = machine.to_save(&earlier.entry(&name, workers).cloned().unwrap_or_default());
        let entry = Entry { machine: name.clone(), workers, choices };
        let space::Machine { winners, findings, .. } = machine;
        winners
            .level_fan_outs
            .iter()
            .for_each(|&(level, fan_out)| builder.choices.set_fan_out(level, fan_out));
        builder.choices.release = builder.choices.release.or(winners.release);
        builder.choices.spin = builder.choices.spin.or(winners.spin);
        builder.choices.cache = builder.choices.cache.or(winners.cache);
        let cancelled = self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let warnings = defaults.warnings;
        Ok((Tuning { machine: name, workers, builder, findings, cancelled, saved_in: None, warnings }, entry))
    }
}

impl fmt::Debug for Tuner<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tuner").field("builder", &self.builder).finish_non_exhaustive()
    }
}

/// The fan-outs worth trying, besides a flat node.
const FAN_OUTS: [usize; 6] = [2, 3, 4, 6, 8, 16];

/// The fan-outs for `tier` that each give a tree of their own, other than that of `current`.
fn fan_outs_to_try(layout: &Layout, current: &[usize], tier: usize) -> Vec<usize> {
    let widest = layout.tiers[tier].widest;
    let mut trees = vec![layout.tree(current)];
    let mut fan_outs = current.to_vec();
    let is_new = |&fan_out: &usize| {
        fan_outs[tier] = fan_out;
        let tree = layout.tree(&fan_outs);
        let new = !trees.contains(&tree);
        trees.push(tree);
        new
    };
    FAN_OUTS.into_iter().filter(|&fan_out| fan_out < widest).chain([widest]).filter(is_new).collect()
}
