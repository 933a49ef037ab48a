//! One stage of a phase: its step, and the fields that it writes.

use std::any::type_name_of_val;
use std::convert::Infallible;

use super::fields::{Fields, Views};
use super::tuples::{Member, StageViews};
use crate::Tile;

/// The error of a step in a run that can fail. Users cannot name it.
#[derive(Debug)]
pub struct StepError<E>(pub(super) E);

/// What a step returns, in a run whose tiles give an `R` or fail with an `E`.
pub(super) trait Returned<R, E> {
    fn into_result(self) -> Result<R, E>;
}

impl<R> Returned<R, Infallible> for R {
    #[inline]
    fn into_result(self) -> Result<R, Infallible> {
        Ok(self)
    }
}

impl<R, E> Returned<R, StepError<E>> for Result<R, E> {
    #[inline]
    fn into_result(self) -> Result<R, StepError<E>> {
        self.map_err(StepError)
    }
}

/// Makes a tile's views and calls the user's step. Only [`Stage::run`] calls it, and passes on its arguments.
type BoxedStep<'a, L, R, E> = Box<dyn Fn(&L, Tile, u8) -> Result<R, E> + Sync + 'a>;

pub(super) struct Stage<'a, S: Fields + ?Sized, R, E> {
    step: BoxedStep<'a, S::Lent, R, E>,
    /// The name of the step's type.
    pub(super) name: &'static str,
    /// A bit for each member that it writes.
    pub(super) writes: u8,
    /// Swaps the buffers of those members.
    pub(super) swap: fn(&mut S),
}

impl<'a, S: Fields + ?Sized, R, E> Stage<'a, S, R, E> {
    /// A stage that writes every field.
    pub(super) fn of_all<X: Returned<R, E>>(
        step: impl for<'t> Fn(Tile, <S as Views<'t>>::Previous, <S as Views<'t>>::Part) -> X + Sync + 'a,
    ) -> Self {
        let name = type_name_of_val(&step);
        let step = Box::new(move |lent: &S::Lent, tile: Tile, swapped: u8| {
            // SAFETY: by the conditions of `run`, nothing else uses this tile's items or writes within its reach.
            let (previous, part) = unsafe { S::write(lent, &tile, swapped) };
            step(tile, previous, part).into_result()
        });
        Self { step, name, writes: u8::MAX, swap: S::swap }
    }

    /// A stage that writes member `I` of a tuple.
    pub(super) fn of_member<const I: usize, X: Returned<R, E>>(
        step: impl for<'t> Fn(Tile, <S as StageViews<'t, I>>::Reads, <S as StageViews<'t, I>>::Part) -> X
        + Sync
        + 'a,
    ) -> Self
    where
        S: Member<I>,
    {
        let name = type_name_of_val(&step);
        let step = Box::new(move |lent: &S::Lent, tile: Tile, swapped: u8| {
            // SAFETY: by the conditions of `run`, nothing else uses this tile's items or writes within its reach.
            let (reads, part) = unsafe { S::write_member(lent, &tile, swapped) };
            step(tile, reads, part).into_result()
        });
        Self { step, name, writes: 1 << I, swap: S::swap_member }
    }

    /// Calls the step. `swapped` has a bit for each member whose buffers are swapped.
    ///
    /// # Safety
    /// The state has not been used since it gave `lent`, and `tile` is within its items and fits its geometry. Any
    /// other call that runs meanwhile within the tile's reach is for other items, and has this stage and `swapped`.
    #[inline]
    pub(super) unsafe fn run(&self, lent: &S::Lent, tile: Tile, swapped: u8) -> Result<R, E> {
        (self.step)(lent, tile, swapped)
    }
}
