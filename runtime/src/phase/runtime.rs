//! The entry point: a pool with its plan and settings, and the runtime that a process shares.

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::few_tiles::FewTiles;
use super::team::TeamBarrier;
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
pub struct Runtime {
    inner: Arc<RuntimeInner>,
}

struct RuntimeInner {
    pool: Pool,
    resolved: Resolved,
    spare_team_barrier: Mutex<Option<TeamBarrier>>,
    few_tiles: FewTiles,
}

impl Drop for RuntimeInner {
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
        let inner =
            RuntimeInner { pool, resolved, spare_team_barrier: Mutex::default(), few_tiles: FewTiles::new() };
        Ok(Runtime { inner: Arc::new(inner) })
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
        self.inner.pool.workers()
    }

    /// The workers' CPUs, and the tree over them.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::global();
    /// assert_eq!(runtime.plan().workers(), runtime.workers());
    /// ```
    pub fn plan(&self) -> &Plan {
        &self.inner.resolved.plan
    }

    /// The machine that the plan is for.
    pub fn topology(&self) -> &Topology {
        &self.inner.resolved.topology
    }

    /// Every setting, and where it came from.
    ///
    /// ```
    /// for setting in phasetree::Runtime::global().settings() {
    ///     println!("{setting:?}");
    /// }
    /// ```
    pub fn settings(&self) -> &[Setting] {
        &self.inner.resolved.settings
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
        &self.inner.resolved.warnings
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
        let meter = self.inner.pool.meter().filter(|_| self.inner.resolved.statistics)?;
        Some(Statistics::read(meter, self.inner.few_tiles.warnings()))
    }

    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        &self.inner.pool
    }

    pub(super) fn spare_team_barrier(&self) -> &Mutex<Option<TeamBarrier>> {
        &self.inner.spare_team_barrier
    }

    pub(super) fn few_tiles(&self) -> &FewTiles {
        &self.inner.few_tiles
    }

    pub(crate) fn resolved(&self) -> &Resolved {
        &self.inner.resolved
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("workers", &self.workers()).finish_non_exhaustive()
    }
}
