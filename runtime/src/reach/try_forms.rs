//! Runs over fields whose steps can fail.

use super::fields::{Fields, Views};
use super::run::{Combiner, StencilRun, Writes};
use super::stage::{Stage, StepError};
use super::stencil::Stencil;
use super::tuples::{Member, StageViews};
use crate::phase::stages::{Completion, Unattended, Unreduced};
use crate::{Outcome, Tile};

impl<'a, S: Fields + ?Sized> Stencil<'a, S> {
    /// As [`step`](Self::step), for a step that can fail. `run_phases` then returns a `Result`, and the reduction and
    /// the completion function get the step's values without the `Ok`.
    ///
    /// The error is that of the earliest phase and stage that fails, and there of the lowest tile. If the step
    /// returns the error of its first bad item, it is the error of a serial loop, whatever the tiles and the
    /// schedule. No step is given values that depend on a tile that has failed.
    ///
    /// Tiles further away may already have run later phases. So after an error, as after a panic, the items are
    /// valid values of different phases. Only a run without a reach leaves a double buffer at its last whole stage.
    ///
    /// ```
    /// let mut cells = phasetree::DoubleBuffer::new(vec![1_u8; 1000]);
    /// let result = phasetree::Runtime::global()
    ///     .over(&mut cells)
    ///     .reach(1)
    ///     .try_step(|tile, previous, next| -> Result<(), String> {
    ///         for (i, cell) in tile.range().zip(next) {
    ///             let overflow = || format!("cell {i} overflows in phase {}", tile.phase());
    ///             *cell = previous[i].checked_add(previous[i.saturating_sub(1)]).ok_or_else(overflow)?;
    ///         }
    ///         Ok(())
    ///     })
    ///     .run_phases(usize::MAX);
    /// assert_eq!(result.unwrap_err(), "cell 0 overflows in phase 7");
    /// ```
    pub fn try_step<R, E>(
        self,
        step: impl for<'t> Fn(Tile, <S as Views<'t>>::Previous, <S as Views<'t>>::Part) -> Result<R, E>
        + Sync
        + 'a,
    ) -> StencilRun<'a, S, R, Unreduced, Unattended, StepError<E>> {
        self.start(Stage::of_all(step))
    }

    /// As [`stage`](Self::stage), for a run that can fail. [`try_step`](Self::try_step) says which error it returns.
    ///
    /// ```
    /// use phasetree::{Runtime, Writes};
    ///
    /// let mut fields = (vec![0_u8; 100], vec![0_u8; 100]);
    /// let result = Runtime::global()
    ///     .over(&mut fields)
    ///     .reach(0)
    ///     .try_stage(Writes::<0>, |tile, _, _| if tile.phase() < 5 { Ok(()) } else { Err("first") })
    ///     .try_stage(Writes::<1>, |tile, _, _| if tile.phase() < 4 { Ok(()) } else { Err("second") })
    ///     .run_phases(10);
    /// assert_eq!(result, Err("second"));
    /// ```
    pub fn try_stage<const I: usize, R, E>(
        self,
        _: Writes<I>,
        step: impl for<'t> Fn(
            Tile,
            <S as StageViews<'t, I>>::Reads,
            <S as StageViews<'t, I>>::Part,
        ) -> Result<R, E>
        + Sync
        + 'a,
    ) -> StencilRun<'a, S, R, Unreduced, Unattended, StepError<E>>
    where
        S: Member<I>,
    {
        self.start(Stage::of_member(step))
    }
}

/// # A run that can fail
impl<'a, S: Fields + ?Sized, R, C, B, E> StencilRun<'a, S, R, C, B, StepError<E>> {
    /// Adds a stage to each phase, after those so far. [`Stencil::try_stage`] has an example.
    pub fn try_stage<const I: usize>(
        self,
        _: Writes<I>,
        step: impl for<'t> Fn(
            Tile,
            <S as StageViews<'t, I>>::Reads,
            <S as StageViews<'t, I>>::Part,
        ) -> Result<R, E>
        + Sync
        + 'a,
    ) -> Self
    where
        S: Member<I>,
    {
        self.then(Stage::of_member(step))
    }

    /// Runs at most `phases` phases. It looks for an error as often as [any run](Self::run_phases) looks at the flag
    /// that cancels it, and panics for the same reasons.
    ///
    /// # Errors
    /// That of the lowest tile in the earliest phase and stage. [`Stencil::try_step`] says what is left.
    #[track_caller]
    pub fn run_phases<BreakValue>(self, phases: usize) -> Result<Outcome<BreakValue>, E>
    where
        R: Send,
        E: Send,
        C: Combiner<R>,
        B: Completion<S, R, BreakValue>,
    {
        self.run(phases).map_err(|StepError(error)| error)
    }
}
