//! A runtime for loops of short parallel phases: time steps, solver sweeps, network layers.
//!
//! A [`Runtime`] is a pool of pinned workers that meet in a combining tree shaped like the machine. A
//! phase is cut into [tiles](Tile), and each worker has the same home run of them in every phase. Workers
//! adopt tiles that nobody has started, so a busy machine slows a run down and does not stall it.
//! Reductions give the same bits at any worker count, and a data conflict does not compile.
//!
//! ```
//! let runtime = phasetree::Runtime::new()?;
//! let (mut x, mut v) = (vec![1.0_f64; 10_000], vec![0.0_f64; 10_000]);
//! for _ in 0..100 {
//!     runtime.phase((&mut v, &x), |_, (v, x)| v.iter_mut().zip(x).for_each(|(v, x)| *v -= 0.01 * x));
//!     runtime.phase((&mut x, &v), |_, (x, v)| x.iter_mut().zip(v).for_each(|(x, v)| *x += 0.01 * v));
//! }
//! let mean = runtime.phase_reduce(&x, |_, x| x.iter().sum::<f64>(), |a, b| a + b) / 10_000.0;
//! assert!((mean - 1.0_f64.cos()).abs() < 0.01);
//! # Ok::<(), phasetree::Error>(())
//! ```
//!
//! | to | use |
//! |---|---|
//! | loop over items | [`Runtime::for_each`], [`Runtime::map`], [`Runtime::sum`], [`Runtime::fold`] and others |
//! | run one phase with its own borrows | [`Runtime::phase`], [`Runtime::phase_reduce`] |
//! | repeat a step over a state, with a completion function | [`Runtime::over`] |
//! | run a stencil without barriers, several phases at a time in cache | [`Over::reach`] |
//! | repeat a step with one tile a worker | [`Runtime::run_phases`] |
//! | run tasks that add more tasks | [`Runtime::phase_tasks`], [`Runtime::run_tasks`], [`ConcurrentSet`] |
//! | run rayon code on the workers | `Runtime::install`, with the feature `rayon` |
//! | run across MPI ranks | `cluster::Cluster`, with the feature `mpi` |
//! | place the barriers yourself | [`Runtime::team`] |
//! | synchronise threads of your own | [`Barrier`], [`TreeBarrier`], [`FlexBarrier`], [`Latch`] |

mod barrier;
#[cfg(feature = "mpi")]
pub mod cluster;
#[cfg(doctest)]
mod compile_fail;
mod error;
mod loops;
#[cfg(all(test, loom))]
mod models;
mod phase;
pub mod plan;
mod pool;
#[cfg(feature = "rayon")]
mod rayon;
mod reach;
mod set;
mod settings;
#[cfg(all(test, simulated))]
mod simulations;
mod stats;
mod sync;
pub mod topology;
pub mod tune;
mod wait;
mod worklist;

pub use barrier::{
    Barrier, BarrierToken, FlexBarrier, Latch, TreeBarrier, TreeHandle, TreeToken, WaitResult,
};
pub use error::Error;
pub use loops::IntoItems;
pub use phase::{
    Columns, DoubleBuffer, Ending, Outcome, Over, Phases, ReadRows, Rows, Run, Runtime, Scratch, SharedRef,
    Split, State, Tile, TryRun, WithValue, Worker,
};
pub use plan::{Placement, Release, Width};
pub use reach::{Order, Stencil, StencilRun, Window, Writes};
pub use set::ConcurrentSet;
pub use settings::{Builder, Preview, Setting, SettingSource};
pub use stats::{Statistics, WorkerStatistics};
pub use sync::affinity::unpin_thread;
pub use worklist::{Tasks, WorkList};

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
