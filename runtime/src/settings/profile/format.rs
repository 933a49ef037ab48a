//! A profile as TOML.

use std::fmt::Write;

use toml_span::value::{Value, ValueInner};

use super::{Entry, Profile};
use crate::settings::choices::{Choices, Key, format_duration, format_size};

/// A release that adds a key must raise this, since an unknown key counts as damage. Version 2 adds `cache`.
const VERSION: i64 = 2;

const TABLE: &str = "[[tuned]]";

/// A fault, and the offset in the text where it is.
type Fault = (usize, String);

/// The entries in `text`. An empty text has none.
pub(super) fn parse(text: &str) -> Result<Vec<Entry>, String> {
    let damaged = |(offset, fault): Fault| {
        let line = text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        format!("the profile is damaged at line {line}: {fault}")
    };
    let root = toml_span::parse(text).map_err(|error| damaged((error.span.start, error.to_string())))?;
    let version = root.pointer("/version");
    match version.map(|version| (version.span.start, version.as_integer())) {
        Some((_, Some(1..=VERSION))) => entries(&root).map_err(damaged),
        Some((_, Some(version))) if version > VERSION => Err(format!(
            "the profile has version {version}, from a newer phasetree; this release reads up to version {VERSION}"
        )),
        Some((offset, _)) => {
            Err(damaged((offset, format!("expected `version = 1`, or a later one up to {VERSION}"))))
        }
        None if root.has_keys() => Err(damaged((0, "`version = 1` is missing".into()))),
        None => Ok(Vec::new()),
    }
}

/// Where `text` has the number of its version.
fn stated_version(text: &str) -> Option<std::ops::Range<usize>> {
    let span = toml_span::parse(text).ok()?.pointer("/version")?.span;
    Some(span.start..span.end)
}

fn entries(root: &Value<'_>) -> Result<Vec<Entry>, Fault> {
    let mut entries: Vec<Entry> = Vec::new();
    for (key, value) in root.as_table().into_iter().flatten() {
        match (&*key.name, value.as_array()) {
            ("version", _) => {}
            ("tuned", Some(tables)) => {
                for table in tables {
                    let entry = entry(table)?;
                    if entries.iter().any(|other| other.is_for(&entry.machine, entry.workers)) {
                        let offset = table.pointer("/workers").map_or(0, |workers| workers.span.start);
                        return Err((offset, "a second entry for this machine and number of workers".into()));
                    }
                    entries.push(entry);
                }
            }
            (name, _) => return Err((key.span.start, format!("expected {TABLE}, found `{name}`"))),
        }
    }
    Ok(entries)
}

fn entry(table: &Value<'_>) -> Result<Entry, Fault> {
    let (mut machine, mut workers, mut choices) = (None, None, Choices::default());
    let mut start = None;
    for (key, value) in table.as_table().into_iter().flatten() {
        let name = &*key.name;
        start = start.into_iter().chain([key.span.start]).min();
        let mut set = |key| {
            choices.set(key, &as_text(value)?)?;
            choices.check().map_err(|(_, why)| why)
        };
        match name {
            "machine" => value.as_str().map(|text| machine = Some(text)).ok_or("expected a string".into()),
            "workers" => {
                workers = value
                    .as_integer()
                    .and_then(|count| usize::try_from(count).ok())
                    .filter(|&count| count > 0);
                workers.map(drop).ok_or("expected a positive whole number".into())
            }
            "fan_out" => set(Key::FanOut),
            "release" => set(Key::Release),
            "spin" => set(Key::Spin),
            "cache" => set(Key::Cache),
            _ => Err("unknown key; use machine, workers, fan_out, release, spin or cache".into()),
        }
        .map_err(|why: String| (key.span.start, format!("{name}: {why}")))?;
    }
    match (machine, workers) {
        (Some(machine), Some(workers)) => Ok(Entry { machine: machine.into(), workers, choices }),
        _ => {
            Err((start.unwrap_or(table.span.start), format!("a {TABLE} entry needs `machine` and `workers`")))
        }
    }
}

