//! A run over fields that has its steps: its reduction, its completion function and its loop.

use std::convert::Infallible;
use std::fmt;
use std::num::NonZero;
use std::ops::ControlFlow::{self, Break, Continue};

use super::driver::Driver;
use super::fields::Fields;
use super::layout::Setup;
use super::stage::Stage;
use super::tuples::{Member, StageViews};
use crate::phase::stages::{Completion, Unattended, Unreduced};
use crate::{Ending, Outcome, Tile};

/// A run over fields that is ready to start. [`Over::reach`](crate::Over::reach) has an example.
#[must_use = "call `run_phases`"]
pub struct StencilRun<'a, S: Fields + ?Sized, R, C = Unreduced, B = Unattended, E = Infallible> {
    setup: Setup<'a>,
    state: &'a mut S,
    stages: Vec<Stage<'a, S, R, E>>,
    combine: C,
    between: B,
    /// The phases from one call of the completion function to the next, if there is one.
    every: Option<NonZero<usize>>,
}

/// Names the member of the state's tuple that a stage writes, from `Writes::<0>`.
/// [`Stencil::stage`](crate::Stencil::stage) has an example.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Writes<const I: usize>;

/// A run's way to combine two results. Users cannot name it.
#[diagnostic::on_unimplemented(
    message = "the step returns `{R}`, but the run has no reduction",
    label = "add `.reduce(|a, b| ...)` before this, or let the step return `()`",
    note = "for a step that returns a `Result`, use `try_step` or `try_stage`"
)]
pub trait Combiner<R> {
    /// A phase's result, if that is known without running it.
    fn known() -> Option<R>;

    /// The result of two neighbouring runs of tiles.
    fn combine(&mut self, left: R, right: R) -> R;
}

#[diagnostic::do_not_recommend]
impl Combiner<()> for Unreduced {
    fn known() -> Option<()> {
        Some(())
    }

    #[inline]
    fn combine(&mut self, (): (), (): ()) {}
}

#[diagnostic::do_not_recommend]
impl<R, F: FnMut(R, R) -> R> Combiner<R> for F {
    fn known() -> Option<R> {
        None
    }

    #[inline]
    fn combine(&mut self, left: R, right: R) -> R {
        self(left, right)
    }
}

impl<'a, S: Fields + ?Sized, R, E> StencilRun<'a, S, R, Unreduced, Unattended, E> {
    pub(super) fn new(setup: Setup<'a>, state: &'a mut S, first: Stage<'a, S, R, E>) -> Self {
        Self { setup, state, stages: vec![first], combine: Unreduced, between: Unattended, every: None }
    }
}

impl<'a, S: Fields + ?Sized, R, C, B> StencilRun<'a, S, R, C, B> {
    /// Adds a stage to each phase, after those so far. [`Stencil::stage`](crate::Stencil::stage) has an example.
    pub fn stage<const I: usize>(
        self,
        _: Writes<I>,
        step: impl for<'t> Fn(Tile, <S as StageViews<'t, I>>::Reads, <S as StageViews<'t, I>>::Part) -> R
        + Sync
        + 'a,
    ) -> Self
    where
        S: Member<I>,
    {
        self.then(Stage::of_member(step))
    }

    /// Runs at most `phases` phases. `BreakValue` is as in [`Run::run_phases`](crate::Run::run_phases).
    ///
    /// [Cancelling](crate::Runtime::cancelled_by) ends the run within 32 phases, or one [depth](crate::Stencil::depth)
    /// if that is set, with every item at the same whole phase.
    ///
    /// # Panics
    /// If the fields differ in length, or do not make whole rows or planes. A panic in a step is resumed on the
    /// calling thread once no tile is running. Every item is then a valid value and the runtime stays usable, but with
    /// a reach the items are at different phases, in both halves of a double buffer. Start again from a copy.
    #[track_caller]
    pub fn run_phases<BreakValue>(self, phases: usize) -> Outcome<BreakValue>
    where
        R: Send,
        C: Combiner<R>,
        B: Completion<S, R, BreakValue>,
    {
        let Ok(outcome) = self.run(phases);
        outcome
    }
}

