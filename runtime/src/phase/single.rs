//! Single phases, each with its own borrows.

use super::reduce::{NoResults, OnCaller, OnWorkers, Reducer, UntilError};
use super::split::Parts;
use super::{Cut, Phases, Split, Tile, each_result, each_tile};
use crate::sync::{note_read, note_write};

impl Phases<'_> {
    /// See [`Runtime::phase`](crate::Runtime::phase).
    #[inline]
    #[track_caller]
    pub fn phase<D: Split>(self, data: D, step: impl Fn(Tile, D::Part) + Sync) {
        let cut = self.cut(data.item_count());
        let start = self.start_if_few(cut.count);
        self.phase_over(cut, data, step);
        self.end_if_few(start, cut.count, 1);
    }

    /// See [`Runtime::phase_reduce`](crate::Runtime::phase_reduce).
    #[inline]
    #[track_caller]
    pub fn phase_reduce<D: Split, R: Send>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        self.reduce_over(data, step, OnCaller::new(combine))
    }

    /// See [`Runtime::phase_par_reduce`](crate::Runtime::phase_par_reduce).
    #[inline]
    #[track_caller]
    pub fn phase_par_reduce<D: Split, R: Send>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        combine: impl Fn(R, R) -> R + Sync,
    ) -> R {
        self.reduce_over(data, step, OnWorkers::new(combine))
    }

    /// See [`Runtime::try_phase`](crate::Runtime::try_phase).
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    #[track_caller]
    pub fn try_phase<D: Split, E: Send>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        self.reduce_over(data, step, UntilError::new(NoResults::default()))
    }

    /// See [`Runtime::try_phase_reduce`](crate::Runtime::try_phase_reduce).
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    #[track_caller]
    pub fn try_phase_reduce<D: Split, R: Send, E: Send>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> Result<R, E> + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> Result<R, E> {
        self.reduce_over(data, step, UntilError::new(OnCaller::new(combine)))
    }

    /// See [`Runtime::try_phase_par_reduce`](crate::Runtime::try_phase_par_reduce).
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    #[track_caller]
    pub fn try_phase_par_reduce<D: Split, R: Send, E: Send>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> Result<R, E> + Sync,
        combine: impl Fn(R, R) -> R + Sync,
    ) -> Result<R, E> {
        self.reduce_over(data, step, UntilError::new(OnWorkers::new(combine)))
    }

    /// `reducer` was made by this thread.
    #[inline]
    #[track_caller]
    fn reduce_over<D: Split, R>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        reducer: impl Reducer<R>,
    ) -> R {
        let cut = self.cut(data.item_count());
        // One value, so that a worker fetches as few cache lines as can be.
        let mut owned = (Parts::new(data, cut), step, self.name, reducer);
        owned.3.resize(cut.count, self.runtime.workers());
        let frame = &owned;
        let job = move |batch| {
            let (parts, step, name, reducer) = frame;
            // SAFETY: the tile is of the same cut as the parts, and runs once.
            let run_tile = |tile: Tile| step(tile, unsafe { parts.take(tile.index(), tile.range()) });
            // SAFETY: `run_reduced` calls the job once with each batch of the open wave.
            unsafe { each_result(name, 0, cut, batch, reducer, run_tile) };
        };
        let start = self.start_if_few(cut.count);
        // SAFETY: the job passes its batches to this reducer, which was sized for the cut above.
        let result = unsafe { self.run_reduced(0, cut, &frame.3, job) };
        self.end_if_few(start, cut.count, 1);
        // SAFETY: the reducer's one phase has ended.
        unsafe { owned.3.close() };
        result
    }

    #[inline]
    pub(crate) fn phase_over<D: Split>(self, cut: Cut, data: D, step: impl Fn(Tile, D::Part) + Sync) {
        // One value, so that a worker fetches as few cache lines as can be.
        let frame = &(Parts::new(data, cut), step, self.name);
        note_write(frame);
        self.run(0, cut, move |batch| {
            note_read(frame);
            let (parts, step, name) = frame;
            each_tile(name, 0, cut, batch, |tile| {
                // SAFETY: the tile is of the same cut, and runs once.
                step(tile, unsafe { parts.take(tile.index(), tile.range()) })
            });
        });
    }
}
