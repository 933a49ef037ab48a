//! Phases across the processes of an MPI job. Needs the feature `mpi`.
//!
//! The cluster is the top level of the tree. Each rank has a [`Runtime`], and when a phase has come up that
//! runtime's tree, the calling thread meets the other ranks in an MPI collective.
//!
//! ```no_run
//! use phasetree::{Runtime, cluster::Cluster};
//!
//! Cluster::run(Runtime::builder(), |cluster| {
//!     let share = cluster.share(1_000_000);
//!     let term = |k: usize| 1.0 / (k + 1) as f64;
//!     let sum = share.phase_reduce(share.range(), |_, ks| ks.map(term).sum::<f64>(), |a, b| a + b);
//!     if cluster.rank() == 0 {
//!         println!("{sum}"); // the same bits at any number of ranks
//!     }
//!     Ok(())
//! });
//! ```
//!
//! A method marked *collective* must be called by every rank, in the same order.

mod channel;
mod cores;
mod exchange;
mod halo;
mod lifetime;
mod link;
mod messages;
mod pieces;
mod share;
mod slab;

use std::error::Error;
use std::fmt;
use std::iter::successors;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use bytemuck::Pod;
pub use halo::Halo;
use link::{Collective, Link};
pub use messages::Transfers;
pub use mpi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
pub use share::Share;
pub use slab::Slab;

pub use crate::Window;
use crate::topology::Launcher;
use crate::{Builder, Runtime};

/// One rank's view of an MPI job. It stays on the thread that got it, the only one that calls MPI:
///
/// ```compile_fail,E0277
/// phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
///     cluster.runtime().run_phases(1, |_| cluster.barrier());
///     Ok(())
/// });
/// ```
pub struct Cluster {
    link: Link,
    runtime: Runtime,
}

impl Cluster {
    /// Starts MPI, builds this rank's runtime, calls `rank`, and ends MPI. If the program has started MPI
    /// itself, this uses all its processes and leaves MPI running.
    ///
    /// Ranks on one host that may use the same CPUs share them out. A rank that the launcher has bound to
    /// CPUs of its own keeps them.
    ///
    /// If `builder` is wrong, or `rank` panics or returns an error, **this does not return**: it prints the
    /// rank's number and the cause on standard error, and ends every process of the job with status 1.
    /// It ends likewise if a launcher has started several processes, but MPI takes each for a job of its own.
    ///
    /// # Panics
    /// If MPI has already been ended, as by an earlier call: it cannot be started twice. If another thread's
    /// call has started it, or as [`run_on`](Self::run_on) does.
    #[track_caller]
    pub fn run<T>(builder: Builder, rank: impl FnOnce(&Self) -> Result<T, Box<dyn Error>>) -> T {
        let universe = lifetime::start();
        let link = Link::new(&SimpleCommunicator::world());
        if universe.is_some() {
            refuse_foreign_launcher(&link);
        }
        Self::run_linked(link, builder, rank)
    }

    /// As [`run`](Self::run), among the processes of `communicator`. It works on a duplicate, so your own
    /// messages cannot meet its. MPI should have been started with `Threading::Funneled` or more.
    ///
    /// ```no_run
    /// use phasetree::cluster::mpi::{self, topology::Color, traits::Communicator};
    /// use phasetree::{Runtime, cluster::Cluster};
    ///
    /// let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
    /// let world = universe.world();
    /// let half = world.split_by_color(Color::with_value(world.rank() % 2)).unwrap();
    /// let ranks = Cluster::run_on(&half, Runtime::builder(), |cluster| Ok(cluster.ranks()));
    /// assert_eq!(ranks, half.size() as usize);
    /// ```
    ///
    /// # Panics
    /// If MPI is not running, or `communicator` is an inter-communicator. If MPI's level of threading forbids
    /// this thread: up to `Funneled` only the thread that started MPI may have a cluster, and with `Serialized`
    /// one thread at a time.
    #[track_caller]
    pub fn run_on<T>(
        communicator: &impl Communicator,
        builder: Builder,
        rank: impl FnOnce(&Self) -> Result<T, Box<dyn Error>>,
    ) -> T {
        Self::run_linked(Link::new(communicator), builder, rank)
    }

    fn run_linked<T>(
        link: Link,
        builder: Builder,
        rank: impl FnOnce(&Self) -> Result<T, Box<dyn Error>>,
    ) -> T {
        let (runtime, _confined) = or_end_job(&link, || Ok(cores::build(&link.channel, builder)?));
        let cluster = Self { link, runtime };
        let result = or_end_job(&cluster.link, || rank(&cluster));
        // A rank that is still at work learns of this last meeting, wherever it waits.
        cluster.link.meet(Collective::Leave, 0, 0, |_| {}, |_| {});
        result
    }

    /// This process's number, below [`ranks`](Self::ranks).
    pub fn rank(&self) -> usize {
        self.link.channel.rank
    }

    /// The number of processes.
    pub fn ranks(&self) -> usize {
        self.link.channel.ranks
    }

    /// This rank's runtime, for phases that concern no other rank.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// Waits until every rank has called this. *Collective.*
    pub fn barrier(&self) {
        self.link.meet(Collective::Barrier, 0, 0, |_| {}, |_| {});
    }

    /// Whether `flag` is set on any rank, so that all stop after the same phase. *Collective.*
    ///
    /// ```no_run
    /// # use std::time::{Duration, Instant};
    /// # phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
    /// let start = Instant::now();
    /// while !cluster.any(start.elapsed() > Duration::from_secs(60)) {
    ///     // One step.
    /// }
    /// # Ok(()) });
    /// ```
    pub fn any(&self, flag: bool) -> bool {
        self.link.meet(
            Collective::Any,
            0,
            1,
            |own| own[0] = flag.into(),
            |all| (0..self.ranks()).any(|r| all.of(r)[0] != 0),
        )
    }

    /// Divides `len` items among the ranks, along the tiles that a single process would make.
    pub fn share(&self, len: usize) -> Share<'_> {
        Share::new(self, len, None, 1)
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster")
            .field("rank", &self.rank())
            .field("ranks", &self.ranks())
            .finish_non_exhaustive()
    }
}

/// Under the launcher of another MPI, each process starts as a job of one, and would do all the work.
fn refuse_foreign_launcher(link: &Link) {
    if let Some(launcher) = Launcher::detect().filter(Launcher::is_one_of_several)
        && link.channel.ranks == 1
    {
        let library = mpi::environment::library_version().unwrap_or_default();
        let library = library.split([',', '\n', '\0']).next().unwrap_or_default().replace('\t', " ");
        link.channel.end_job(format_args!(
            "is one of several processes started by {launcher}, but MPI has not joined them; use the launcher \
             of the MPI that this program was built with ({library}), or unset that variable to run each alone"
        ));
    }
}

/// What `work` returns. The other ranks may be waiting for this one, so a failure ends the job.
fn or_end_job<T>(link: &Link, work: impl FnOnce() -> Result<T, Box<dyn Error>>) -> T {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(result)) => result,
        Ok(Err(error)) => {
            let causes: Vec<_> =
                successors(Some(&*error), |&e| e.source()).map(ToString::to_string).collect();
            link.channel.end_job(format_args!("failed: {}", causes.join(": ")))
        }
        Err(payload) => {
            let text = payload
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(payload.downcast_ref::<&str>().copied());
            link.channel.end_job(format_args!("panicked: {}", text.unwrap_or("the payload is not text")))
        }
    }
}
