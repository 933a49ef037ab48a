//! The machine as plain data: which CPUs share a core, a cache, a NUMA node or a package.
//!
//! A runtime finds its own machine. Read another machine's [`Topology`] to see or test the plan it would get.

mod cgroup;
pub(crate) mod claims;
mod classes;
pub(crate) mod cpu_list;
pub(crate) mod host;
#[cfg(feature = "hwloc")]
mod hwloc;
mod launcher;
mod level;
mod nesting;
mod sysfs;
pub(crate) mod text;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use launcher::Launcher;
pub use level::Level;
pub(crate) use level::{Levels, Reach};
pub(crate) use nesting::{Cpu, Domain};

use crate::Error;

/// A machine's online CPUs and what they share. Cloning is cheap.
///
/// ```
/// use phasetree::topology::{Level, Topology};
///
/// let machine = Topology::detect();
/// let cores = machine.domains(Level::Core);
/// assert!(cores.len() <= machine.cpus().len());
/// println!("{machine}");
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Topology {
    nested: Arc<nesting::Nested>,
    cache_sizes: Arc<[CacheSize]>,
    origin: &'static str,
}

/// The size of the cache of one level that each of some CPUs uses.
#[derive(Debug, PartialEq, Eq)]
struct CacheSize {
    level: Level,
    /// Ascending.
    cpus: Vec<usize>,
    bytes: usize,
}

impl Topology {
    /// This machine: from hwloc with the feature `hwloc`, else from Linux's sysfs, else flat.
    ///
    /// It includes CPUs that the affinity mask forbids. The machine is read once in a process.
    pub fn detect() -> Self {
        host::topology(host::affinity().as_deref())
    }

    /// A machine of equal cores, numbered from 0, about which nothing else is known.
    ///
    /// ```
    /// assert_eq!(phasetree::topology::Topology::flat(4).cpus(), [0, 1, 2, 3]);
    /// ```
    ///
    /// # Panics
    /// Unless `cpus` is between 1 and 65,536.
    pub fn flat(cpus: usize) -> Self {
        assert!((1..=cpu_list::CPU_LIMIT).contains(&cpus), "a machine has 1 to 65,536 CPUs, not {cpus}");
        Self::flat_over(&Vec::from_iter(0..cpus), None)
    }

    /// A machine described by hand.
    ///
    /// `cpus` gives each CPU's number and performance class, 0 being the fastest. `domains` gives the CPUs of
    /// each core, cache, NUMA node and so on.
    ///
    /// ```
    /// use phasetree::topology::{Level, Topology};
    ///
    /// let cpus = (0..8).map(|cpu| (cpu, 0));
    /// let machine = Topology::from_domains(cpus, [(Level::L3, 0..4), (Level::L3, 4..8)])?;
    /// assert_eq!(machine.domains(Level::L3), [[0, 1, 2, 3], [4, 5, 6, 7]]);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there is no CPU, a CPU is given twice, a domain has an unknown CPU, or two domains overlap
    /// without one holding the other.
    pub fn from_domains(
        cpus: impl IntoIterator<Item = (usize, usize)>,
        domains: impl IntoIterator<Item = (Level, impl IntoIterator<Item = usize>)>,
    ) -> Result<Self, Error> {
        let fail = |problem: String| Err(Error::topology("Topology::from_domains", problem));
        let mut cpus: Vec<Cpu> = cpus.into_iter().map(|(number, class)| Cpu { number, class }).collect();
        cpus.sort_by_key(|cpu| cpu.number);
        if cpus.last().is_none_or(|cpu| cpu.number >= cpu_list::CPU_LIMIT) {
            return fail("a machine needs at least one CPU, with numbers below 65,536".into());
        }
        if let Some(pair) = cpus.windows(2).find(|pair| pair[0].number == pair[1].number) {
            return fail(format!("CPU {} is given twice", pair[0].number));
        }
        let sets: Vec<(Level, Vec<usize>)> =
            domains.into_iter().map(|(level, set)| (level, set.into_iter().collect())).collect();
        for (level, set) in &sets {
            if let Some(cpu) = set.iter().find(|&cpu| cpus.binary_search_by_key(cpu, |c| c.number).is_err()) {
                return fail(format!("CPU {cpu} is in a domain of level {level} but not among the CPUs"));
            }
        }
        let machine = Self::new("described", &cpus, sets);
        match machine.warnings().first() {
            Some(conflict) => fail(conflict.trim_end_matches(" and is ignored").into()),
            None => Ok(machine),
        }
    }

    /// The machine in a copy of Linux's `/sys`. `folder` is that copy, or the folder that holds it.
    ///
    /// If the files in it cannot be read, the machine is flat and has a [warning](Self::warnings).
    ///
    /// # Errors
    /// If `folder` is not a folder.
    pub fn from_sysfs(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let folder = folder.as_ref();
        match folder.metadata() {
            Ok(found) if found.is_dir() => {}
            Ok(_) => {
                return Err(Error::topology(folder.display(), "not a folder; unpack the copy of /sys first"));
            }
            Err(error) => return Err(Error::topology(folder.display(), error.to_string())),
        }
        Ok(sysfs::read(folder).unwrap_or_else(|why| Self::flat_over(&host::fallback_cpus(None), Some(why))))
    }