impl<'a, S: Fields + ?Sized, R, C, B, E> StencilRun<'a, S, R, C, B, E> {
    /// Sets how the tiles' results become the phase's, as in [`phase_reduce`](crate::Runtime::phase_reduce). With
    /// several stages, their results are then combined in order.
    ///
    /// Only the phases whose result is used are reduced: the last, and those before a completion function. They
    /// run with a barrier, on tiles that depend on the data alone, so the bits are the same on any machine.
    ///
    /// ```
    /// let mut cells = vec![1.0; 1000];
    /// let outcome = phasetree::Runtime::global()
    ///     .over(&mut cells)
    ///     .reach(0)
    ///     .step(|_, (), cells| {
    ///         cells.iter_mut().for_each(|cell| *cell *= 0.5);
    ///         cells.iter().sum::<f64>()
    ///     })
    ///     .reduce(|a, b| a + b)
    ///     .run_phases(3);
    /// assert_eq!(outcome.value(), Some(&125.0));
    /// ```
    pub fn reduce<G: FnMut(R, R) -> R>(self, combine: G) -> StencilRun<'a, S, R, G, B, E> {
        let Self { setup, state, stages, between, every, .. } = self;
        StencilRun { setup, state, stages, combine, between, every }
    }

    /// Sets the completion function. It runs on the calling thread with the whole state and the phase's result,
    /// after every phase unless [`every`](Self::every) says otherwise. `Break` ends the run with its value.
    /// `every` has an example.
    pub fn between<G, T>(self, completion: G) -> StencilRun<'a, S, R, C, G, E>
    where
        G: FnMut(&mut S, R) -> ControlFlow<T>,
    {
        let Self { setup, state, stages, combine, every, .. } = self;
        StencilRun { setup, state, stages, combine, between: completion, every: every.or(NonZero::new(1)) }
    }

    /// Calls the completion function only after every `phases` phases, and after the last. Each call needs a
    /// barrier, so a reach pays only between them.
    ///
    /// ```
    /// use std::ops::ControlFlow::{Break, Continue};
    ///
    /// let mut cells = phasetree::DoubleBuffer::new((0..1000).collect());
    /// let outcome = phasetree::Runtime::new()?
    ///     .over(&mut cells)
    ///     .reach(1)
    ///     .step(|tile, previous, next| {
    ///         tile.range().zip(&mut *next).for_each(|(i, cell)| *cell = previous[i.saturating_sub(1)]);
    ///         *next != previous[tile.range()]
    ///     })
    ///     .reduce(|a, b| a || b)
    ///     .between(|_, changed| if changed { Continue(()) } else { Break(()) })
    ///     .every(64)
    ///     .run_phases(usize::MAX);
    /// assert_eq!(outcome.phases(), 1024);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If `phases` is 0.
    #[track_caller]
    pub fn every(self, phases: usize) -> Self {
        Self { every: Some(NonZero::new(phases).expect("`every` needs at least 1 phase")), ..self }
    }

    pub(super) fn then(mut self, stage: Stage<'a, S, R, E>) -> Self {
        self.stages.push(stage);
        self
    }

    #[track_caller]
    pub(super) fn run<T>(self, phases: usize) -> Result<Outcome<T>, E>
    where
        R: Send,
        E: Send,
        C: Combiner<R>,
        B: Completion<S, R, T>,
    {
        let Self { setup, state, stages, mut combine, mut between, every } = self;
        let _span = setup.options.run_span(phases);
        let (mut driver, mut done, mut last) = (Driver::new(setup, stages), 0, None);
        let ended = |phases, ending, value| Ok(Outcome { phases, ending, value });
        while done < phases {
            let size = setup.size_of(state);
            let stop = every.map_or(phases, |every| phases.min(done.saturating_add(every.get())));
            let mut result = C::known();
            let unreduced_end = stop - usize::from(result.is_none());
            while done < stop {
                if setup.options.is_cancelled() {
                    return ended(done, Ending::Cancelled, last);
                }
                if done < unreduced_end {
                    done += driver.run_stretch(state, size, done..unreduced_end)?;
                } else {
                    result = Some(driver.run_reduced(state, size, done, |a, b| combine.combine(a, b))?);
                    done += 1;
                }
            }
            match between.complete(state, result.expect("it was known, or the last phase was reduced")) {
                Break(value) => return ended(done, Ending::Stopped, Some(value)),
                Continue(value) => last = value,
            }
        }
        ended(done, Ending::Finished, last)
    }
}

impl<S: Fields + ?Sized, R, C, B, E> fmt::Debug for StencilRun<'_, S, R, C, B, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("StencilRun");
        fields.field("setup", &self.setup).field("stages", &self.stages.len()).finish_non_exhaustive()
    }
}
