//! Runs of many phases with one step.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;

use super::reduce::Reducer;
use super::stages::{Completion, Reduction, SharedCombiner, Unattended, Unreduced};
use super::{Cut, Ending, Outcome, Phases, State, Tile, each_result, each_tile, traced};
use crate::sync::CachePadded;

impl<'a> Phases<'a> {
    /// See [`Runtime::run_phases`](crate::Runtime::run_phases).
    #[inline]
    pub fn run_phases(self, phases: usize, step: impl Fn(Tile) + Sync) -> Outcome {
        let cut = Cut::one_each(self.runtime.workers());
        // On lines of its own, it stays in the workers' caches while the caller writes to its stack.
        let fixed = &CachePadded::new((step, self.name, cut));
        self.repeat(phases, |phase| {
            self.run(phase, cut, move |batch| each_tile(fixed.1, phase, fixed.2, batch, &fixed.0));
            Continue(())
        })
    }

    /// See [`Runtime::over`](crate::Runtime::over).
    #[inline]
    pub fn over<S: ?Sized>(self, state: &'a mut S) -> Over<'a, S> {
        Over { options: self, state }
    }

    /// Calls `phase` up to `phases` times, until it breaks or the run is cancelled.
    #[inline]
    pub(crate) fn repeat<T>(
        &self,
        phases: usize,
        mut phase: impl FnMut(usize) -> ControlFlow<T>,
    ) -> Outcome<T> {
        let _span = self.run_span(phases);
        for finished in 0..phases {
            if self.is_cancelled() {
                return Outcome { phases: finished, ending: Ending::Cancelled, value: None };
            }
            if let Break(value) = phase(finished) {
                return Outcome { phases: finished + 1, ending: Ending::Stopped, value: Some(value) };
            }
        }
        Outcome { phases, ending: Ending::Finished, value: None }
    }
}

/// A run that has its state and needs its step. [`Runtime::over`](crate::Runtime::over) has an example.
#[must_use = "call `step` and then `run_phases`"]
pub struct Over<'a, S: ?Sized> {
    pub(crate) options: Phases<'a>,
    pub(crate) state: &'a mut S,
}

impl<'a, S: State + ?Sized> Over<'a, S> {
    /// Sets what each tile does in each phase. It gets what the state shares and its own run of the items.
    /// If it returns anything but `()`, the run needs [`reduce`](Run::reduce).
    #[inline]
    pub fn step<F, R>(self, step: F) -> Run<'a, S, F, Unreduced, Unattended>
    where
        F: Fn(Tile, &S::Shared, &mut [S::Item]) -> R + Sync,
    {
        Run { over: self, step, combine: Unreduced, between: Unattended }
    }
}

/// A run that is ready to start. [`Runtime::over`](crate::Runtime::over) has an example.
#[must_use = "call `run_phases`"]
pub struct Run<'a, S: ?Sized, F, C, B> {
    pub(super) over: Over<'a, S>,
    pub(super) step: F,
    pub(super) combine: C,
    pub(super) between: B,
}

