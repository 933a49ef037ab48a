//! What tuning found.

use std::path::{Path, PathBuf};

use super::search::Ratio;
use crate::Builder;

/// The result of a [`Tuner`](super::Tuner).
#[derive(Clone, Debug)]
pub struct Tuning {
    pub(super) machine: String,
    pub(super) workers: usize,
    pub(super) builder: Builder,
    pub(super) findings: Vec<Finding>,
    pub(super) cancelled: bool,
    pub(super) saved_in: Option<PathBuf>,
    pub(super) warnings: Vec<String>,
}

impl Tuning {
    /// The name that a profile files this machine under.
    pub fn machine(&self) -> &str {
        &self.machine
    }

    /// The number of workers that was tuned for.
    pub fn workers(&self) -> usize {
        self.workers
    }

    /// One finding for each level's fan-out, the release style and the spin time, and for the cache if it was measured.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// The tuner's builder with the winning values set, and no profile.
    pub fn builder(&self) -> Builder {
        self.builder.clone()
    }

    /// Whether the tuning was cancelled. Then nothing has been saved.
    pub fn was_cancelled(&self) -> bool {
        self.cancelled
    }

    /// The profile that the result was saved in, if it was.
    pub fn saved_in(&self) -> Option<&Path> {
        self.saved_in.as_deref()
    }

    /// What the user should know, such as where a damaged profile was moved.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// The result for one setting.
#[derive(Clone, Debug)]
pub struct Finding {
    pub(super) name: String,
    pub(super) default: String,
    pub(super) value: String,
    pub(super) verdict: Verdict,
    pub(super) trials: Vec<Trial>,
}

impl Finding {
    /// The setting's name, as in [`Setting::name`](crate::Setting::name).
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The value that it has without tuning.
    pub fn default_value(&self) -> &str {
        &self.default
    }

    /// The value to use.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// Why that is the value.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The values that were measured against the default.
    pub fn trials(&self) -> &[Trial] {
        &self.trials
    }
}

/// Why a setting has its value after tuning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// It beat the default by more than the noise.
    Improved,
    /// No other value did.
    DefaultKept,
    /// Every value does the same here, as every fan-out does on two cores. Nothing was measured.
    NoDifference,
    /// The builder or a variable set it. Nothing was measured.
    Fixed,
    /// The time ran out, or the tuning was cancelled, before anything could be told from the noise.
    TooFewRounds,
}

/// One value, measured against the default in the same rounds.
#[derive(Clone, Debug)]
pub struct Trial {
    pub(super) value: String,
    pub(super) ratio: Ratio,
}

impl Trial {
    /// The value.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// The median of its cost over the default's. Below 1 is better.
    pub fn ratio(&self) -> f64 {
        self.ratio.median
    }

    /// The ends of the ratio's 99% confidence interval, if there were enough rounds for one.
    pub fn interval(&self) -> Option<(f64, f64)> {
        self.ratio.interval
    }
}
