//! Runs of many phases with one step.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};

use super::stages::{Completion, Reduction, SentCompletion, SharedCombiner, Unattended, Unreduced};
use super::{Cut, Ending, Outcome, Phases, State, Tile, each_tile, is_traced};
use crate::pool::Batch;
use crate::sync::CachePadded;

impl<'a> Phases<'a> {
    /// See [`Runtime::run_phases`](crate::Runtime::run_phases).
    #[inline]
    pub fn run_phases(self, phases: usize, step: impl Fn(Tile) + Sync) -> Outcome {
        let cut = Cut::one_each(self.runtime.workers());
        // On lines of its own, it stays in the workers' caches while the caller writes to its stack.
        let fixed = &CachePadded::new((step, self.name, cut));
        let job = |phase| move |batch| each_tile(fixed.1, phase, fixed.2, batch, &fixed.0);
        self.repeat_in_series(phases, |first, most| {
            let next = move |ended| (!self.is_cancelled()).then(|| job(first + ended));
            (self.run_series(first, cut.count, cut.count, most, job(first), next), Continue(()))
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
        self.repeat_in_series(phases, |first, _| (1, phase(first)))
    }

    /// As [`repeat`](Self::repeat). `series` is given the number of its first phase and the most that it may run,
    /// and tells how many it did.
    #[inline]
    pub(super) fn repeat_in_series<T>(
        &self,
        phases: usize,
        mut series: impl FnMut(usize, usize) -> (usize, ControlFlow<T>),
    ) -> Outcome<T> {
        let _span = self.run_span(phases);
        let mut finished = 0;
        while finished < phases {
            if self.is_cancelled() {
                return Outcome { phases: finished, ending: Ending::Cancelled, value: None };
            }
            let (count, flow) = series(finished, phases - finished);
            finished += count;
            if let Break(value) = flow {
                return Outcome { phases: finished, ending: Ending::Stopped, value: Some(value) };
            }
        }
        Outcome { phases, ending: Ending::Finished, value: None }
    }

    /// See [`Pool::run_series`](crate::pool::Pool::run_series). While phases are traced, it runs only one.
    #[inline]
    pub(super) fn run_series<J: Fn(Batch) + Copy + Sync>(
        &self,
        phase: usize,
        units: usize,
        items: usize,
        most: usize,
        job: J,
        next: impl FnMut(usize) -> Option<J> + Send,
    ) -> usize {
        if is_traced() {
            self.run_units(phase, units, items, job);
            return 1;
        }
        self.runtime.pool().run_series(self.label(phase, items), units, most, job, next)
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
    ///
    /// ```
    /// let mut cells = vec![1; 100];
    /// let run = phasetree::Runtime::global().over(&mut cells).step(|_, (), cells| cells.iter_mut().for_each(|x| *x *= 2));
    /// run.run_phases(3);
    /// assert_eq!(cells, [8; 100]);
    /// ```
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
    over: Over<'a, S>,
    step: F,
    combine: C,
    between: B,
}

impl<'a, S: State + ?Sized, F, R: Send, C, B> Run<'a, S, F, C, B>
where
    F: Fn(Tile, &S::Shared, &mut [S::Item]) -> R + Sync,
{
    /// Sets how the tiles' results become the phase's, as in [`phase_reduce`](crate::Runtime::phase_reduce).
    ///
    /// ```
    /// let mut cells = vec![1; 100];
    /// let run = phasetree::Runtime::global().over(&mut cells).step(|_, (), cells| cells.iter().sum::<u32>());
    /// assert_eq!(run.reduce(|a, b| a + b).run_phases(1).value(), Some(&100));
    /// ```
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
    ///
    /// ```
    /// use std::ops::ControlFlow::Continue;
    ///
    /// let (mut cells, mut history) = (vec![0; 100], Vec::new());
    /// phasetree::Runtime::global()
    ///     .over(&mut cells)
    ///     .step(|_, (), cells| cells.iter_mut().for_each(|cell| *cell += 1))
    ///     .between(|cells, ()| {
    ///         history.push(cells[99]);
    ///         Continue::<()>(())
    ///     })
    ///     .run_phases(3);
    /// assert_eq!(history, [1, 2, 3]);
    /// ```
    #[inline]
    pub fn between<G, T>(self, completion: G) -> Run<'a, S, F, C, G>
    where
        G: FnMut(&mut S, R) -> ControlFlow<T>,
    {
        Run { over: self.over, step: self.step, combine: self.combine, between: completion }
    }

    /// As [`between`](Self::between), but whichever worker finishes a phase last may run it and start the next.
    ///
    /// That saves a trip to the calling thread and back, unless the run has a [`reduce`](Self::reduce), which needs
    /// that thread. Treat the function as a step: a call of the runtime inside it may run on one thread.
    ///
    /// ```
    /// use std::ops::ControlFlow::{Break, Continue};
    ///
    /// let mut cells = vec![1.0; 1000];
    /// let outcome = phasetree::Runtime::new()?
    ///     .over(&mut cells)
    ///     .step(|_, (), cells| {
    ///         cells.iter_mut().for_each(|cell| *cell *= 0.5);
    ///         cells.iter().sum::<f64>()
    ///     })
    ///     .par_reduce(|a, b| a + b)
    ///     .par_between(|_, sum| if sum < 1.0 { Break(sum) } else { Continue(()) })
    ///     .run_phases(100);
    /// assert_eq!(outcome.phases(), 10);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    pub fn par_between<G, T: Send>(self, completion: G) -> Run<'a, S, F, C, SentCompletion<G>>
    where
        S: Send,
        G: FnMut(&mut S, R) -> ControlFlow<T> + Send,
    {
        Run { over: self.over, step: self.step, combine: self.combine, between: SentCompletion(completion) }
    }

    /// Runs at most `phases` phases.
    ///
    /// `BreakValue` is what the completion function stops with. If it never does, nothing tells the compiler that
    /// type, so end it with `Continue::<()>(())`, or write `run_phases::<()>`.
    #[inline]
    pub fn run_phases<BreakValue>(self, phases: usize) -> Outcome<BreakValue>
    where
        C: Reduction<R>,
        B: Completion<S, R, BreakValue>,
    {
        self.over.options.run_over(self.over.state, self.step, self.combine, self.between, phases)
    }
}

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
