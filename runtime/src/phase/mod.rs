//! The safe API: tiles, splitting, reductions, runs and teams.

mod first_touch;
mod outcome;
mod run;
mod runtime;
mod scratch;
mod single;
pub(crate) mod slots;
mod split;
mod stages;
mod state;
mod team;
mod tile;

use std::fmt;
use std::num::NonZero;
use std::sync::atomic::{AtomicBool, Ordering};

pub use outcome::{Ending, Outcome};
pub use run::{Over, Run};
pub use runtime::Runtime;
pub use scratch::Scratch;
pub use split::{Columns, Rows, Split};
pub use state::{DoubleBuffer, State};
pub use team::Worker;
pub(crate) use tile::Cut;
pub use tile::Tile;
use tracing::level_filters::LevelFilter;
use tracing::span::EnteredSpan;

use crate::pool::Batch;
use crate::pool::meter::Label;

/// A [`Runtime`] with options for the phases started through it. It is cheap to make and to copy.
///
/// ```
/// let runtime = phasetree::Runtime::new()?;
/// let tiles = runtime.named("count").grain(10).phase_reduce(0..95, |_, _| 1, |a, b| a + b);
/// assert_eq!(tiles, 10);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Clone, Copy)]
#[must_use = "options apply only to phases started through this value"]
pub struct Phases<'a> {
    pub(crate) runtime: &'a Runtime,
    pub(crate) grain: Option<NonZero<usize>>,
    name: &'static str,
    cancel: Option<&'a AtomicBool>,
}

impl<'a> Phases<'a> {
    #[inline]
    pub(crate) fn new(runtime: &'a Runtime) -> Self {
        Self { runtime, grain: None, name: "phase", cancel: None }
    }

    /// See [`Runtime::grain`].
    #[inline]
    #[track_caller]
    pub fn grain(self, items: usize) -> Self {
        Self { grain: Some(NonZero::new(items).expect("the grain must be at least 1 item a tile")), ..self }
    }

    /// See [`Runtime::named`].
    #[inline]
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// See [`Runtime::cancelled_by`].
    #[inline]
    pub fn cancelled_by(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Acquire))
    }

    /// Runs one phase. `job` passes each batch to [`each_tile`].
    #[inline]
    fn run(&self, phase: usize, cut: Cut, job: impl Fn(Batch) + Copy + Sync) {
        let name = self.name;
        let _span = traced(move || tracing::trace_span!(target: "phasetree", "phase", name, phase));
        self.runtime.pool().run(Label { name, phase }, cut.count, job);
    }
}

impl fmt::Debug for Phases<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Phases").field("name", &self.name).field("grain", &self.grain).finish_non_exhaustive()
    }
}

/// Calls `step` for each tile of `batch`.
#[inline(always)]
fn each_tile(name: &'static str, phase: usize, cut: Cut, batch: Batch, step: impl Fn(Tile)) {
    let (tiles, worker) = (batch.tiles(cut.count), batch.worker());
    let (first, count) = (tiles.start, tiles.end - tiles.start);
    let _span =
        traced(move || tracing::trace_span!(target: "phasetree", "tiles", name, worker, first, count));
    for index in tiles {
        step(cut.tile(phase, index, worker));
    }
}

/// Enters a span of the finest level. When nobody listens this is one load, and no code in the way.
#[inline(always)]
fn traced(span: impl FnOnce() -> tracing::Span) -> Option<Box<EnteredSpan>> {
    #[cold]
    #[inline(never)]
    fn enter(span: impl FnOnce() -> tracing::Span) -> Option<Box<EnteredSpan>> {
        Some(span()).filter(|span| !span.is_disabled()).map(|span| Box::new(span.entered()))
    }
    if LevelFilter::current() == LevelFilter::TRACE { enter(span) } else { None }
}
