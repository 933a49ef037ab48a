//! The machine as Linux's sysfs describes it.
//!
//! A read costs microseconds and a large machine has tens of thousands of these files, so nothing is read
//! that a sibling has already told: one file for each core, cache and package, not one for each CPU.
//! On a large machine, what a [`sample`] of the cores has in common is taken to hold for all.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use super::classes::{Rating, classes};
use super::{CacheSize, Cpu, Level, Topology, cpu_list};

// Masks come first: the oldest kernels have no lists, and some list an L2 cache wrongly while its mask is right.
const CORE_FILES: &[&str] = &["thread_siblings", "core_cpus", "thread_siblings_list", "core_cpus_list"];
const PACKAGE_FILES: &[&str] = &["core_siblings", "package_cpus", "core_siblings_list", "package_cpus_list"];
const CACHE_FILES: &[&str] = &["shared_cpu_map", "shared_cpu_list"];
const NODE_FILES: &[&str] = &["cpumap", "cpulist"];

/// Reads the machine below `folder`, or says why not even its CPUs can be listed.
pub(super) fn read(folder: &Path) -> Result<Topology, String> {
    let devices = ["sys/devices", "devices", "", ".."]
        .map(|below| folder.join(below))
        .into_iter()
        .find(|devices| devices.join("system/cpu").is_dir())
        .ok_or_else(|| format!("cannot find devices/system/cpu in {}", folder.display()))?;
    let root = devices.join("system/cpu");
    let online = online(&root);
    let Some(&highest) = online.last() else { return Err(format!("{} lists no online CPU", root.display())) };
    let mut reader = SysfsReader { root, limit: highest + 1, sets: Vec::new(), cache_sizes: Vec::new() };

    let cores = reader.cover(&online, Level::Core, "topology", CORE_FILES);
    if cores.is_empty() {
        let why = format!("cannot read the cores in {}", reader.root.display());
        return Ok(Topology::flat_over(&online, Some(why)));
    }
    // The first CPU of a core speaks for its siblings.
    let mut speaker: Vec<usize> = (0..reader.limit).collect();
    for (first, core) in cores.iter().zip(&reader.sets) {
        core.1.iter().filter(|&&cpu| cpu < reader.limit).for_each(|&cpu| speaker[cpu] = *first);
    }
    let speakers = cpu_list::normalised(online.iter().map(|&cpu| speaker[cpu]).collect());

    let mut class_of = vec![0; reader.limit];
    let classes_of = |cpus: &[usize]| classes(&reader.ratings(&devices, cpus));
    if classes_of(&sample(&speakers)).iter().any(|&class| class > 0) {
        speakers.iter().zip(classes_of(&speakers)).for_each(|(&cpu, class)| class_of[cpu] = class);
    }
    let mut core_of = vec![Vec::new(); reader.limit];
    online.iter().for_each(|&cpu| core_of[speaker[cpu]].push(cpu));
    reader.cover(&speakers, Level::Package, "topology", PACKAGE_FILES);
    reader.cover_if_telling(&speakers, Level::Die, "die");
    reader.cover_if_telling(&speakers, Level::Group, "cluster");
    let mut by_class = speakers;
    by_class.sort_by_key(|&cpu| class_of[cpu]);
    for alike in by_class.chunk_by(|&a, &b| class_of[a] == class_of[b]) {
        reader.caches(alike, &core_of);
    }
    reader.nodes(&devices.join("system/node"), &online);

    let cpus: Vec<Cpu> =
        online.iter().map(|&number| Cpu { number, class: class_of[speaker[number]] }).collect();
    Ok(Topology::new("sysfs", &cpus, reader.sets).with_cache_sizes(reader.cache_sizes))
}

struct SysfsReader {
    /// `devices/system/cpu`.
    root: PathBuf,
    /// One more than the highest online CPU.
    limit: usize,
    sets: Vec<(Level, Vec<usize>)>,
    cache_sizes: Vec<CacheSize>,
}

impl SysfsReader {
    fn path(&self, cpu: usize, below: &str) -> PathBuf {
        self.root.join(format!("cpu{cpu}/{below}"))
    }

    /// Reads the set of each of `cpus` that is not in one already read. Returns the CPUs that gave a set.
    fn cover(&mut self, cpus: &[usize], level: Level, folder: &str, files: &[&str]) -> Vec<usize> {
        let mut covered = vec![false; self.limit];
        let mut asked = Vec::new();
        for &cpu in cpus {
            if !covered[cpu]
                && let Some(set) = set(&self.path(cpu, folder), files).filter(|set| set.contains(&cpu))
            {
                set.iter().filter(|&&cpu| cpu < self.limit).for_each(|&cpu| covered[cpu] = true);
                self.sets.push((level, set));
                asked.push(cpu);
            }
        }
        asked
    }