impl<'a, S: State + ?Sized, F, R: Send, C, B> Run<'a, S, F, C, B>
where
    F: Fn(Tile, &S::Shared, &mut [S::Item]) -> R + Sync,
{
    /// Sets how the tiles' results become the phase's, as in [`phase_reduce`](crate::Runtime::phase_reduce).
    #[inline]
    pub fn reduce<G: FnMut(R, R) -> R>(self, combine: G) -> Run<'a, S, F, G, B> {
        Run { over: self.over, step: self.step, combine, between: self.between }
    }

    /// As [`reduce`](Self::reduce), with the same bits, but the workers combine the results as they finish. See
    /// [`phase_par_reduce`](crate::Runtime::phase_par_reduce).
    ///
    /// ```
    /// let mut cells = vec![1.0; 1000];
    /// let outcome = phasetree::Runtime::new()?
    ///     .over(&mut cells)
    ///     .step(|_, (), cells| {
    ///         cells.iter_mut().for_each(|cell| *cell *= 0.5);
    ///         cells.iter().sum::<f64>()
    ///     })
    ///     .par_reduce(|a, b| a + b)
    ///     .run_phases(3);
    /// assert_eq!(outcome.value(), Some(&125.0));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    pub fn par_reduce<G: Fn(R, R) -> R + Sync>(self, combine: G) -> Run<'a, S, F, SharedCombiner<G>, B> {
        Run { over: self.over, step: self.step, combine: SharedCombiner(combine), between: self.between }
    }

    /// Sets the completion function. It runs on the calling thread after every phase, the last too, with
    /// the whole state and the phase's result. `Break` ends the run, and its value is the outcome's.
    #[inline]
    pub fn between<G, T>(self, completion: G) -> Run<'a, S, F, C, G>
    where
        G: FnMut(&mut S, R) -> ControlFlow<T>,
    {
        Run { over: self.over, step: self.step, combine: self.combine, between: completion }
    }

    /// Runs at most `phases` phases.
    ///
    /// `BreakValue` is what the completion function stops with. If it never does, nothing tells the compiler that
    /// type, so end it with `Continue::<()>(())`.
    #[inline]
    pub fn run_phases<BreakValue>(self, phases: usize) -> Outcome<BreakValue>
    where
        C: Reduction<R>,
        B: Completion<S, R, BreakValue>,
    {
        let Self { over: Over { options, state }, step, combine, mut between } = self;
        // All that stays the same from phase to phase, on lines that stay in the workers' caches.
        let mut fixed = CachePadded::new(Fixed {
            step,
            name: options.name,
            len: None,
            cut: options.cut(0),
            reducer: combine.into_reducer(),
        });
        let mut last = None;
        let outcome = options.repeat(phases, |phase| {
            let (shared, items) = state.lend();
            if fixed.len != Some(items.len()) {
                let cut = options.cut(items.len());
                fixed.reducer.resize(cut.count, options.runtime.workers());
                (fixed.len, fixed.cut) = (Some(items.len()), cut);
            }
            let (fixed, items) = (&*fixed, Items(items.as_mut_ptr()));
            let job = move |batch| {
                // SAFETY: the cut is of the items' length, and each tile runs once, during their borrow.
                let run_tile = |tile: Tile| (fixed.step)(tile, shared, unsafe { items.part(tile.range()) });
                // SAFETY: `run_reduced` calls the job once with each batch of the open wave.
                unsafe { each_result(fixed.name, phase, fixed.cut, batch, &fixed.reducer, run_tile) };
            };
            // SAFETY: the job passes its batches to this reducer, which was made and sized for the cut above.
            let result = unsafe { options.run_reduced(phase, fixed.cut, &fixed.reducer, job) };
            state.advance();
            let _span = traced(move || tracing::trace_span!(target: "phasetree", "completion", phase));
            last = between.complete(state, result)?;
            Continue(())
        });
        // SAFETY: every phase has run whole, and there is no other.
        unsafe { fixed.reducer.close() };
        Outcome { value: outcome.value.or(last), ..outcome }
    }
}

struct Fixed<F, D> {
    step: F,
    name: &'static str,
    /// The number of items that the cut and the reducer are for.
    len: Option<usize>,
    cut: Cut,
    reducer: D,
}

/// The start of the items that a phase has borrowed.
struct Items<T>(*mut T);

// SAFETY: it only moves disjoint `&mut [T]` to other threads.
unsafe impl<T: Send> Sync for Items<T> {}

impl<T> Items<T> {
    /// # Safety
    /// The range is within the items, and no other part overlaps it while it is used.
    #[inline]
    unsafe fn part<'p>(self, range: Range<usize>) -> &'p mut [T] {
        // SAFETY: the caller's guarantee.
        unsafe { std::slice::from_raw_parts_mut(self.0.add(range.start), range.end - range.start) }
    }
}

impl<T> Clone for Items<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Items<T> {}

impl<S: ?Sized> fmt::Debug for Over<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Over").field("options", &self.options).finish_non_exhaustive()
    }
}

impl<S: ?Sized, F, C, B> fmt::Debug for Run<'_, S, F, C, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("options", &self.over.options).finish_non_exhaustive()
    }
}
