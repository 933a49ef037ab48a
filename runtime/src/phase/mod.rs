//! The safe API: tiles, splitting, reductions, runs and teams.

mod few_tiles;
pub(crate) mod first_error;
mod first_touch;
mod forms;
mod outcome;
pub(crate) mod reduce;
mod run;
mod run_loop;
mod runtime;
mod scratch;
mod single;
pub(crate) mod slots;
mod split;
pub(crate) mod stages;
mod state;
mod team;
mod tile;
mod try_forms;
mod try_run;
mod with_value;

use std::fmt;
use std::mem::ManuallyDrop;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

pub use outcome::{Ending, Outcome};
use reduce::Reducer;
pub use run::{Over, Run};
pub use runtime::Runtime;
pub use scratch::Scratch;
pub(crate) use split::direct_part;
pub use split::{Columns, ReadRows, Rows, Split};
pub use state::{DoubleBuffer, State};
pub use team::Worker;
pub(crate) use tile::Cut;
pub use tile::Tile;
use tracing::level_filters::LevelFilter;
use tracing::span::EnteredSpan;
pub use try_run::TryRun;
pub use with_value::{SharedRef, WithValue};

use crate::pool::Batch;
use crate::pool::Label;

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
    /// Set in place of the grain.
    tiles: Option<NonZero<usize>>,
    name: &'static str,
    cost_key: usize,
    cancel: Option<&'a AtomicBool>,
}

impl<'a> Phases<'a> {
    #[inline]
    pub(crate) fn new(runtime: &'a Runtime) -> Self {
        Self { runtime, grain: None, tiles: None, name: "phase", cost_key: 0, cancel: None }
    }

    /// See [`Runtime::grain`].
    ///
    /// # Panics
    /// If `items` is 0.
    #[inline]
    #[track_caller]
    pub fn grain(self, items: usize) -> Self {
        let grain = NonZero::new(items).expect("the grain must be at least 1 item a tile");
        Self { grain: Some(grain), tiles: None, ..self }
    }

    /// See [`Runtime::tiles`].
    ///
    /// # Panics
    /// If `count` is 0.
    #[inline]
    #[track_caller]
    pub fn tiles(self, count: usize) -> Self {
        let tiles = NonZero::new(count).expect("a phase must have at least 1 tile");
        Self { grain: None, tiles: Some(tiles), ..self }
    }

    /// See [`Runtime::named`].
    #[inline]
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// Tells apart phases that share a closure but differ in cost, as when it calls a function pointer.
    ///
    /// The runtime learns how many workers a phase is [worth](crate::Builder::width) for each closure, name, size
    /// and `key`. It remembers a few hundred, so keys should recur. No key changes a result.
    ///
    /// ```
    /// let functions: [fn(f64) -> f64; 2] = [f64::abs, f64::exp];
    /// let mut x = vec![0.0; 1000];
    /// for (key, function) in functions.into_iter().enumerate() {
    ///     phasetree::Runtime::global().named("layer").cost_key(key).for_each(&mut x, |x| *x = function(*x));
    /// }
    /// assert_eq!(x[999], 1.0);
    /// ```
    #[inline]
    pub fn cost_key(self, key: usize) -> Self {
        Self { cost_key: key, ..self }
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

    /// Adds `key` to the user's [cost key](Self::cost_key).
    #[inline]
    pub(crate) fn mix_cost_key(self, key: usize) -> Self {
        self.cost_key(self.cost_key.rotate_left(17) ^ key)
    }

    pub(crate) fn can_be_cancelled(&self) -> bool {
        self.cancel.is_some()
    }

    #[inline]
    pub(crate) fn name(&self) -> &'static str {
        self.name
    }

    /// Whether the user has set a grain or a number of tiles.
    pub(crate) fn has_own_tiles(&self) -> bool {
        self.grain.is_some() || self.tiles.is_some()
    }

    /// Enters the span around a run.
    #[inline]
    pub(crate) fn run_span(&self, phases: usize) -> EnteredSpan {
        tracing::debug_span!(target: "phasetree", "run", name = self.name, phases).entered()
    }

    /// The tiles of `len` items.
    #[inline]
    pub(crate) fn cut(&self, len: usize) -> Cut {
        match self.tiles {
            Some(tiles) => Cut::even(len, tiles),
            None => Cut::new(len, self.grain),
        }
    }

    /// Runs one phase. `job` passes each batch to [`each_tile`].
    #[inline]
    fn run(&self, phase: usize, cut: Cut, job: impl Fn(Batch) + Copy + Sync) {
        self.run_units(phase, cut.count, cut.item_count(), job);
    }

