//! Phases, runs and teams, and their options, as methods of [`Runtime`], with their documentation.

use std::sync::atomic::AtomicBool;

use super::{Outcome, Over, Phases, Runtime, Split, Tile, Worker};
use crate::Error;

/// # Phases, runs and teams
impl Runtime {
    /// Runs `phases` phases with one tile for each worker. Each phase sees all that the earlier ones wrote.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    ///
    /// let runtime = phasetree::Runtime::new()?;
    /// let calls = AtomicUsize::new(0);
    /// runtime.run_phases(100, |tile| {
    ///     assert_eq!(calls.fetch_add(1, Relaxed) / tile.count(), tile.phase());
    /// });
    /// assert_eq!(calls.into_inner(), 100 * runtime.workers());
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    pub fn run_phases(&self, phases: usize, step: impl Fn(Tile) + Sync) -> Outcome {
        Phases::new(self).run_phases(phases, step)
    }

    /// Starts to describe a run over `state`: a step, and perhaps a reduction and a completion function.
    ///
    /// The state is a [`State`](crate::State), or fields as a [`Stencil`](crate::Stencil) takes them. With
    /// [`reach`](Over::reach), the run needs no barrier.
    ///
    /// ```
    /// use std::ops::ControlFlow::{Break, Continue};
    /// use phasetree::{DoubleBuffer, Ending, Runtime};
    ///
    /// // Each cell takes its left neighbour's value, until nothing changes.
    /// let mut cells = DoubleBuffer::new(vec![1, 0, 0, 0, 0]);
    /// let outcome = Runtime::new()?
    ///     .over(&mut cells)
    ///     .step(|tile, previous, next| {
    ///         tile.range().zip(&mut *next).for_each(|(i, cell)| *cell = previous[i.saturating_sub(1)]);
    ///         *next != previous[tile.range()]
    ///     })
    ///     .reduce(|a, b| a || b)
    ///     .between(|_, changed| if changed { Continue(()) } else { Break(()) })
    ///     .run_phases(100);
    /// assert_eq!((outcome.phases(), outcome.ending()), (5, Ending::Stopped));
    /// assert_eq!(*cells, [1; 5]);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    pub fn over<'a, S: ?Sized>(&'a self, state: &'a mut S) -> Over<'a, S> {
        Phases::new(self).over(state)
    }

    /// Runs one phase that gives each tile its own part of `data`. Empty data makes one empty tile.
    ///
    /// ```
    /// let (mut x, mut v, f) = (vec![0.0; 1000], vec![1.0; 1000], vec![2.0; 1000]);
    /// phasetree::Runtime::new()?.phase((&mut x, &mut v, &f), |_, (x, v, f)| {
    ///     for i in 0..x.len() {
    ///         v[i] += 0.5 * f[i];
    ///         x[i] += 0.5 * v[i];
    ///     }
    /// });
    /// assert_eq!((x[999], v[999]), (1.0, 2.0));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If `data` is a tuple of different lengths.
    #[inline]
    #[track_caller]
    pub fn phase<D: Split>(&self, data: D, step: impl Fn(Tile, D::Part) + Sync) {
        Phases::new(self).phase(data, step);
    }

    /// As [`phase`](Self::phase), and combines the tiles' results.
    ///
    /// The calling thread combines neighbouring tiles, the earlier one first, then neighbouring pairs, and
    /// so on. The result has the same bits at any worker count, and `combine` need not be commutative.
    ///
    /// If the results have a destructor, or take over 1 MiB together, the tiles run in waves of about four a worker
    /// and are combined after each, so that few results are alive at once. For such results
    /// [`phase_par_reduce`](Self::phase_par_reduce) is faster.
    ///
    /// ```
    /// let x = vec![0.5; 1000];
    /// let sum = phasetree::Runtime::new()?.phase_reduce(&x, |_, x| x.iter().sum::<f64>(), |a, b| a + b);
    /// assert_eq!(sum, 500.0);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn phase_reduce<D: Split, R: Send>(
        &self,
        data: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        Phases::new(self).phase_reduce(data, step, combine)
    }

    /// As [`phase_reduce`](Self::phase_reduce), with the same bits, but the workers combine the results as they finish.
    ///
    /// Prefer it on a large machine, and for results that are costly to combine. `combine` counts as part of a step.
    ///
    /// ```
    /// let words = ["to", "be", "or", "not", "to", "be"];
    /// let text = phasetree::Runtime::new()?.phase_par_reduce(&words, |_, words| words.concat(), |a, b| a + &b);
    /// assert_eq!(text, "tobeornottobe");
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn phase_par_reduce<D: Split, R: Send>(
        &self,
        data: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        combine: impl Fn(R, R) -> R + Sync,
    ) -> R {
        Phases::new(self).phase_par_reduce(data, step, combine)
    }

    /// Runs `member` once on each worker, all at the same time, and returns their results in order.
    ///
    /// Members may wait for each other, so a member that loses its CPU delays them all. Where a phase
    /// would run on the caller alone, a team runs on new threads.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    ///
    /// let present = AtomicUsize::new(0);
    /// let seen = phasetree::Runtime::builder().threads(3).build()?.team(|worker| {
    ///     present.fetch_add(1, Relaxed);
    ///     worker.barrier();
    ///     present.load(Relaxed)
    /// })?;
    /// assert_eq!(seen, [3, 3, 3]);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a member returns while others wait at a barrier, or if new threads are needed and refused.
    pub fn team<R: Send>(&self, member: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, Error> {
        Phases::new(self).team(member)
    }

    /// A vector of `item(0)` to `item(len - 1)`, each written by the worker that has it at home in phases over `len` items.
    ///
    /// Linux puts a page on the NUMA node of the thread that first writes it, so each worker's part is then
    /// in its own node's memory. Use the same [`grain`](Self::grain) as those phases. For [`Rows`](crate::Rows),
    /// multiply it by the width.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::new()?;
    /// let mut x = runtime.first_touch(100_000, |i| i as f64)?;
    /// runtime.phase(&mut x, |_, x| x.iter_mut().for_each(|x| *x *= 2.0));
    /// assert_eq!(x[99_999], 199_998.0);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`team`](Self::team), on which it runs.
    pub fn first_touch<T: Send>(
        &self,
        len: usize,
        item: impl Fn(usize) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        Phases::new(self).first_touch(len, item)
    }
}

