//! The settings that a program makes.

use std::path::PathBuf;
use std::time::Duration;

use super::choices::{Choices, Key};
use super::{Claiming, Preview};
use crate::Error;
use crate::plan::{Placement, Release, Width};
use crate::topology::{Level, Topology, cpu_list};

/// The settings for a new runtime.
///
/// What is not set here comes from a `PHASETREE_*` variable, then from the tuning profile, then from the
/// default. No setting changes a result. A bad value is an error when the runtime is built.
///
/// ```
/// use phasetree::topology::Level;
/// use phasetree::{Builder, Placement};
///
/// let builder = Builder::default().threads(8).placement(Placement::Spread).fan_out(4).fan_out_at(Level::L3, 8);
/// assert_eq!(builder.preview()?.plan().workers(), 8);
/// assert_eq!(builder.fan_out(1).preview().unwrap_err().to_string(), "fan-out: must be at least 2, found 1");
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder {
    pub(crate) choices: Choices,
    pub(crate) topology: Option<Topology>,
    pub(super) stack_size: Option<usize>,
    pub(super) thread_name: Option<String>,
    pub(super) statistics: bool,
    pub(super) stall_warning: Option<Duration>,
}

impl Builder {
    /// The number of workers, the calling thread included (`PHASETREE_THREADS`).
    ///
    /// The default is the number of usable CPUs in the calling thread's affinity mask, or the cgroup's CPU
    /// quota rounded down if that is less.
    ///
    /// ```
    /// assert_eq!(phasetree::Runtime::builder().threads(3).build()?.workers(), 3);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn threads(mut self, threads: usize) -> Self {
        self.choices.threads = Some(threads);
        self
    }

    /// The CPUs to choose from, by the system's numbers and in any order (`PHASETREE_CPUS`).
    ///
    /// All must be online and in the calling thread's affinity mask, which is the default. A thread that OpenMP
    /// or a worker has pinned may choose from all that [`unpin_thread`](crate::unpin_thread) would give it.
    ///
    /// ```
    /// let cpu = phasetree::Runtime::builder().preview()?.plan().cpu(0).unwrap();
    /// let runtime = phasetree::Runtime::builder().cpus([cpu]).threads(1).build()?;
    /// assert_eq!(runtime.plan().cpu(0), Some(cpu));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn cpus(mut self, cpus: impl IntoIterator<Item = usize>) -> Self {
        // An endless range ends here with a number that no CPU has.
        let cpus = cpus.into_iter().take(cpu_list::CPU_LIMIT + 1).collect();
        self.choices.cpus = Some(cpu_list::normalised(cpus));
        self
    }

    /// Whether to use a core's further hardware threads once every core has a worker (`PHASETREE_SMT`).
    /// The default is on.
    pub fn smt(mut self, smt: bool) -> Self {
        self.choices.smt = Some(smt);
        self
    }

    /// Which cores to take when not all are needed (`PHASETREE_PLACEMENT`). The default is compact.
    pub fn placement(mut self, placement: Placement) -> Self {
        self.choices.placement = Some(placement);
        self
    }

    /// Whether worker threads are pinned to their CPUs (`PHASETREE_PIN`).
    ///
    /// The default is on, except under a cgroup quota that is smaller than the affinity mask, and in a container
    /// if the workers do not fill the mask: containers that share a host would all pick the same CPUs.
    /// Only Linux pins, and only if all the workers can run at once.
    pub fn pin(mut self, pin: bool) -> Self {
        self.choices.pin = Some(pin);
        self
    }

    /// The most children that a node of the tree may have, at least 2 (`PHASETREE_FAN_OUT`).
    ///
    /// By default the cost model picks one for each level.
    pub fn fan_out(mut self, fan_out: usize) -> Self {
        self.choices.fan_out = Some(fan_out);
        self
    }

    /// The fan-out of the nodes that join the parts of one `level`, such as the cores of an L3 cache.
    ///
    /// It overrides [`fan_out`](Self::fan_out) there, and has no effect if the tree has no such node.
    pub fn fan_out_at(mut self, level: Level, fan_out: usize) -> Self {
        self.choices.set_fan_out(level, fan_out);
        self
    }

    /// How waiting workers learn of the next phase (`PHASETREE_RELEASE`).
    ///
    /// The default is one flag for two CPUs, and the tree for more.
    pub fn release(mut self, release: Release) -> Self {
        self.choices.release = Some(release);
        self
    }

    /// Whether a short phase may run on fewer workers (`PHASETREE_WIDTH`). By default it may.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::builder().width(phasetree::Width::All).build()?;
    /// assert!(runtime.settings().iter().any(|setting| (setting.name(), setting.value()) == ("width", "all")));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn width(mut self, width: Width) -> Self {
        self.choices.width = Some(width);
        self
    }

    /// How long a waiting worker spins and yields before it parks (`PHASETREE_SPIN`).
    ///
    /// A worker that keeps being woken just after it parks waits up to 64 times as long for a while.
    /// With zero it always parks at once.
    ///
    /// ```
    /// // For a program that shares its CPUs, and can afford to wake the workers for each phase.
    /// let runtime = phasetree::Runtime::builder().spin(std::time::Duration::ZERO).pin(false).build()?;
    /// assert_eq!(runtime.sum(0..101, |i| i), 5050);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn spin(mut self, spin: Duration) -> Self {
        self.choices.spin = Some(spin);
        self
    }

    /// The bytes of cache that one worker may fill in a run with a reach (`PHASETREE_CACHE`).
    ///
    /// The order, the depth and the size of the blocks follow from it. The default is a worker's share of its L2 cache.
    ///
    /// ```
    /// let preview = phasetree::Runtime::builder().cache(512 << 10).preview()?;
    /// let cache = preview.settings().iter().find(|setting| setting.name() == "cache").unwrap();
    /// assert_eq!(cache.source(), phasetree::SettingSource::Builder);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn cache(mut self, bytes: usize) -> Self {
        self.choices.cache = Some(bytes);
        self
    }

    /// The tuning profile's file, or `None` to use no profile (`PHASETREE_PROFILE`).
    ///
    /// The default is `phasetree/profile.toml` in the user's configuration folder.
    pub fn profile(mut self, path: Option<PathBuf>) -> Self {
        self.choices.profile = Some(path);
        self
    }

    /// Makes a setting from text, in the form that its variable takes. This suits a program's own options.
    ///
    /// `name` is `threads`, `cpus`, `smt`, `placement`, `pin`, `fan-out`, `release`, `spin`, `cache`, `profile`, `claims`,
    /// `width` or `block-signals`.
    ///
    /// ```
    /// let builder = phasetree::Builder::default().set("fan-out", "4,l3=8")?.set("spin", "20us")?;
    /// assert!(builder.set("cpus", "3-1").is_err());
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there is no such setting, or no machine can use `value`.
    pub fn set(mut self, name: &str, value: &str) -> Result<Self, Error> {
        let key = Key::named(name)?;
        self.choices.set(key, value).map_err(|why| Error::setting(key.name(), why))?;
        match self.choices.check() {
            Err((wrong, why)) if wrong == key => Err(Error::setting(key.name(), why)),
            _ => Ok(self),
        }
    }

    /// The size in bytes of each worker thread's stack. The default is that of [`std::thread`].
    pub fn stack_size(self, bytes: usize) -> Self {
        Self { stack_size: Some(bytes), ..self }
    }

    /// What the names of the worker threads start with. The default is `phasetree`.
    pub fn thread_name(self, prefix: impl Into<String>) -> Self {
        Self { thread_name: Some(prefix.into()), ..self }
    }

    /// Whether to record each worker's work and waiting. The default is off.
    pub fn statistics(self, statistics: bool) -> Self {
        Self { statistics, ..self }
    }

    /// Warns through `tracing` when a worker or a late halo holds up a phase for this long. The default is never.
    pub fn stall_warning(self, after: Duration) -> Self {
        Self { stall_warning: Some(after), ..self }
    }

    /// Plans for the given machine in place of this one. The workers run here, unpinned, and no profile is used.
    ///
    /// ```
    /// let machine = phasetree::topology::Topology::flat(64);
    /// let preview = phasetree::Runtime::builder().topology(machine).threads(64).fan_out(4).preview()?;
    /// assert_eq!(preview.plan().tree().height(), 3);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn topology(self, topology: Topology) -> Self {
        Self { topology: Some(topology), ..self }
    }

    /// The plan and settings that `build` would use now, without starting a thread or claiming a CPU.
    ///
    /// ```
    /// for setting in phasetree::Runtime::builder().preview()?.settings() {
    ///     println!("{} = {}", setting.name(), setting.value());
    /// }
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a setting or variable has a bad value.
    pub fn preview(&self) -> Result<Preview, Error> {
        self.resolve_here(Claiming::Look).map(Preview)
    }
}
