//! The loop of a run over a state: it lends the state to each phase, reduces, and calls the completion function.
//!
//! If nothing between two phases has to run on the caller, the pool's last arrival does it and opens the next.

use std::ops::ControlFlow::{self, Continue};
use std::ops::Range;

use super::reduce::Reducer;
use super::stages::{Completion, Reduction};
use super::state::Sealed;
use super::{Cut, Outcome, Phases, State, Tile, each_result, traced};
use crate::pool::Batch;
use crate::sync::CachePadded;

/// All that stays the same from phase to phase, so that it stays in the workers' caches.
struct Fixed<F, D> {
    step: F,
    name: &'static str,
    /// The number of items that the cut and the reducer are for.
    len: Option<usize>,
    cut: Cut,
    reducer: D,
}

/// What a state has lent to one phase. It is valid until the state is next used.
struct Lent<S: State + ?Sized> {
    shared: *const S::Shared,
    items: *mut S::Item,
}

// SAFETY: it only shares a `Sync` value, and moves disjoint `&mut [Item]` to other threads, where `Item` is `Send`.
unsafe impl<S: State + ?Sized> Sync for Lent<S> {}

impl<S: State + ?Sized> Clone for Lent<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: State + ?Sized> Copy for Lent<S> {}

impl<S: State + ?Sized> Lent<S> {
    /// Also returns the number of items.
    #[inline]
    fn by(state: &mut S) -> (Self, usize) {
        let (shared, items) = state.lend();
        (Self { shared, items: items.as_mut_ptr() }, items.len())
    }

    /// # Safety
    /// The loan is valid, the range is within its items, and no other part overlaps it while it is used.
    #[inline]
    unsafe fn part<'p>(self, range: Range<usize>) -> (&'p S::Shared, &'p mut [S::Item]) {
        // SAFETY: both pointers came from references that are still valid, and this range has no other user.
        unsafe {
            (
                &*self.shared,
                std::slice::from_raw_parts_mut(self.items.add(range.start), range.end - range.start),
            )
        }
    }
}

/// What the code between two phases uses.
struct Between<'s, S: ?Sized, B, T> {
    state: &'s mut S,
    completion: B,
    /// What the completion function said, if it has already run for the last phase of a series.
    ended_with: Option<ControlFlow<T, Option<T>>>,
}

impl<S: State + ?Sized, B, T> Between<'_, S, B, T> {
    #[inline]
    fn complete<R>(&mut self, phase: usize, result: R) -> ControlFlow<T, Option<T>>
    where
        B: Completion<S, R, T>,
    {
        self.state.advance();
        let _span = traced(move || tracing::trace_span!(target: "phasetree", "completion", phase));
        self.completion.complete(self.state, result)
    }
}

/// A [`Between`] that a series may use on any thread.
struct OnAnyThread<P>(P);

// SAFETY: it is made only where `Completion::is_for_any_thread` has said that the state, the completion function
// and its value may all be sent.
unsafe impl<S: ?Sized, B, T> Send for OnAnyThread<&mut Between<'_, S, B, T>> {}

impl<P: std::ops::DerefMut> OnAnyThread<P> {
    /// A closure that names the field would capture only that, which is not `Send`.
    #[inline]
    fn get(&mut self) -> &mut P::Target {
        &mut self.0
    }
}

impl<F, D> Fixed<F, D> {
    /// The job of one phase.
    ///
    /// # Safety
    /// `lent` has as many items as the cut, and stays valid while the pool runs the job. The pool runs it for one
    /// wave of the reducer after another.
    #[inline]
    unsafe fn job<S: State + ?Sized, R>(&self, phase: usize, lent: Lent<S>) -> impl Fn(Batch) + Copy + Sync
    where
        F: Fn(Tile, &S::Shared, &mut [S::Item]) -> R + Sync,
        D: Reducer<R>,
    {
        move |batch| {
            let run_tile = |tile: Tile| {
                // SAFETY: the cut is of the items' length, and each tile runs once, while the loan is valid.
                let (shared, items) = unsafe { lent.part(tile.range()) };
                (self.step)(tile, shared, items)
            };
            // SAFETY: the pool calls the job once with each batch of the open wave.
            unsafe { each_result(self.name, phase, self.cut, batch, &self.reducer, run_tile) };
        }
    }
}

