//! The machine that this process runs on, and how much of it the process may use.

use std::fs;
use std::num::NonZero;
use std::path::Path;
use std::sync::Mutex;

use super::{Level, Topology, cgroup, cpu_list, sysfs};
use crate::sync::affinity::Binding;
pub(super) use crate::sync::affinity::current as affinity;

const LINUX: bool = cfg!(any(target_os = "linux", target_os = "android"));

/// What a plan may use.
#[derive(Clone, Debug)]
pub(crate) struct Host {
    pub(crate) topology: Topology,
    /// The CPUs in the calling thread's affinity mask, ascending.
    pub(crate) allowed: Vec<usize>,
    /// The cgroup quota, in CPUs.
    pub(crate) quota: Option<f64>,
    /// Whether the CPU numbers are ones that threads here can be pinned to.
    pub(crate) pinnable: bool,
    /// Set if something has kept the calling thread from CPUs that the process has.
    pub(crate) binding: Option<Binding>,
    /// Whether other runtimes on the machine may be hidden from this one.
    pub(crate) in_container: bool,
}

impl Host {
    /// The mask and the quota can change while a process runs, so they are read each time.
    pub(crate) fn detect() -> Self {
        let mask = affinity();
        let binding = mask.as_deref().and_then(Binding::find);
        let topology =
            topology(binding.as_ref().map(|binding| &binding.process_cpus[..]).or(mask.as_deref()));
        let pinnable = mask.is_some();
        let allowed = mask.unwrap_or_else(|| topology.cpus());
        Self { allowed, topology, quota: quota(), pinnable, binding, in_container: in_container() }
    }

    /// All of a machine that is not this one.
    pub(crate) fn foreign(topology: Topology) -> Self {
        Self {
            allowed: topology.cpus(),
            topology,
            quota: None,
            pinnable: false,
            binding: None,
            in_container: false,
        }
    }
}

/// A value that is read once in a process.
struct Cached<T>(Mutex<Option<T>>);

impl<T: Clone> Cached<T> {
    const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// It never waits for the lock: after a `fork`, the thread that holds it may not exist.
    fn get(&self, still_true: impl FnOnce(&T) -> bool, read: impl FnOnce() -> T) -> T {
        self.0.try_lock().ok().and_then(|slot| slot.clone()).filter(still_true).unwrap_or_else(|| {
            let value = read();
            if let Ok(mut slot) = self.0.try_lock() {
                *slot = Some(value.clone());
            }
            value
        })
    }
}

/// This machine, with at least the CPUs of `mask`. It is read again if one has come online.
pub(super) fn topology(mask: Option<&[usize]>) -> Topology {
    static MACHINE: Cached<Topology> = Cached::new();
    MACHINE.get(|machine| missing(machine, mask).is_empty(), || checked(read_machine(), mask))
}

fn read_machine() -> Result<Option<Topology>, String> {
    #[cfg(feature = "hwloc")]
    match super::hwloc::detect() {
        Ok(machine) => return Ok(Some(machine)),
        Err(why) => tracing::debug!(target: "phasetree", "hwloc is not used: {why}"),
    }
    LINUX.then(|| sysfs::read(Path::new("/sys"))).transpose()
}

/// What a reader found, if it fits the mask; else a flat machine.
fn checked(found: Result<Option<Topology>, String>, mask: Option<&[usize]>) -> Topology {
    let why = match found {
        Ok(Some(machine)) => match missing(&machine, mask) {
            missing if missing.is_empty() => return machine,
            // Sandboxes that fake sysfs do this.
            missing => {
                Some(format!("{} lacks the allowed CPUs {}", machine.origin(), cpu_list::format(missing)))
            }
        },
        Ok(None) => None,
        Err(why) => Some(why),
    };
    Topology::flat_over(&fallback_cpus(mask), why)
}

fn missing(machine: &Topology, mask: Option<&[usize]>) -> Vec<usize> {
    let known = machine.cpus();
    mask.unwrap_or_default().iter().copied().filter(|cpu| known.binary_search(cpu).is_err()).collect()
}

/// The CPUs of a machine about which nothing can be read.
pub(super) fn fallback_cpus(mask: Option<&[usize]>) -> Vec<usize> {
    let count = || std::thread::available_parallelism().map_or(1, NonZero::get);
    mask.map(Vec::from).or_else(affinity).unwrap_or_else(|| (0..count()).collect())
}

