//! The settings that tuning tries on this machine.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::search::{Race, Space};
use super::{Finding, Trial, Verdict, fan_outs_to_try, workload};
use crate::settings::Resolved;
use crate::settings::choices::{Choices, Key, format_duration, format_size};
use crate::{Builder, DoubleBuffer, Error, Release, SettingSource, Width};

/// One value of one setting.
#[derive(Clone, Copy, PartialEq)]
enum Value {
    FanOut { tier: usize, fan_out: usize },
    Release(Release),
    Spin(Duration),
    Cache(usize),
}

/// The settings are each tier's fan-out, then the release style, then the spin time, and perhaps the cache.
pub(super) struct Machine<'a> {
    /// Builds the runtime with the choices so far.
    builder: Builder,
    defaults: &'a Resolved,
    fan_outs: Vec<usize>,
    pub(super) tunes_cache: bool,
    /// Kept from one sample of the cache to the next, since filling it takes as long as a sample.
    grid: Option<DoubleBuffer<f64>>,
    start: Instant,
    cancel: Option<&'a AtomicBool>,
    progress: &'a mut dyn FnMut(&str, Duration),
    /// The values that beat their defaults.
    pub(super) winners: Choices,
    pub(super) findings: Vec<Finding>,
}

impl<'a> Machine<'a> {
    /// `defaults` is what `builder`, which uses no profile, resolves to.
    pub(super) fn new(
        builder: Builder,
        defaults: &'a Resolved,
        cancel: Option<&'a AtomicBool>,
        progress: &'a mut dyn FnMut(&str, Duration),
    ) -> Self {
        // Every sample must run on the same CPUs, whatever other runtimes claim meanwhile.
        let builder =
            builder.threads(defaults.plan.workers()).cpus(defaults.layout.cpus.clone()).pin(defaults.pin);
        Self {
            builder,
            defaults,
            fan_outs: defaults.fan_outs.clone(),
            tunes_cache: false,
            grid: None,
            start: Instant::now(),
            cancel,
            progress,
            winners: Choices::default(),
            findings: Vec::new(),
        }
    }

    fn name(&self, setting: usize) -> String {
        match self.default(setting) {
            Value::FanOut { tier, .. } => {
                format!("{}.{}", Key::FanOut.name(), self.defaults.layout.tiers[tier].level)
            }
            Value::Release(_) => Key::Release.name().into(),
            Value::Spin(_) => Key::Spin.name().into(),
            Value::Cache(_) => Key::Cache.name().into(),
        }
    }

    fn default(&self, setting: usize) -> Value {
        match self.defaults.fan_outs.get(setting) {
            Some(&fan_out) => Value::FanOut { tier: setting, fan_out },
            None if setting == self.fan_outs.len() => Value::Release(self.defaults.release),
            None if setting == self.fan_outs.len() + 1 => Value::Spin(self.defaults.spin),
            None => Value::Cache(self.defaults.cache),
        }
    }

    fn is_fixed(&self, setting: usize) -> bool {
        let name = self.name(setting);
        self.defaults
            .settings
            .iter()
            .any(|found| found.name() == name && found.source() != SettingSource::Default)
    }

    /// The default, and the other values that would make a difference.
    fn candidates(&self, setting: usize) -> Vec<Value> {
        let Resolved { layout, plan, .. } = self.defaults;
        let mut values = vec![self.default(setting)];
        match values[0] {
            _ if self.is_fixed(setting) => {}
            Value::FanOut { tier, .. } => {
                let others = fan_outs_to_try(layout, &self.fan_outs, tier).into_iter();
                values.extend(others.map(|fan_out| Value::FanOut { tier, fan_out }));
            }
            // Two CPUs always share one flag.
            Value::Release(_) if plan.capacity() <= 2 => {}
            Value::Release(default) => {
                values.extend(
                    [Release::Flag, Release::Tree].into_iter().filter(|&r| r != default).map(Value::Release),
                );
            }
            Value::Cache(default) => {
                values.extend([default.div_ceil(2), default * 2, default * 4, default * 8].map(Value::Cache))
            }
            Value::Spin(_) if plan.capacity() == 1 => {}
            Value::Spin(default) => {
                values.extend([default / 8, default / 4, default / 2, default * 2].map(Value::Spin))
            }
        }
        values
    }

    fn apply(&self, value: Value, choices: &mut Choices) {
        match value {
            Value::FanOut { tier, fan_out } => {
                choices.set_fan_out(self.defaults.layout.tiers[tier].level, fan_out)
            }
            Value::Release(release) => choices.release = Some(release),
            Value::Spin(spin) => choices.spin = Some(spin),
            Value::Cache(bytes) => choices.cache = Some(bytes),
        }
    }

