//! A runtime's settings, and where each came from: the builder, a variable, the profile or the default.

mod builder;
pub(crate) mod choices;
pub(crate) mod profile;
mod resolve;
#[cfg(test)]
mod tests;

use std::fmt;

pub use builder::Builder;
pub(crate) use resolve::{Claiming, Resolved};

use crate::plan::Plan;
use crate::topology::Topology;

/// Where a setting came from. An earlier source overrides a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SettingSource {
    /// A method of the [`Builder`].
    Builder,
    /// A `PHASETREE_*` environment variable.
    Variable,
    /// The profile that tuning saved.
    Profile,
    /// Nobody chose it.
    Default,
}

impl fmt::Display for SettingSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Builder => "builder",
            Self::Variable => "variable",
            Self::Profile => "profile",
            Self::Default => "default",
        })
    }
}

/// A setting as it was decided, for showing to a user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    name: String,
    value: String,
    source: SettingSource,
    reason: String,
}

impl Setting {
    /// Its name, such as `threads`, or `fan-out.l3` for one level's fan-out.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its value, in the form that the variable takes.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// Where it came from.
    pub fn source(&self) -> SettingSource {
        self.source
    }

    /// More about that, in words: the variable's name, or what limited a default. It may be empty.
    pub fn reason(&self) -> &str {
        &self.reason
    }
}

/// What a [`Builder`] would build, from [`Builder::preview`].
#[derive(Debug)]
pub struct Preview(Resolved);

impl Preview {
    /// The machine.
    pub fn topology(&self) -> &Topology {
        &self.0.topology
    }

    /// The workers' CPUs and their tree.
    pub fn plan(&self) -> &Plan {
        &self.0.plan
    }

    /// Every setting, and where it came from.
    pub fn settings(&self) -> &[Setting] {
        &self.0.settings
    }

    /// What went wrong without stopping the plan, such as a damaged profile.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }
}
