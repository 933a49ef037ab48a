//! What follows the step in a run: its reduction and its completion function, or the lack of either.
//!
//! These are public only because [`Run`](super::Run)'s signatures name them. Users can name none of them.

use std::ops::ControlFlow::{self, Break, Continue};

/// A run's way to combine the results `R` of two tiles.
#[diagnostic::on_unimplemented(
    message = "the step returns `{R}`, but the run has no reduction",
    label = "add `.reduce(|a, b| ...)` before this, or let the step return `()`"
)]
pub trait Reduction<R> {
    /// Whether there is nothing to combine, so that the tiles' results need not be read.
    const IDLE: bool = false;

    /// The result of two neighbouring runs of tiles.
    fn combine(&mut self, left: R, right: R) -> R;
}

/// The reduction of a run that has none.
#[derive(Debug)]
pub struct Unreduced;

#[diagnostic::do_not_recommend]
impl Reduction<()> for Unreduced {
    const IDLE: bool = true;

    #[inline]
    fn combine(&mut self, (): (), (): ()) {}
}

#[diagnostic::do_not_recommend]
impl<R, F: FnMut(R, R) -> R> Reduction<R> for F {
    #[inline]
    fn combine(&mut self, left: R, right: R) -> R {
        self(left, right)
    }
}

/// What a run does between its phases, with the state `S` and the phase's result `R`.
pub trait Completion<S: ?Sized, R, T> {
    /// `Break` ends the run. Either kind of value becomes the outcome's.
    fn complete(&mut self, state: &mut S, result: R) -> ControlFlow<T, Option<T>>;
}

/// The completion function of a run that has none. It keeps the last phase's result.
#[derive(Debug)]
pub struct Unattended;

impl<S: ?Sized, R> Completion<S, R, R> for Unattended {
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
