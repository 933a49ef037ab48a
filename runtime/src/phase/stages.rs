//! What follows the step in a run: its reduction and its completion function, or the lack of either.
//!
//! These are public only because [`Run`](super::Run)'s signatures name them. Users can name none of them.

use std::ops::ControlFlow::{self, Break, Continue};

use super::reduce::{NoResults, OnCaller, OnWorkers, Reducer};

/// A run's way to combine the results `R` of two tiles.
#[diagnostic::on_unimplemented(
    message = "the step returns `{R}`, but the run has no reduction",
    label = "add `.reduce(|a, b| ...)` before this, or let the step return `()`",
    note = "for a step that returns a `Result`, use `try_step` in place of `step`"
)]
pub trait Reduction<R> {
    /// What collects the results.
    type Reducer: Reducer<R>;

    /// Whether any thread may collect from the reducer, and each phase is one wave. Unsafe code relies on it.
    const IS_FOR_ANY_THREAD: bool = false;

    /// A reducer that has no tiles yet.
    fn into_reducer(self) -> Self::Reducer;
}

/// The reduction of a run that has none.
#[derive(Debug)]
pub struct Unreduced;

#[diagnostic::do_not_recommend]
impl Reduction<()> for Unreduced {
    type Reducer = NoResults;
    const IS_FOR_ANY_THREAD: bool = true;

    #[inline]
    fn into_reducer(self) -> NoResults {
        NoResults::default()
    }
}

#[diagnostic::do_not_recommend]
impl<R: Send, F: FnMut(R, R) -> R> Reduction<R> for F {
    type Reducer = OnCaller<R, F>;

    #[inline]
    fn into_reducer(self) -> Self::Reducer {
        OnCaller::new(self)
    }
}

/// A combiner that any thread may call.
#[derive(Debug)]
pub struct SharedCombiner<F>(pub(super) F);

#[diagnostic::do_not_recommend]
impl<R: Send, F: Fn(R, R) -> R + Sync> Reduction<R> for SharedCombiner<F> {
    type Reducer = OnWorkers<R, F>;
    const IS_FOR_ANY_THREAD: bool = true;

    #[inline]
    fn into_reducer(self) -> Self::Reducer {
        OnWorkers::new(self.0)
    }
}

/// What a run does between its phases, with the state `S` and the phase's result `R`.
pub trait Completion<S: ?Sized, R, T> {
    /// `Break` ends the run. Either kind of value becomes the outcome's.
    fn complete(&mut self, state: &mut S, result: R) -> ControlFlow<T, Option<T>>;

    /// Whether this, the state and `T` may all be sent to another thread, if `R` may. Unsafe code relies on it.
    #[inline]
    fn is_for_any_thread(_state_is_send: bool) -> bool {
        false
    }
}

/// The completion function of a run that has none. It keeps the last phase's result.
#[derive(Debug)]
pub struct Unattended;

impl<S: ?Sized, R> Completion<S, R, R> for Unattended {
    #[inline]
    fn is_for_any_thread(state_is_send: bool) -> bool {
        state_is_send
    }

    #[inline]
    fn complete(&mut self, _: &mut S, result: R) -> ControlFlow<R, Option<R>> {
        Continue(Some(result))
    }
}

impl<S: ?Sized, R, T, F: FnMut(&mut S, R) -> ControlFlow<T>> Completion<S, R, T> for F {
    #[inline]
    fn complete(&mut self, state: &mut S, result: R) -> ControlFlow<T, Option<T>> {
        match self(state, result) {
            Break(value) => Break(value),
            Continue(()) => Continue(None),
        }
    }
}

/// A completion function that any thread may run.
#[derive(Debug)]
pub struct SentCompletion<F>(pub(super) F);

impl<S: ?Sized + Send, R, T: Send, F> Completion<S, R, T> for SentCompletion<F>
where
    F: FnMut(&mut S, R) -> ControlFlow<T> + Send,
{
    #[inline]
    fn complete(&mut self, state: &mut S, result: R) -> ControlFlow<T, Option<T>> {
        self.0.complete(state, result)
    }

    #[inline]
    fn is_for_any_thread(_state_is_send: bool) -> bool {
        true
    }
}