/// # Options
///
/// Each gives [`Phases`], which has the same loops, phases and runs, and takes further options.
impl Runtime {
    /// Cuts data into tiles of `items` items each; the last may have fewer.
    ///
    /// The default depends on the length alone: up to 16 tiles for 8,192 items or fewer, then 512 items a
    /// tile, and never more than 4,096 tiles. Set a smaller grain for few, costly items on many cores.
    ///
    /// ```
    /// let mut numbers = [0; 5];
    /// phasetree::Runtime::global().grain(2).phase(&mut numbers, |tile, part| part.fill(tile.index()));
    /// assert_eq!(numbers, [0, 0, 1, 1, 2]);
    /// ```
    ///
    /// # Panics
    /// If `items` is 0.
    #[inline]
    #[track_caller]
    pub fn grain(&self, items: usize) -> Phases<'_> {
        Phases::new(self).grain(items)
    }

    /// Cuts data into `count` tiles whose lengths differ by one at most, or a tile an item if there are fewer items.
    ///
    /// It takes the place of a [`grain`](Self::grain).
    ///
    /// ```
    /// let runtime = phasetree::Runtime::new()?;
    /// let lengths = runtime.tiles(4).phase_reduce(0..10, |_, part| part.len().to_string(), |a, b| a + &b);
    /// assert_eq!(lengths, "3322");
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Panics
    /// If `count` is 0.
    #[inline]
    #[track_caller]
    pub fn tiles(&self, count: usize) -> Phases<'_> {
        Phases::new(self).tiles(count)
    }

    /// Names phases and loops in `tracing` spans and in warnings.
    ///
    /// ```
    /// let mut x = vec![1.0; 1000];
    /// phasetree::Runtime::global().named("damping").for_each(&mut x, |x| *x *= 0.5);
    /// assert_eq!(x[999], 0.5);
    /// ```
    #[inline]
    pub fn named(&self, name: &'static str) -> Phases<'_> {
        Phases::new(self).named(name)
    }

    /// Ends a run at the next phase boundary once `flag` is set, from any thread or a signal handler.
    /// A loop, a single phase and a team always run whole.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicBool, Ordering};
    ///
    /// let stop = AtomicBool::new(false);
    /// let outcome = phasetree::Runtime::new()?.cancelled_by(&stop).run_phases(usize::MAX, |tile| {
    ///     stop.fetch_or(tile.phase() == 9, Ordering::Relaxed);
    /// });
    /// assert_eq!((outcome.phases(), outcome.ending()), (10, phasetree::Ending::Cancelled));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    #[inline]
    pub fn cancelled_by<'a>(&'a self, flag: &'a AtomicBool) -> Phases<'a> {
        Phases::new(self).cancelled_by(flag)
    }
}