    /// Dies and clusters are missing on old kernels, and have a placeholder for an id where there are none.
    fn cover_if_telling(&mut self, cpus: &[usize], level: Level, name: &str) {
        let id = number(&self.path(cpus[0], &format!("topology/{name}_id")));
        if id.is_some_and(|id| id != 0xffff) {
            self.cover(cpus, level, "topology", &[&format!("{name}_cpus_list")]);
        }
    }

    /// Cores of one class number their caches alike, so only the first and the last are asked for levels.
    /// Every first-level cache belongs to one core, and adds only its size.
    fn caches(&mut self, alike: &[usize], core_of: &[Vec<usize>]) {
        for index in 0.. {
            let folder = format!("cache/index{index}");
            let describe = |&cpu: &usize| {
                let level = number(&self.path(cpu, &folder).join("level"))?;
                Some((level, self.path(cpu, &folder).join("type")))
            };
            let Some((level, kind)) = describe(&alike[0]).or_else(|| describe(alike.last()?)) else { break };
            let level = match level {
                1 => Level::L1,
                2 => Level::L2,
                3 => Level::L3,
                4 => Level::L4,
                _ => continue,
            };
            if contents(&kind).is_some_and(|kind| kind == "Instruction") {
                continue;
            }
            let private =
                |&cpu: &usize| set(&self.path(cpu, &folder), CACHE_FILES).as_ref() == Some(&core_of[cpu]);
            if level == Level::L1 || sample(alike).iter().all(private) {
                let cores = alike.iter().map(|&cpu| core_of[cpu].clone());
                self.sets.extend(cores.clone().filter(|_| level != Level::L1).map(|core| (level, core)));
                self.read_cache_size(level, alike[0], &folder, cores.flatten().collect());
            } else {
                // Shared caches may differ, as where only one die has stacked cache.
                let known = self.sets.len();
                for (index, cpu) in self.cover(alike, level, &folder, CACHE_FILES).into_iter().enumerate() {
                    self.read_cache_size(level, cpu, &folder, self.sets[known + index].1.clone());
                }
            }
        }
    }

    /// Takes the size of `cpu`'s cache, which the kernel gives as in `512K`, for that of all `cpus`.
    fn read_cache_size(&mut self, level: Level, cpu: usize, folder: &str, cpus: Vec<usize>) {
        let text = contents(&self.path(cpu, folder).join("size"));
        let bytes = text.and_then(|text| text.strip_suffix('K')?.parse::<usize>().ok()?.checked_mul(1024));
        self.cache_sizes.extend(bytes.map(|bytes| CacheSize {
            level,
            cpus: cpu_list::normalised(cpus),
            bytes,
        }));
    }

    fn ratings(&self, devices: &Path, cpus: &[usize]) -> Vec<Rating> {
        let listed = |name: &str| contents(&devices.join(name)).and_then(|text| cpu_list::parse(&text).ok());
        let designs = ["cpu_lowpower/cpus", "cpu_atom/cpus"].map(|name| listed(name).unwrap_or_default());
        let all =
            |file: &str| cpus.iter().map(|&cpu| number(&self.path(cpu, file))).collect::<Option<Vec<_>>>();
        let capacities = all("cpu_capacity");
        let capacities_differ = capacities.as_ref().is_some_and(|all| all.iter().any(|&one| one != all[0]));
        let frequencies = if capacities_differ { None } else { all("cpufreq/cpuinfo_max_freq") };
        let rating = |(index, cpu): (usize, &usize)| Rating {
            design: designs.iter().position(|design| design.contains(cpu)).unwrap_or(designs.len()),
            capacity: capacities.as_ref().map(|all| all[index]),
            frequency: frequencies.as_ref().map(|all| all[index]),
        };
        cpus.iter().enumerate().map(rating).collect()
    }

