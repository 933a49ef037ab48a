//! The settings that one source makes, and their form as text.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use crate::Error;
use crate::plan::{Placement, Release, Width};
use crate::topology::{Level, Levels, cpu_list};

/// More workers than this is a mistake, and would exhaust the system's threads before failing.
pub(super) const MAX_WORKERS: usize = 32_768;

/// A setting that has a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Key {
    Threads,
    Cpus,
    Smt,
    Placement,
    Pin,
    FanOut,
    Release,
    Spin,
    Cache,
    Profile,
    Claims,
    Width,
    BlockSignals,
}

impl Key {
    /// Every key with its name and variable, in the order of the variants.
    const ALL: [(Self, &str, &str); 13] = [
        (Self::Threads, "threads", "PHASETREE_THREADS"),
        (Self::Cpus, "cpus", "PHASETREE_CPUS"),
        (Self::Smt, "smt", "PHASETREE_SMT"),
        (Self::Placement, "placement", "PHASETREE_PLACEMENT"),
        (Self::Pin, "pin", "PHASETREE_PIN"),
        (Self::FanOut, "fan-out", "PHASETREE_FAN_OUT"),
        (Self::Release, "release", "PHASETREE_RELEASE"),
        (Self::Spin, "spin", "PHASETREE_SPIN"),
        (Self::Cache, "cache", "PHASETREE_CACHE"),
        (Self::Profile, "profile", "PHASETREE_PROFILE"),
        (Self::Claims, "claims", "PHASETREE_CLAIMS"),
        (Self::Width, "width", "PHASETREE_WIDTH"),
        (Self::BlockSignals, "block-signals", "PHASETREE_BLOCK_SIGNALS"),
    ];

    /// What users of other runtimes will guess.
    const MISSPELT: [(&str, Self); 2] =
        [("PHASETREE_NUM_THREADS", Self::Threads), ("PHASETREE_FANOUT", Self::FanOut)];

    pub(super) fn named(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|(_, known, _)| *known == name.replace('_', "-"));
        found.map(|&(key, ..)| key).ok_or_else(|| {
            let names = Self::ALL.map(|(_, name, _)| name).join(", ");
            Error::setting("setting", format!("`{name}` is unknown; use one of {names}"))
        })
    }

    pub(crate) fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub(crate) fn variable(self) -> &'static str {
        Self::ALL[self as usize].2
    }
}

/// Looks up an environment variable. Tests pass their own.
pub(crate) type Variables<'a> = &'a dyn Fn(&str) -> Option<OsString>;

/// What the builder, the variables or a profile's entry says. `None` leaves a setting to the next source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Choices {
    pub(crate) threads: Option<usize>,
    /// Ascending, and each once.
    pub(crate) cpus: Option<Vec<usize>>,
    pub(crate) smt: Option<bool>,
    pub(crate) placement: Option<Placement>,
    pub(crate) pin: Option<bool>,
    pub(crate) fan_out: Option<usize>,
    /// Innermost first, and each level once.
    pub(crate) level_fan_outs: Vec<(Level, usize)>,
    pub(crate) release: Option<Release>,
    pub(crate) spin: Option<Duration>,
    /// In bytes.
    pub(crate) cache: Option<usize>,
    /// `Some(None)` is "off".
    pub(crate) profile: Option<Option<PathBuf>>,
    pub(crate) claims: Option<Option<PathBuf>>,
    pub(crate) width: Option<Width>,
    pub(crate) block_signals: Option<bool>,
}

impl Choices {
    /// What the variables say about the settings that `builder` leaves open. An empty variable is unset.
    pub(super) fn from_variables(
        variables: Variables<'_>,
        builder: &Self,
        warnings: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let mut choices = Self::default();
        for (key, _, variable) in Key::ALL.into_iter().filter(|&(key, ..)| !builder.settles(key)) {
            let Some(value) = variables(variable) else { continue };
            match (value.to_str().map(str::trim), key) {
                (Some(""), _) => {}
                (None, Key::Profile) => choices.profile = Some(Some(value.into())),
                (None, Key::Claims) => choices.claims = Some(Some(value.into())),
                _ => {
                    choices.set(key, &value.to_string_lossy()).map_err(|why| Error::setting(variable, why))?
                }
            }
        }
        for (guess, key) in Key::MISSPELT.into_iter().filter(|(guess, _)| variables(guess).is_some()) {
            warnings.push(format!("{guess} has no effect; the variable is {}", key.variable()));
        }
        choices.check().map_err(|(key, why)| Error::setting(key.variable(), why))?;
        Ok(choices)
    }