    /// The machine in a file that hwloc's `lstopo machine.xml` wrote, without the CPUs it marks as disallowed.
    ///
    /// # Errors
    /// If the file cannot be read, or is not a topology that the installed hwloc understands.
    #[cfg(feature = "hwloc")]
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        hwloc::from_xml(path).map_err(|problem| Error::topology(path.display(), problem))
    }

    /// The machine of an hwloc synthetic description, such as `package:2 l3:4 core:8 pu:2`.
    ///
    /// ```
    /// let machine = phasetree::topology::Topology::from_synthetic("package:2 core:8 pu:2")?;
    /// assert_eq!(machine.cpus().len(), 32);
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    ///
    /// # Errors
    /// If hwloc rejects the description.
    #[cfg(feature = "hwloc")]
    pub fn from_synthetic(description: &str) -> Result<Self, Error> {
        hwloc::from_synthetic(description)
            .map_err(|problem| Error::topology(format_args!("synthetic machine `{description}`"), problem))
    }

    /// The system's numbers for the CPUs, ascending.
    pub fn cpus(&self) -> Vec<usize> {
        self.numbers(self.root())
    }

    /// The CPUs of each core, cache or other domain of `level`, in ascending order.
    pub fn domains(&self, level: Level) -> Vec<Vec<usize>> {
        let mut found = Vec::new();
        self.root().walk(&mut |domain| found.extend(domain.levels.has(level).then(|| self.numbers(domain))));
        found.sort();
        found
    }

    /// The performance class of `cpu`: 0 for the fastest cores, 1 for the next. `None` if there is no such CPU.
    pub fn class(&self, cpu: usize) -> Option<usize> {
        self.places().iter().find(|found| found.number == cpu).map(|found| found.class)
    }

    /// The bytes in the data cache of `level` that `cpu` uses, or `None` if there is none or its size is unknown.
    ///
    /// ```
    /// use phasetree::topology::{Level, Topology};
    ///
    /// let machine = Topology::detect();
    /// if let Some(bytes) = machine.cache_size(Level::L2, machine.cpus()[0]) {
    ///     println!("{} KiB", bytes / 1024);
    /// }
    /// ```
    pub fn cache_size(&self, level: Level, cpu: usize) -> Option<usize> {
        let mut sizes = self.cache_sizes.iter();
        sizes.find(|size| size.level == level && size.cpus.binary_search(&cpu).is_ok()).map(|size| size.bytes)
    }

    /// What could not be read.
    pub fn warnings(&self) -> &[String] {
        &self.nested.warnings
    }

    pub(crate) fn root(&self) -> &Domain {
        &self.nested.root
    }

    /// The CPUs in depth-first order, which the spans of domains index.
    pub(crate) fn places(&self) -> &[Cpu] {
        &self.nested.cpus
    }

    /// Which reader found it.
    pub(crate) fn origin(&self) -> &'static str {
        self.origin
    }

    /// The least that a worker has of its cache of `level`, with one worker on each of `cpus`.
    pub(crate) fn cache_share(&self, level: Level, cpus: &[usize]) -> Option<usize> {
        let cpus = cpu_list::normalised(cpus.to_vec());
        let share = |domain: Vec<usize>| {
            let users = domain.iter().filter(|cpu| cpus.binary_search(cpu).is_ok()).count();
            self.cache_size(level, domain[0])?.checked_div(users)
        };
        self.domains(level).into_iter().filter_map(share).min()
    }

    pub(crate) fn count(&self, level: Level) -> usize {
        let mut count = 0;
        self.root().walk(&mut |domain| count += usize::from(domain.levels.has(level)));
        count
    }

    fn numbers(&self, domain: &Domain) -> Vec<usize> {
        cpu_list::normalised(self.places()[domain.span.clone()].iter().map(|cpu| cpu.number).collect())
    }

    /// `cpus` must be ascending and not empty.
    fn new(origin: &'static str, cpus: &[Cpu], sets: Vec<(Level, Vec<usize>)>) -> Self {
        Self { nested: Arc::new(nesting::nest(cpus, sets)), cache_sizes: Arc::default(), origin }
    }

    fn with_cache_sizes(self, sizes: Vec<CacheSize>) -> Self {
        Self { cache_sizes: sizes.into_iter().filter(|size| size.bytes > 0).collect(), ..self }
    }

    /// `why` says what went wrong, if a flat machine is a fallback.
    fn flat_over(numbers: &[usize], why: Option<String>) -> Self {
        let cpus: Vec<Cpu> = numbers.iter().map(|&number| Cpu { number, class: 0 }).collect();
        let mut nested = nesting::nest(&cpus, numbers.iter().map(|&cpu| (Level::Core, vec![cpu])).collect());
        nested.warnings.extend(why.map(|why| format!("{why}; assuming a flat machine")));
        Self { nested: Arc::new(nested), cache_sizes: Arc::default(), origin: "flat" }
    }
}

/// A one-line summary, such as `2 packages, 2 NUMA nodes, 24 L3 caches, 192 cores, 384 CPUs`.
impl fmt::Display for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nouns = [
            (Level::Package, "package"),
            (Level::Numa, "NUMA node"),
            (Level::L3, "L3 cache"),
            (Level::Core, "core"),
            (Level::Cpu, "CPU"),
        ];
        let counts = nouns.into_iter().filter_map(|(level, noun)| match self.count(level) {
            0 => None,
            1 => Some(format!("1 {noun}")),
            count => Some(format!("{count} {noun}s")),
        });
        f.pad(&counts.collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Debug for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Topology({self}; {})", self.origin)
    }
}