    /// The winners, and what an `earlier` tuning found for the settings that are fixed or left out now.
    pub(super) fn to_save(&self, earlier: &Choices) -> Choices {
        let mut choices = self.winners.clone();
        if !self.tunes_cache {
            choices.cache = earlier.cache;
        }
        for setting in (0..self.settings()).filter(|&setting| self.is_fixed(setting)) {
            let kept = match self.default(setting) {
                Value::FanOut { tier, .. } => (earlier.fan_out_for(self.defaults.layout.tiers[tier].aliases))
                    .map(|fan_out| Value::FanOut { tier, fan_out }),
                Value::Release(_) => earlier.release.map(Value::Release),
                Value::Spin(_) => earlier.spin.map(Value::Spin),
                Value::Cache(_) => earlier.cache.map(Value::Cache),
            };
            kept.into_iter().for_each(|value| self.apply(value, &mut choices));
        }
        choices
    }

    fn builder_with(&self, value: Value) -> Builder {
        let mut builder = self.builder.clone();
        self.apply(value, &mut builder.choices);
        builder
    }
}

impl Space for Machine<'_> {
    fn settings(&self) -> usize {
        self.fan_outs.len() + 2 + usize::from(self.tunes_cache)
    }

    fn values(&self, setting: usize) -> usize {
        self.candidates(setting).len()
    }

    /// Each sample has a runtime of its own, so that no idle one spins beside it.
    fn measure(&mut self, setting: usize, value: usize) -> Result<f64, Error> {
        let name = self.name(setting);
        (self.progress)(&name, self.start.elapsed());
        let value = self.candidates(setting)[value];
        let runtime = self.builder_with(value).width(Width::All).build()?;
        Ok(match value {
            Value::Spin(_) => workload::paused_phases(&runtime),
            Value::Cache(_) => {
                let grid = self.grid.take().map_or_else(|| workload::large_grid(&runtime), Ok)?;
                workload::wavefront(&runtime, self.grid.insert(grid))
            }
            _ => workload::short_phases(&runtime),
        })
    }

    fn settle(&mut self, setting: usize, race: Option<Race>) {
        let values = self.candidates(setting);
        let verdict = match &race {
            None if self.is_fixed(setting) => Verdict::Fixed,
            None => Verdict::NoDifference,
            Some(race) if race.winner > 0 => Verdict::Improved,
            Some(race) if !race.decided => Verdict::TooFewRounds,
            Some(_) => Verdict::DefaultKept,
        };
        let (winner, ratios) = race.map(|race| (race.winner, race.ratios)).unwrap_or_default();
        if winner > 0 {
            self.builder = self.builder_with(values[winner]);
            let mut winners = std::mem::take(&mut self.winners);
            self.apply(values[winner], &mut winners);
            self.winners = winners;
        }
        if let Value::FanOut { tier, fan_out } = values[winner] {
            self.fan_outs[tier] = fan_out;
        }
        let trials =
            values.iter().zip(ratios).skip(1).map(|(value, ratio)| Trial { value: value.text(), ratio });
        self.findings.push(Finding {
            name: self.name(setting),
            default: values[0].text(),
            value: values[winner].text(),
            verdict,
            trials: trials.collect(),
        });
    }

    fn elapsed(&self) -> Option<Duration> {
        self.cancel.is_none_or(|flag| !flag.load(Ordering::Relaxed)).then(|| self.start.elapsed())
    }
}

impl Value {
    fn text(self) -> String {
        match self {
            Self::FanOut { fan_out, .. } => fan_out.to_string(),
            Self::Release(release) => release.to_string(),
            Self::Spin(spin) => format_duration(spin),
            Self::Cache(bytes) => format_size(bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Claiming;
    use crate::topology::{Level, Topology};

    #[test]
    fn a_winner_is_reported_kept_for_the_profile_and_used_in_later_samples() {
        let machine = Topology::from_domains((0..8).map(|cpu| (cpu, 0)), [(Level::L3, 0..8)]).unwrap();
        let builder = Builder::default().topology(machine).threads(8);
        let defaults = builder.resolve_here(Claiming::Look).unwrap();
        let mut progress = |_: &str, _| {};
        let mut space = Machine::new(builder, &defaults, None, &mut progress);
        let texts =
            |space: &Machine<'_>, setting| Vec::from_iter(space.candidates(setting).iter().map(|v| v.text()));
        assert_eq!([texts(&space, 0), texts(&space, 1)], [&["3", "2", "4", "8"][..], &["tree", "flag"]]);

        space.settle(0, Some(Race { winner: 2, decided: true, ratios: Vec::new() }));
        assert_eq!((space.findings[0].value(), space.findings[0].verdict()), ("4", Verdict::Improved));
        assert_eq!(space.winners, Choices { level_fan_outs: vec![(Level::L3, 4)], ..Choices::default() });
        let later = space.builder_with(Value::Release(Release::Flag)).resolve_here(Claiming::Look).unwrap();
        assert_eq!((&later.fan_outs[..], later.release), (&[4][..], Release::Flag));
    }
}
