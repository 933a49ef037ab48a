//! Runs whose step can fail.

use std::fmt;
use std::ops::ControlFlow::{self, Break};

use super::reduce::UntilError;
use super::stages::{Completion, Reduction, SentCompletion, SharedCombiner, Unattended, Unreduced};
use super::state::Sealed;
use super::{Outcome, Over, Phases, State, Tile};

impl Phases<'_> {
    /// See [`Runtime::try_run_phases`](crate::Runtime::try_run_phases).
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    pub fn try_run_phases<E: Send>(
        self,
        phases: usize,
        step: impl Fn(Tile) -> Result<(), E> + Sync,
    ) -> Result<Outcome, E> {
        let mut one_each = vec![(); self.runtime.workers()];
        let run = self.grain(1).over(&mut one_each).try_step(move |tile, (), _| step(tile));
        Ok(Outcome { value: None, ..run.run_phases(phases)? })
    }
}

impl<'a, S: State + ?Sized> Over<'a, S> {
    /// As [`step`](Self::step), for a step that can fail. The first phase in which it does ends the run.
    ///
    /// That phase is not completed: the state does not [advance](State::advance), so a
    /// [`DoubleBuffer`](crate::DoubleBuffer) keeps its last whole phase. Items that are updated in place may be half
    /// done. Put [`Tile::phase`] in the error if you need to know how far the run came.
    ///
    /// ```
    /// use phasetree::{DoubleBuffer, Runtime};
    ///
    /// let mut cells = DoubleBuffer::new(vec![1_u8, 5, 20]);
    /// let result = Runtime::global()
    ///     .over(&mut cells)
    ///     .try_step(|tile, previous, next| -> Result<(), String> {
    ///         for (i, cell) in tile.range().zip(next) {
    ///             let overflow = || format!("cell {i} overflows in phase {}", tile.phase());
    ///             *cell = previous[i].checked_mul(2).ok_or_else(overflow)?;
    ///         }
    ///         Ok(())
    ///     })
    ///     .run_phases(100);
    /// assert_eq!(result.unwrap_err(), "cell 2 overflows in phase 3");
    /// assert_eq!(*cells, [8, 40, 160]);
    /// ```
    #[inline]
    pub fn try_step<F, R, E>(self, step: F) -> TryRun<'a, S, F, Unreduced, Unattended>
    where
        F: Fn(Tile, &S::Shared, &mut [S::Item]) -> Result<R, E> + Sync,
    {
        TryRun { over: self, step, combine: Unreduced, between: Unattended }
    }
}

/// A run whose step can fail, ready to start. [`Over::try_step`] has an example.
///
/// Its reduction and its completion function get the step's values, without the `Ok`.
#[must_use = "call `run_phases`"]
pub struct TryRun<'a, S: ?Sized, F, C, B> {
    over: Over<'a, S>,
    step: F,
    combine: C,
    between: B,
}

impl<'a, S: State + ?Sized, F, R: Send, E: Send, C, B> TryRun<'a, S, F, C, B>
where
    F: Fn(Tile, &S::Shared, &mut [S::Item]) -> Result<R, E> + Sync,
{
    /// See [`Run::reduce`](crate::Run::reduce).
    #[inline]
    pub fn reduce<G: FnMut(R, R) -> R>(self, combine: G) -> TryRun<'a, S, F, G, B> {
        TryRun { over: self.over, step: self.step, combine, between: self.between }
    }

    /// See [`Run::par_reduce`](crate::Run::par_reduce).
    #[inline]
    pub fn par_reduce<G: Fn(R, R) -> R + Sync>(self, combine: G) -> TryRun<'a, S, F, SharedCombiner<G>, B> {
        TryRun { over: self.over, step: self.step, combine: SharedCombiner(combine), between: self.between }
    }

    /// See [`Run::between`](crate::Run::between). It is not called after a phase that fails.
    #[inline]
    pub fn between<G, T>(self, completion: G) -> TryRun<'a, S, F, C, G>
    where
        G: FnMut(&mut S, R) -> ControlFlow<T>,
    {
        TryRun { over: self.over, step: self.step, combine: self.combine, between: completion }
    }

    /// See [`Run::par_between`](crate::Run::par_between). It is not called after a phase that fails.
    #[inline]
    pub fn par_between<G, T: Send>(self, completion: G) -> TryRun<'a, S, F, C, SentCompletion<G>>
    where
        S: Send,
        G: FnMut(&mut S, R) -> ControlFlow<T> + Send,
    {
        TryRun {
            over: self.over,
            step: self.step,
            combine: self.combine,
            between: SentCompletion(completion),
        }
    }

    /// Runs at most `phases` phases.
    ///
    /// # Errors
    /// That of the lowest tile that fails, in the first phase in which one does. Higher tiles may not have run.
    #[inline]
    pub fn run_phases<BreakValue>(self, phases: usize) -> Result<Outcome<BreakValue>, E>
    where
        C: Reduction<R>,
        B: Completion<S, R, BreakValue>,
    {
        let Self { over: Over { options, state }, step, combine, between } = self;
        let outcome =
            options.run_over(&mut HeldBack(state), step, Fallible(combine), Fallible(between), phases);
        Ok(Outcome { phases: outcome.phases, ending: outcome.ending, value: outcome.value.transpose()? })
    }
}

/// A state that does not advance by itself, as the phase may have failed.
struct HeldBack<'s, S: ?Sized>(&'s mut S);

impl<S: State + ?Sized> State for HeldBack<'_, S> {
    type Shared = S::Shared;
    type Item = S::Item;

    #[inline]
    fn lend(&mut self) -> (&S::Shared, &mut [S::Item]) {
        self.0.lend()
    }

    #[inline]
    fn is_send(&self, sealed: Sealed) -> bool {
        self.0.is_send(sealed)
    }
}

/// A reduction or a completion function, for tiles that can fail. A run must have both, so that it ends at an error.
struct Fallible<C>(C);

#[diagnostic::do_not_recommend]
impl<R, E: Send, C: Reduction<R>> Reduction<Result<R, E>> for Fallible<C> {
    type Reducer = UntilError<C::Reducer, E>;
    const IS_FOR_ANY_THREAD: bool = C::IS_FOR_ANY_THREAD;

    #[inline]
    fn into_reducer(self) -> Self::Reducer {
        UntilError::new(self.0.into_reducer())
    }
}

impl<S, R, E: Send, T, B> Completion<HeldBack<'_, S>, Result<R, E>, Result<T, E>> for Fallible<B>
where
    S: State + ?Sized,
    B: Completion<S, R, T>,
{
    #[inline]
    fn is_for_any_thread(state_is_send: bool) -> bool {
        B::is_for_any_thread(state_is_send)
    }

    #[inline]
    fn complete(
        &mut self,
        HeldBack(state): &mut HeldBack<S>,
        result: Result<R, E>,
    ) -> ControlFlow<Result<T, E>, Option<Result<T, E>>> {
        match result {
            Ok(value) => {
                state.advance();
                self.0.complete(state, value).map_break(Ok).map_continue(|last| last.map(Ok))
            }
            Err(error) => Break(Err(error)),
        }
    }
}

impl<S: ?Sized, F, C, B> fmt::Debug for TryRun<'_, S, F, C, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TryRun").field("options", &self.over.options).finish_non_exhaustive()
    }
}