impl Phases<'_> {
    /// See [`Run::run_phases`](crate::Run::run_phases).
    #[inline]
    pub(super) fn run_over<S, F, R, C, B, T>(
        self,
        state: &mut S,
        step: F,
        combine: C,
        completion: B,
        phases: usize,
    ) -> Outcome<T>
    where
        S: State + ?Sized,
        F: Fn(Tile, &S::Shared, &mut [S::Item]) -> R + Sync,
        R: Send,
        C: Reduction<R>,
        B: Completion<S, R, T>,
    {
        let in_series = C::IS_FOR_ANY_THREAD && B::is_for_any_thread(state.is_send(Sealed(())));
        let reducer = combine.into_reducer();
        let mut fixed =
            CachePadded::new(Fixed { step, name: self.name, len: None, cut: self.cut(0), reducer });
        let mut between = CachePadded::new(Between { state, completion, ended_with: None });
        let mut last = None;
        let outcome = self.repeat_in_series(phases, |first, most| {
            let (lent, len) = Lent::by(between.state);
            if fixed.len != Some(len) {
                let cut = self.cut(len);
                fixed.reducer.resize(cut.count, self.runtime.workers());
                (fixed.len, fixed.cut) = (Some(len), cut);
            }
            let (tiles, start) = (fixed.cut.count, self.start_if_few(fixed.cut.count));
            let (count, flow) = if in_series {
                // SAFETY: the loan is of the cut's length, and both stages have said that any thread may run them.
                let (count, flow) =
                    unsafe { self.run_over_in_series(&fixed, &mut between, lent, first, most) };
                self.end_if_few(start, tiles, count);
                (count, flow)
            } else {
                // SAFETY: the loan is of the cut's length, and the state is left alone during the phase. The job
                // passes its batches to this reducer, which this thread made and sized.
                let result =
                    unsafe { self.run_reduced(first, fixed.cut, &fixed.reducer, fixed.job(first, lent)) };
                self.end_if_few(start, tiles, 1);
                (1, between.complete(first, result))
            };
            (count, flow.map_continue(|value| last = value))
        });
        // SAFETY: every phase has run whole, and there is no other.
        unsafe { fixed.reducer.close() };
        Outcome { value: outcome.value.or(last), ..outcome }
    }

    /// Runs up to `most` phases from number `first`. Returns how many, and what the completion function last said.
    ///
    /// # Safety
    /// `lent` is a valid loan of the cut's length. Any thread may use `between` and collect from the reducer, whose
    /// phases are one wave each.
    #[inline]
    unsafe fn run_over_in_series<S, F, R, D, B, T>(
        self,
        fixed: &Fixed<F, D>,
        between: &mut Between<S, B, T>,
        lent: Lent<S>,
        first: usize,
        most: usize,
    ) -> (usize, ControlFlow<T, Option<T>>)
    where
        S: State + ?Sized,
        F: Fn(Tile, &S::Shared, &mut [S::Item]) -> R + Sync,
        D: Reducer<R>,
        B: Completion<S, R, T>,
    {
        let complete = move |between: &mut Between<S, B, T>, phase: usize| {
            // SAFETY: it is called once after each phase that has ended without a panic, and any thread may collect.
            let result = unsafe { fixed.reducer.collect() }.expect("the phase is one wave");
            between.complete(phase, result)
        };
        let mut shared = OnAnyThread(&mut *between);
        let next = move |ended: usize| {
            let between = shared.get();
            let flow = complete(between, first + ended - 1);
            if matches!(flow, Continue(_)) && !self.is_cancelled() {
                let (lent, len) = Lent::by(between.state);
                if fixed.len == Some(len) {
                    // SAFETY: the loan is of the cut's length, and the state is left alone until this phase has ended.
                    return Some(unsafe { fixed.job(first + ended, lent) });
                }
            }
            between.ended_with = Some(flow);
            None
        };
        // SAFETY: the loan is of the cut's length, and the state is left alone until the first phase has ended.
        let job = unsafe { fixed.job(first, lent) };
        let count = self.run_series(first, fixed.reducer.units(), fixed.cut.item_count(), most, job, next);
        (count, between.ended_with.take().unwrap_or_else(|| complete(between, first + count - 1)))
    }
}
