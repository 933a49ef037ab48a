//! Results go to standard output; progress, warnings and errors go to standard error.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result};
use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::file::{outlive_pipe, takes_standard_output};
use crate::interrupt;

/// Whether notes and warnings are left to another rank.
static IS_SILENT: AtomicBool = AtomicBool::new(false);

/// Drops notes and warnings from now on.
#[cfg(feature = "mpi")]
pub fn silence() {
    IS_SILENT.store(true, Relaxed);
}

/// Prints a line of results. Unlike `println!`, it does not panic on a closed pipe or a full disk.
pub fn line(text: impl Display) -> Result<()> {
    if takes_standard_output() {
        note(text);
        return Ok(());
    }
    match outlive_pipe(writeln!(io::stdout().lock(), "{text}"), ()) {
        // After SIGHUP the terminal is gone, and the files are still to be finished.
        Err(_) if interrupt::happened() => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Whether `error` says that a reader has gone, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == ErrorKind::BrokenPipe)
}

/// Prints the one object of a `--json` run.
pub fn json(object: &serde_json::Value) -> Result<()> {
    line(object)
}

/// Prints a line on standard error, where it does not mix with the results.
pub fn note(text: impl Display) {
    if !IS_SILENT.load(Relaxed) {
        let _ = writeln!(io::stderr(), "{text}");
    }
}

/// Prints a warning on standard error.
pub fn warning(text: impl Display) {
    if !IS_SILENT.load(Relaxed) {
        labelled("warning", AnsiColor::Yellow, text);
    }
}

/// Prints an error and its causes on standard error.
pub fn error(error: &anyhow::Error) {
    labelled("error", AnsiColor::Red, format_args!("{error:#}"));
}

/// `anstream` drops the colour off a terminal and under `NO_COLOR`.
fn labelled(label: &str, colour: AnsiColor, text: impl Display) {
    let style = Style::new().bold().fg_color(Some(colour.into()));
    let _ = writeln!(anstream::stderr(), "{style}{label}:{style:#} {text}");
}

/// A bar that counts to `total` of `unit` and vanishes when dropped. It is drawn only on a terminal.
///
/// Print results inside [`ProgressBar::suspend`] while it lives.
pub fn progress(total: u64, unit: &'static str) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{bar:30.cyan/blue} {pos}/{len} {prefix}, {eta} left {wide_msg}")
            .expect("the template is valid");
    ProgressBar::new(total).with_style(style).with_prefix(unit).with_finish(ProgressFinish::AndClear)
}