    fn settles(&self, key: Key) -> bool {
        match key {
            Key::Threads => self.threads.is_some(),
            Key::Cpus => self.cpus.is_some(),
            Key::Smt => self.smt.is_some(),
            Key::Placement => self.placement.is_some(),
            Key::Pin => self.pin.is_some(),
            Key::FanOut => self.fan_out.is_some(),
            Key::Release => self.release.is_some(),
            Key::Spin => self.spin.is_some(),
            Key::Cache => self.cache.is_some(),
            Key::Profile => self.profile.is_some(),
            Key::Claims => self.claims.is_some(),
            Key::Width => self.width.is_some(),
            Key::BlockSignals => self.block_signals.is_some(),
        }
    }

    /// Sets `key` from text. [`check`](Self::check) finds numbers that are out of range.
    pub(crate) fn set(&mut self, key: Key, text: &str) -> Result<(), String> {
        let text = text.trim();
        let path = || (!text.is_empty() && !text.eq_ignore_ascii_case("off")).then(|| text.into());
        match key {
            Key::Threads => self.threads = Some(number(text)?),
            Key::Cpus => self.cpus = Some(cpu_list::parse(text)?),
            Key::Smt => self.smt = Some(switch(text)?),
            Key::Placement => self.placement = Some(one_of(text, [Placement::Compact, Placement::Spread])?),
            Key::Pin => self.pin = Some(switch(text)?),
            Key::FanOut => {
                for item in text.split(',') {
                    match item.split_once('=') {
                        Some((level, value)) => {
                            self.set_fan_out(Level::parse(level.trim())?, number(value.trim())?)
                        }
                        None if text.split(',').filter(|item| !item.contains('=')).count() > 1 => {
                            return Err(format!("`{text}` does not say which level is which; write 4,l3=8"));
                        }
                        None => self.fan_out = Some(number(item.trim())?),
                    }
                }
            }
            Key::Release => self.release = Some(one_of(text, [Release::Flag, Release::Tree])?),
            Key::Spin => self.spin = Some(duration(text)?),
            Key::Cache => self.cache = Some(size(text)?),
            Key::Profile => self.profile = Some(path()),
            Key::Claims => self.claims = Some(path()),
            Key::Width => self.width = Some(one_of(text, [Width::Auto, Width::All])?),
            Key::BlockSignals => self.block_signals = Some(switch(text)?),
        }
        Ok(())
    }

    pub(crate) fn set_fan_out(&mut self, level: Level, fan_out: usize) {
        match self.level_fan_outs.binary_search_by_key(&level, |&(level, _)| level) {
            Ok(index) => self.level_fan_outs[index].1 = fan_out,
            Err(index) => self.level_fan_outs.insert(index, (level, fan_out)),
        }
    }

    /// The fan-out for nodes that are all of `levels`: that of the innermost level named, else the overall one.
    pub(crate) fn fan_out_for(&self, levels: Levels) -> Option<usize> {
        let named = self.level_fan_outs.iter().find(|(level, _)| levels.has(*level));
        named.map(|&(_, fan_out)| fan_out).or(self.fan_out)
    }

    /// Finds the values that no machine can use.
    pub(super) fn check(&self) -> Result<(), (Key, String)> {
        let mut fan_outs = self.level_fan_outs.iter().map(|&(_, fan_out)| fan_out).chain(self.fan_out);
        if self.threads == Some(0) {
            Err((Key::Threads, "must be at least 1, found 0".into()))
        } else if let Some(threads) = self.threads.filter(|&threads| threads > MAX_WORKERS) {
            Err((Key::Threads, format!("must be at most {MAX_WORKERS}, found {threads}")))
        } else if let Some(fan_out) = fan_outs.find(|&fan_out| fan_out < 2) {
            Err((Key::FanOut, format!("must be at least 2, found {fan_out}")))
        } else if self.cpus.as_ref().is_some_and(Vec::is_empty) {
            Err((Key::Cpus, "the list is empty; name at least one CPU".into()))
        } else if self.cache == Some(0) {
            Err((Key::Cache, "must be at least 1 byte, found 0".into()))
        } else {
            Ok(())
        }
    }
}

fn number(text: &str) -> Result<usize, String> {
    text.parse().map_err(|_| format!("expected a positive whole number, found `{text}`"))
}

fn switch(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "on" | "true" | "yes" | "1" => Ok(true),
        "off" | "false" | "no" | "0" => Ok(false),
        _ => Err(format!("expected on or off, found `{text}`")),
    }
}