/// Whether this process has a process or network namespace of its own, as in a container. Each network namespace
/// has its own copy of `/sys`, and so of the default file for claims.
fn in_container() -> bool {
    /// The kernel gives the first process namespace this number on every machine.
    const FIRST_PID_NAMESPACE: &str = "pid:[4026531836]";
    static ANSWER: Cached<bool> = Cached::new();
    let own_processes =
        || fs::read_link("/proc/self/ns/pid").is_ok_and(|name| name != Path::new(FIRST_PID_NAMESPACE));
    // Only the first network namespace shows the settings of the whole machine.
    let shows = |setting| Path::new("/proc/sys/net/core").join(setting).exists();
    let own_network = || shows("somaxconn") && !shows("netdev_max_backlog");
    LINUX && ANSWER.get(|_| true, || own_processes() || own_network())
}

fn quota() -> Option<f64> {
    with_cgroups(cgroup::quota)?
}

/// Each cgroup quota that holds for this process, in CPUs, after a number that names its group on this host.
///
/// That is the inode of the group's folder, as containers see one group under different paths.
#[cfg(feature = "mpi")]
pub(crate) fn quotas() -> Vec<(u64, f64)> {
    #[cfg(unix)]
    let inode = |folder: &Path| Some(std::os::unix::fs::MetadataExt::ino(&folder.metadata().ok()?));
    #[cfg(not(unix))]
    let inode = |_: &Path| None;
    let limits = with_cgroups(cgroup::limits).unwrap_or_default();
    limits.into_iter().filter_map(|(folder, cpus)| Some((inode(&folder)?, cpus))).collect()
}

/// Calls `inspect` with this process's cgroups and their mounts, on Linux.
fn with_cgroups<T>(inspect: fn(&str, &[cgroup::Mount]) -> T) -> Option<T> {
    static MOUNTS: Cached<Vec<cgroup::Mount>> = Cached::new();
    let read =
        |path| fs::read(path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).unwrap_or_default();
    LINUX.then(|| {
        let mounts = MOUNTS.get(|_| true, || cgroup::mounts(&read("/proc/self/mountinfo")));
        inspect(&read("/proc/self/cgroup"), &mounts)
    })
}

/// The name that profiles file this machine under. Equal nodes of a cluster have equal names.
///
/// Saved profiles hold it, so its form must never change.
pub(crate) fn identity(machine: &Topology) -> String {
    static MODEL: Cached<String> = Cached::new();
    identity_of(&MODEL.get(|_| true, model), machine)
}

fn identity_of(model: &str, machine: &Topology) -> String {
    let plain = model.replace(|c: char| !c.is_ascii_graphic() || c == '"' || c == '\\', " ");
    let [packages, nodes, caches, cores, cpus] =
        [Level::Package, Level::Numa, Level::L3, Level::Core, Level::Cpu].map(|level| machine.count(level));
    let model = plain.split_whitespace().collect::<Vec<_>>().join(" ");
    format!("{model} (package:{packages} numa:{nodes} l3:{caches} core:{cores} cpu:{cpus})")
}

/// The processor's name. `/proc/cpuinfo` has it too, but takes milliseconds on a large machine.
fn model() -> String {
    #[cfg(target_arch = "x86_64")]
    {
        #[allow(unused_unsafe, reason = "newer compilers declare the function safe")]
        // SAFETY: every x86-64 processor has the instruction.
        let cpuid = |leaf| unsafe { std::arch::x86_64::__cpuid(leaf) };
        if cpuid(0x8000_0000).eax >= 0x8000_0004 {
            let words = (0x8000_0002..=0x8000_0004).map(cpuid).flat_map(|r| [r.eax, r.ebx, r.ecx, r.edx]);
            return words.flat_map(u32::to_le_bytes).map(char::from).collect();
        }
    }
    let id = sysfs::contents(Path::new("/sys/devices/system/cpu/cpu0/regs/identification/midr_el1"));
    format!("{} {}", std::env::consts::ARCH, id.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_machine_that_cannot_be_read_is_flat_over_the_mask_with_a_warning() {
        let machine = checked(Err("cannot read /sys".into()), Some(&[2, 5]));
        assert_eq!(machine.cpus(), [2, 5]);
        assert_eq!(machine.warnings(), ["cannot read /sys; assuming a flat machine"]);
    }

    #[test]
    fn a_description_that_lacks_allowed_cpus_is_not_believed() {
        let machine = checked(Ok(Some(Topology::flat(2))), Some(&[1, 6, 7]));
        assert_eq!(machine.cpus(), [1, 6, 7]);
        assert!(machine.warnings()[0].contains("lacks the allowed CPUs 6-7"));
    }

    #[test]
    fn the_name_in_profiles_keeps_its_form() {
        let name = identity_of("  Xeon(R) \"Gold\"  6230\0\0", &Topology::flat(4));
        assert_eq!(name, "Xeon(R) Gold 6230 (package:0 numa:0 l3:0 core:4 cpu:4)");
    }
}
