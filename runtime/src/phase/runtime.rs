//! The entry point: a pool with its plan, and every way to run phases on it.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::few_tiles::FewTiles;
use super::team::TeamBarrier;
use super::{Outcome, Over, Phases, Split, Tile, Worker};
use crate::plan::Plan;
use crate::pool::Pool;
use crate::settings::{Resolved, Setting};
use crate::sync::affinity::Confined;
use crate::topology::Topology;
use crate::{Builder, Error, Statistics};

/// A persistent pool of workers that runs phases. The calling thread is worker 0.
///
/// Every way of running a phase returns when all its tiles are done, so steps may borrow from the stack.
///
/// - Any worker may run any tile, one after another, so **tiles of a phase must not wait for each other**.
///   [`team`](Self::team) is for code that does.
/// - A panic in a step is resumed on the calling thread once no tile is running. Some tiles may not have run. The
///   runtime stays usable.
/// - A call from inside a step runs on that thread alone, as does one in a forked child. Concurrent
///   callers take turns, and one that finds the workers busy starts on its phase alone. The results are the same.
///
/// A clone is another handle to the same workers, and costs what cloning an [`Arc`] does. They end when the last
/// handle is dropped.
///
/// ```
/// use phasetree::Runtime;
///
/// struct Solver {
///     runtime: Runtime,
///     cells: Vec<f64>,
/// }
///
/// let runtime = Runtime::new()?;
/// let mut solver = Solver { runtime: runtime.clone(), cells: vec![0.0; 1000] };
/// solver.runtime.phase(&mut solver.cells, |_, cells| cells.fill(1.0));
/// assert_eq!(solver.cells[999], 1.0);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Clone)]
pub struct Runtime(Arc<Shared>);

struct Shared {
    pool: Pool,
    resolved: Resolved,
    spare_team_barrier: Mutex<Option<TeamBarrier>>,
    few_tiles: FewTiles,
}

impl Drop for Shared {
    fn drop(&mut self) {
        super::reduce::free_spare_buffers();
    }
}

static GLOBAL: OnceLock<Runtime> = OnceLock::new();

impl Builder {
    /// Starts the workers.
    ///
    /// ```
    /// let runtime = phasetree::Builder::default().threads(2).build()?;
    /// assert_eq!(runtime.workers(), 2);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a setting cannot be used, or the system refuses a thread.
    pub fn build(self) -> Result<Runtime, Error> {
        let mut resolved = self.resolve()?;
        let (pool, refused) = Pool::start(&resolved)?;
        if !refused.is_empty() {
            let warning = format!("the system refused to pin workers {refused:?}; they run unpinned");
            tracing::warn!(target: "phasetree", "{warning}");
            resolved.warnings.push(warning);
        }
        Ok(Runtime(Arc::new(Shared {
            pool,
            resolved,
            spare_team_barrier: Mutex::default(),
            few_tiles: FewTiles::new(),
        })))
    }
}

impl Runtime {
    /// A runtime with the default settings: a worker for each CPU that the process may use. Make one and keep it, or
    /// use the [`global`](Self::global) one.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::new()?;
    /// assert_eq!(runtime.sum(0..101, |i| i), 5050);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Builder::build`].
    pub fn new() -> Result<Self, Error> {
        Self::builder().build()
    }