fn one_of<T: Copy + ToString>(text: &str, options: [T; 2]) -> Result<T, String> {
    let found = options.into_iter().find(|option| option.to_string().eq_ignore_ascii_case(text));
    found.ok_or_else(|| format!("expected {}, found `{text}`", options.map(|o| o.to_string()).join(" or ")))
}

const UNITS: [(&str, u64); 4] = [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1_000), ("ns", 1)];

fn duration(text: &str) -> Result<Duration, String> {
    // The micro sign and the Greek letter look the same.
    let plain = text.replace(['\u{b5}', '\u{3bc}'], "u").to_ascii_lowercase();
    let (amount, unit) = plain.split_at(plain.find(char::is_alphabetic).unwrap_or(plain.len()));
    let scale = UNITS.iter().find(|(name, _)| *name == unit).map(|&(_, nanos)| nanos as f64);
    match (amount.trim().parse::<f64>(), scale) {
        (Ok(0.0), _) if unit.is_empty() => Ok(Duration::ZERO),
        (Ok(amount), Some(scale)) if amount >= 0.0 => {
            Ok(Duration::from_nanos((amount * scale).round() as u64))
        }
        _ => Err(format!("expected a time with its unit, such as 50us or 2ms, found `{text}`")),
    }
}

/// A duration in the largest unit that keeps it whole.
pub(crate) fn format_duration(duration: Duration) -> String {
    let nanos = duration.as_nanos();
    let (unit, scale) =
        UNITS.into_iter().find(|&(_, scale)| nanos.is_multiple_of(scale.into())).unwrap_or(UNITS[3]);
    format!("{}{unit}", nanos / u128::from(scale))
}

const SIZES: [(&str, usize); 4] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("B", 1)];

/// A number of bytes. As is usual for caches, `K` and `kB` mean `KiB` too.
fn size(text: &str) -> Result<usize, String> {
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let spellings = |name: &str| [name.to_owned(), name[..1].to_owned(), name.replace('i', "")];
    let unit =
        SIZES.iter().find(|(name, _)| spellings(name).iter().any(|one| one.eq_ignore_ascii_case(unit)));
    let bytes = unit.and_then(|&(_, scale)| amount.trim().parse::<usize>().ok()?.checked_mul(scale));
    bytes
        .ok_or_else(|| format!("expected a whole size with its unit, such as 512KiB or 2MiB, found `{text}`"))
}

/// A number of bytes in the largest unit that keeps it whole.
pub(crate) fn format_size(bytes: usize) -> String {
    let (unit, scale) = SIZES.into_iter().find(|&(_, scale)| bytes.is_multiple_of(scale)).unwrap_or(SIZES[3]);
    format!("{}{unit}", bytes / scale)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn times_need_a_unit_unless_they_are_zero() {
        for (text, nanos) in [("0", 0), ("50us", 50_000), ("50 \u{b5}s", 50_000), ("1.5MS", 1_500_000)] {
            assert_eq!(duration(text), Ok(Duration::from_nanos(nanos)), "{text}");
        }
        for text in ["50", "-1us", "us", "1h", "infs", "1,5ms"] {
            assert!(duration(text).unwrap_err().contains(text));
        }
    }

    #[test]
    fn sizes_need_a_unit_and_survive_as_text() {
        for (text, bytes) in [("768KiB", 768 << 10), ("2 m", 2 << 20), ("512kB", 512 << 10), ("100B", 100)] {
            assert_eq!((size(text), size(&format_size(bytes))), (Ok(bytes), Ok(bytes)), "{text}");
        }
        for text in ["512", "-1K", "1.5M", "1T", "99999999999999999G"] {
            assert!(size(text).unwrap_err().contains(text));
        }
    }

    #[test]
    fn the_tables_are_in_the_order_of_their_enums() {
        assert!(Key::ALL.iter().enumerate().all(|(index, &(key, ..))| key as usize == index));
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_time_survives_as_text(amount in 0..100_000_u64, unit in 0..4_usize) {
            let time = Duration::from_nanos(amount * UNITS[unit].1);
            prop_assert_eq!(duration(&format_duration(time)), Ok(time));
        }

        #[test]
        fn any_text_sets_its_key_or_is_an_error(key in 0..Key::ALL.len(), text in "[0-9l=,. usmon-]{0,6}|\\PC{0,5}") {
            let mut choices = Choices::default();
            let key = Key::ALL[key].0;
            if choices.set(key, &text).is_ok() {
                prop_assert!(choices.settles(key) || !choices.level_fan_outs.is_empty());
            }
        }
    }
}