    /// Runs one phase of `units` units, which have about `items` items in all.
    #[inline]
    pub(crate) fn run_units(
        &self,
        phase: usize,
        units: usize,
        items: usize,
        job: impl Fn(Batch) + Copy + Sync,
    ) {
        self.run_labelled(self.label(phase, items), units, job);
    }

    #[inline]
    pub(crate) fn run_labelled(&self, label: Label, units: usize, job: impl Fn(Batch) + Copy + Sync) {
        let Label { name, phase, .. } = label;
        let _span = traced(move || tracing::trace_span!(target: "phasetree", "phase", name, phase));
        self.runtime.pool().run(label, units, job);
    }

    #[inline]
    pub(crate) fn label(&self, phase: usize, items: usize) -> Label {
        Label { items, key: self.cost_key, ..Label::new(self.name, phase) }
    }

    /// Runs one phase and gives its reduction.
    ///
    /// # Safety
    /// `job` passes each batch to [`each_result`] with this `reducer`, which this thread made and sized for `cut`.
    #[inline]
    unsafe fn run_reduced<R>(
        &self,
        phase: usize,
        cut: Cut,
        reducer: &impl Reducer<R>,
        job: impl Fn(Batch) + Copy + Sync,
    ) -> R {
        loop {
            let units = reducer.units();
            let tiles = reducer.tiles(0..units).len();
            let items = if tiles == cut.count { cut.item_count() } else { tiles * cut.grain };
            self.run_units(phase, units, items, job);
            // SAFETY: the pool has returned without a panic, so `job` has run every unit of the wave.
            if let Some(result) = unsafe { reducer.collect() } {
                return result;
            }
        }
    }
}

impl fmt::Debug for Phases<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Phases");
        fields.field("name", &self.name).field("grain", &self.grain).field("tiles", &self.tiles);
        fields.finish_non_exhaustive()
    }
}

/// Calls `step` for each tile of `batch`.
#[inline(always)]
fn each_tile(name: &'static str, phase: usize, cut: Cut, batch: Batch, step: impl Fn(Tile)) {
    let (tiles, worker) = (batch.tiles(cut.count), batch.worker());
    let _span = batch_span(name, worker, &tiles);
    for index in tiles {
        step(cut.tile(phase, index, worker));
    }
}

/// Calls `step` for each tile of `batch`, and gives the results to `reducer`.
///
/// # Safety
/// `batch` is from the pool's phase for the open wave of `reducer`, and is passed here once.
#[inline(always)]
unsafe fn each_result<R>(
    name: &'static str,
    phase: usize,
    cut: Cut,
    batch: Batch,
    reducer: &impl Reducer<R>,
    step: impl Fn(Tile) -> R,
) {
    let (units, worker) = (batch.tiles(reducer.units()), batch.worker());
    let _span = batch_span(name, worker, &reducer.tiles(units.clone()));
    // SAFETY: the pool puts each unit of the wave in one batch.
    unsafe { reducer.run_batch(units, |index| Some(step(cut.tile(phase, index, worker)))) };
}

/// Enters the span around tiles that `worker` claimed together.
#[inline(always)]
pub(crate) fn batch_span(name: &'static str, worker: usize, tiles: &Range<usize>) -> TraceSpan {
    let (first, count) = (tiles.start, tiles.end - tiles.start);
    traced(move || tracing::trace_span!(target: "phasetree", "tiles", name, worker, first, count))
}

/// Enters a span of the finest level. When nobody listens this is one load, and no code in the way.
#[inline(always)]
fn traced(span: impl FnOnce() -> tracing::Span) -> TraceSpan {
    #[cold]
    #[inline(never)]
    fn enter(span: impl FnOnce() -> tracing::Span) -> Option<Box<EnteredSpan>> {
        Some(span()).filter(|span| !span.is_disabled()).map(|span| Box::new(span.entered()))
    }
    TraceSpan(ManuallyDrop::new(if is_traced() { enter(span) } else { None }))
}

/// A span that may have been entered. Dropping one that was not takes no call.
pub(crate) struct TraceSpan(ManuallyDrop<Option<Box<EnteredSpan>>>);

impl Drop for TraceSpan {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        #[inline(never)]
        fn leave(_: Box<EnteredSpan>) {}
        if let Some(span) = self.0.take() {
            leave(span);
        }
    }
}

#[inline(always)]
pub(crate) fn is_traced() -> bool {
    LevelFilter::current() == LevelFilter::TRACE
}