    /// The runtime that the whole process shares. Use it in a library, so that a program has one set of workers.
    ///
    /// The first call builds it with the default settings, unless [`set_global`](Self::set_global) came first. Its
    /// workers sleep when there is no work, and last as long as the process.
    ///
    /// ```
    /// fn double(values: &mut [f64]) {
    ///     phasetree::Runtime::global().phase(values, |_, part| part.iter_mut().for_each(|x| *x *= 2.0));
    /// }
    ///
    /// let mut values = [1.0, 2.0];
    /// double(&mut values);
    /// assert_eq!(values, [2.0, 4.0]);
    /// ```
    ///
    /// # Panics
    /// If [`try_global`](Self::try_global) fails, as when a `PHASETREE_*` variable has a bad value.
    #[inline]
    pub fn global() -> &'static Self {
        Self::try_global().unwrap_or_else(|error| panic!("cannot start phasetree's global runtime: {error}"))
    }

    /// As [`global`](Self::global), without the panic.
    ///
    /// ```
    /// assert!(phasetree::Runtime::try_global()?.workers() >= 1);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If it has to be built and [`new`](Self::new) fails. The next call tries again.
    #[inline]
    pub fn try_global() -> Result<&'static Self, Error> {
        GLOBAL.get().map_or_else(Self::build_global, Ok)
    }

    #[cold]
    fn build_global() -> Result<&'static Self, Error> {
        static BUILDING: Mutex<()> = Mutex::new(());
        let _one_at_a_time = BUILDING.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(runtime) = GLOBAL.get() {
            return Ok(runtime);
        }
        // The first user may be a pinned thread, such as a worker in a step, but the runtime is for the process.
        let _on_all_cpus = Confined::to_process();
        let runtime = Self::new()?;
        Ok(GLOBAL.get_or_init(|| runtime))
    }

    /// Makes `runtime` the one that [`global`](Self::global) returns.
    ///
    /// ```
    /// use phasetree::Runtime;
    ///
    /// Runtime::set_global(Runtime::builder().threads(3).build()?).expect("nothing has used it yet");
    /// assert_eq!(Runtime::global().workers(), 3);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// Gives `runtime` back if there is a global runtime already.
    pub fn set_global(runtime: Self) -> Result<(), Self> {
        GLOBAL.set(runtime)
    }

    /// The settings for a runtime.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::builder().threads(3).fan_out(2).build()?;
    /// assert_eq!(runtime.workers(), 3);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The number of workers, the calling thread included.
    #[inline]
    pub fn workers(&self) -> usize {
        self.0.pool.workers()
    }

    /// The workers' CPUs, and the tree over them.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::global();
    /// assert_eq!(runtime.plan().workers(), runtime.workers());
    /// ```
    pub fn plan(&self) -> &Plan {
        &self.0.resolved.plan
    }

    /// The machine that the plan is for.
    pub fn topology(&self) -> &Topology {
        &self.0.resolved.topology
    }

    /// Every setting, and where it came from.
    ///
    /// ```
    /// for setting in phasetree::Runtime::global().settings() {
    ///     println!("{setting:?}");
    /// }
    /// ```
    pub fn settings(&self) -> &[Setting] {
        &self.0.resolved.settings
    }

    /// What went differently than asked when the runtime was built, such as a refused pin. Each is also a
    /// `tracing` warning.
    ///
    /// ```
    /// for warning in phasetree::Runtime::global().warnings() {
    ///     eprintln!("warning: {warning}");
    /// }
    /// ```
    pub fn warnings(&self) -> &[String] {
        &self.0.resolved.warnings
    }

    /// Where the time has gone so far, if [`Builder::statistics`] was on.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::builder().statistics(true).build()?;
    /// runtime.run_phases(100, |_| {});
    /// assert_eq!(runtime.statistics().unwrap().phases(), 100);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn statistics(&self) -> Option<Statistics> {
        let meter = self.0.pool.meter().filter(|_| self.0.resolved.statistics)?;
        Some(Statistics::read(meter, self.0.few_tiles.warnings()))
    }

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

    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        &self.0.pool
    }

    pub(super) fn spare_team_barrier(&self) -> &Mutex<Option<TeamBarrier>> {
        &self.0.spare_team_barrier
    }

    pub(super) fn few_tiles(&self) -> &FewTiles {
        &self.0.few_tiles
    }

    pub(crate) fn resolved(&self) -> &Resolved {
        &self.0.resolved
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("workers", &self.workers()).finish_non_exhaustive()
    }
}