/// A value in the form that the setting's variable takes.
fn as_text(value: &Value<'_>) -> Result<String, String> {
    match value.as_ref() {
        ValueInner::String(text) => Ok(text.to_string()),
        ValueInner::Integer(number) => Ok(number.to_string()),
        ValueInner::Table(table) => {
            let items = table.iter().map(|(key, value)| Ok(format!("{}={}", key.name, as_text(value)?)));
            Ok(items.collect::<Result<Vec<_>, String>>()?.join(","))
        }
        other => {
            Err(format!("expected a whole number or a string, found a value of type {}", other.type_str()))
        }
    }
}

impl Entry {
    fn to_toml(&self) -> String {
        let Choices { fan_out, level_fan_outs, release, spin, cache, .. } = &self.choices;
        let escape = |c: char| match c {
            '"' | '\\' => format!("\\{c}"),
            _ if c.is_control() => format!("\\u{:04x}", u32::from(c)),
            _ => c.to_string(),
        };
        let machine: String = self.machine.chars().map(escape).collect();
        let levels = |equals| level_fan_outs.iter().map(move |(level, k)| format!("{level}{equals}{k}"));
        let fan_out = match fan_out {
            None if level_fan_outs.is_empty() => None,
            None => Some(format!("{{ {} }}", Vec::from_iter(levels(" = ")).join(", "))),
            Some(overall) if level_fan_outs.is_empty() => Some(overall.to_string()),
            Some(overall) => Some(format!("\"{overall},{}\"", Vec::from_iter(levels("=")).join(","))),
        };
        let mut text = format!("{TABLE}\nmachine = \"{machine}\"\nworkers = {}\n", self.workers);
        for (key, value) in [
            ("fan_out", fan_out),
            ("release", release.map(|release| format!("\"{release}\""))),
            ("spin", spin.map(|spin| format!("\"{}\"", format_duration(spin)))),
            ("cache", cache.map(|bytes| format!("\"{}\"", format_size(bytes)))),
        ] {
            if let Some(value) = value {
                let _ = writeln!(text, "{key} = {value}");
            }
        }
        text
    }
}

impl Profile {
    /// The profile's text with `entry` in place of the one with its key. Other entries and all comments stay.
    pub(super) fn with(&self, entry: &Entry) -> String {
        let mut entries = self.entries.clone();
        let index = entries
            .iter()
            .position(|other| other.is_for(&entry.machine, entry.workers))
            .unwrap_or(entries.len());
        entries.splice(index..entries.len().min(index + 1), [entry.clone()]);

        let (mut edited, mut tables) = (String::new(), 0);
        for line in self.text.lines() {
            let starts_table = line.trim_start().starts_with(TABLE);
            tables += usize::from(starts_table);
            if tables == index + 1 && starts_table {
                edited += &entry.to_toml();
            } else if tables != index + 1 || line.trim().is_empty() || line.trim_start().starts_with('#') {
                edited += &format!("{line}\n");
            }
        }
        if index == self.entries.len() {
            edited += &format!("\n{}", entry.to_toml());
        }
        // The lowest version that has all the keys, so that older releases read the file for as long as they can.
        let version = if entries.iter().any(|entry| entry.choices.cache.is_some()) { 2 } else { 1 };
        if let Some(stated) = stated_version(&edited) {
            edited.replace_range(stated, &version.to_string());
        }
        if parse(&edited).is_ok_and(|found| found == entries) {
            return edited;
        }
        // The file is new, or is laid out in a way that cannot be edited by lines.
        let head = format!(
            "# Written by `phasetree tune`. A setting that is left out has its default.\nversion = {version}\n"
        );
        entries.iter().fold(head, |text, entry| text + "\n" + &entry.to_toml())
    }
}