    /// Adds the NUMA nodes, and groups of the nodes that are near each other.
    fn nodes(&mut self, folder: &Path, online: &[usize]) {
        let numbers = numbered(folder, "node");
        if numbers.is_empty() {
            self.sets.push((Level::Numa, online.to_vec()));
        }
        let node = |number: &usize| folder.join(format!("node{number}"));
        let nodes: Vec<Vec<usize>> =
            numbers.iter().map(|n| set(&node(n), NODE_FILES).unwrap_or_default()).collect();
        // It takes three nodes for some to be nearer than others.
        if nodes.iter().filter(|cpus| !cpus.is_empty()).count() > 2 {
            let row = |number| {
                let text = contents(&node(number).join("distance"))?;
                let row: Vec<u32> =
                    text.split_whitespace().map(|word| word.parse().ok()).collect::<Option<_>>()?;
                (row.len() == nodes.len()).then_some(row)
            };
            if let Some(distances) = numbers.iter().map(row).collect::<Option<Vec<_>>>() {
                self.sets.extend(neighbourhoods(&nodes, &distances).map(|set| (Level::Group, set)));
            }
        }
        self.sets.extend(nodes.into_iter().map(|set| (Level::Numa, set)));
    }
}

/// All of `cpus` up to 64, as machines with mixed cores are small; of more, the last and about 16 evenly spaced ones.
fn sample(cpus: &[usize]) -> Vec<usize> {
    match cpus {
        [others @ .., last] if cpus.len() > 64 => {
            others.iter().step_by(cpus.len() / 16).chain([last]).copied().collect()
        }
        _ => cpus.to_vec(),
    }
}

/// The CPUs of the nodes that are connected by hops of at most some distance, for each distance.
fn neighbourhoods(nodes: &[Vec<usize>], distances: &[Vec<u32>]) -> impl Iterator<Item = Vec<usize>> {
    let with_cpus = || (0..nodes.len()).filter(|&node| !nodes[node].is_empty());
    let mut hops: Vec<(u32, usize, usize)> = with_cpus()
        .flat_map(|a| with_cpus().filter(move |&b| a < b).map(move |b| (distances[a][b], a, b)))
        .collect();
    hops.sort_unstable();
    let mut group: Vec<usize> = (0..nodes.len()).collect();
    let mut found = Vec::new();
    for equal in hops.chunk_by(|a, b| a.0 == b.0) {
        let mut grown = Vec::new();
        for &(_, a, b) in equal {
            let (kept, merged) = (group[a], group[b]);
            if kept != merged {
                group.iter_mut().filter(|label| **label == merged).for_each(|label| *label = kept);
                grown.push(a);
            }
        }
        for label in cpu_list::normalised(grown.iter().map(|&node| group[node]).collect()) {
            found.push(
                with_cpus().filter(|&node| group[node] == label).flat_map(|n| nodes[n].clone()).collect(),
            );
        }
    }
    found.into_iter()
}

fn online(root: &Path) -> Vec<usize> {
    contents(&root.join("online")).and_then(|text| cpu_list::parse(&text).ok()).unwrap_or_else(|| {
        let mut cpus = numbered(root, "cpu");
        cpus.retain(|cpu| number(&root.join(format!("cpu{cpu}/online"))) != Some(0));
        cpus
    })
}

/// The numbers of the entries called `prefix` and a number, ascending.
fn numbered(folder: &Path, prefix: &str) -> Vec<usize> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let numbers = entries.filter_map(|entry| entry.file_name().to_str()?.strip_prefix(prefix)?.parse().ok());
    cpu_list::normalised(numbers.filter(|&number| number < cpu_list::CPU_LIMIT).collect())
}

/// The set in the first of `files` that can be read. A name that ends in `list` is a list, any other a mask.
fn set(folder: &Path, files: &[&str]) -> Option<Vec<usize>> {
    files.iter().find_map(|name| {
        let text = contents(&folder.join(name))?;
        if name.ends_with("list") { cpu_list::parse(&text).ok() } else { cpu_list::parse_mask(&text) }
    })
}

fn number(path: &Path) -> Option<u64> {
    contents(path)?.parse().ok()
}

/// The one line of a kernel's file. It takes three system calls, where `fs::read_to_string` takes five.
pub(super) fn contents(path: &Path) -> Option<String> {
    let mut file = File::open(path).ok()?;
    let (mut text, mut chunk) = (Vec::new(), [0; 1024]);
    // A list of every second CPU up to the limit has 200 kB.
    while text.len() < 1 << 18 {
        let count = file.read(&mut chunk).ok()?;
        text.extend_from_slice(&chunk[..count]);
        if count < chunk.len() {
            // Some kernels end a list with a zero byte.
            return Some(String::from_utf8(text).ok()?.trim_end_matches('\0').trim().to_owned());
        }
    }
    None
}
