//! A runtime's settings.

use std::time::Duration;

use crate::Error;
use crate::plan::{Node, Plan, Release};
use crate::topology::Topology;

/// How long a waiting worker spins before it yields: a few times what parking and waking it would cost.
pub(crate) const DEFAULT_SPIN: Duration = Duration::from_micros(50);

/// The settings for a new runtime.
#[derive(Clone, Debug, Default)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder {
    threads: Option<usize>,
    fan_out: Option<usize>,
    pin: Option<bool>,
    release: Option<Release>,
    spin: Option<Duration>,
    stack_size: Option<usize>,
    thread_name: Option<String>,
    statistics: bool,
    stall_warning: Option<Duration>,
    topology: Option<Topology>,
}

/// Every setting decided.
#[derive(Debug)]
pub(crate) struct Resolved {
    pub(crate) plan: Plan,
    pub(crate) pin: bool,
    pub(crate) release: Release,
    pub(crate) spin: Duration,
    pub(crate) stack_size: Option<usize>,
    pub(crate) thread_name: String,
    pub(crate) statistics: bool,
    pub(crate) stall_warning: Option<Duration>,
    /// What the user should know; each has already been sent to `tracing`.
    pub(crate) warnings: Vec<String>,
}

impl Builder {
    /// The number of workers, the calling thread included.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// The most children that a node of the tree may have.
    pub fn fan_out(self, fan_out: usize) -> Self {
        Self { fan_out: Some(fan_out), ..self }
    }

    /// Whether workers are pinned to their CPUs.
    pub fn pin(self, pin: bool) -> Self {
        Self { pin: Some(pin), ..self }
    }

    /// How waiting workers learn of the next phase.
    pub fn release(self, release: Release) -> Self {
        Self { release: Some(release), ..self }
    }

    /// How long a waiting worker spins before it yields and parks.
    pub fn spin(self, spin: Duration) -> Self {
        Self { spin: Some(spin), ..self }
    }

    /// The size in bytes of each worker thread's stack.
    pub fn stack_size(self, bytes: usize) -> Self {
        Self { stack_size: Some(bytes), ..self }
    }

    /// What the names of the worker threads start with.
    pub fn thread_name(self, prefix: impl Into<String>) -> Self {
        Self { thread_name: Some(prefix.into()), ..self }
    }

    /// Whether to record each worker's work and waiting.
    pub fn statistics(self, statistics: bool) -> Self {
        Self { statistics, ..self }
    }

    /// Warns through `tracing` when a worker holds up a phase for this long.
    pub fn stall_warning(self, after: Duration) -> Self {
        Self { stall_warning: Some(after), ..self }
    }

    /// Plans for another machine. The workers run here, unpinned.
    pub fn topology(self, topology: Topology) -> Self {
        Self { topology: Some(topology), ..self }
    }

    pub(crate) fn resolve(self) -> Result<Resolved, Error> {
        let pin = self.topology.is_none() && self.pin.unwrap_or(true);
        let usable = self.topology.unwrap_or_else(Topology::detect).cpus;
        let workers = self.threads.unwrap_or(usable.len());
        if workers == 0 {
            return Err(Error::setting("threads", "must be at least 1, found 0"));
        }
        let fan_out = self.fan_out.unwrap_or(4);
        if fan_out < 2 {
            return Err(Error::setting("fan-out", format!("must be at least 2, found {fan_out}")));
        }
        let capacity = workers.min(usable.len());
        let cpus = (0..workers).map(|worker| usable[worker * capacity / workers]).collect();
        Ok(Resolved {
            plan: Plan { cpus, capacity, tree: Node::balanced(workers, fan_out) },
            pin,
            release: self.release.unwrap_or_default(),
            spin: self.spin.unwrap_or(DEFAULT_SPIN),
            stack_size: self.stack_size,
            thread_name: self.thread_name.unwrap_or_else(|| "phasetree".into()),
            statistics: self.statistics,
            stall_warning: self.stall_warning,
            warnings: Vec::new(),
        })
    }
}
