//! The built-in reader, on copies of real machines' `/sys` and on made-up ones.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use phasetree::Builder;
use phasetree::topology::{Level, Topology};
use phasetree_testkit::reference;
use proptest::prelude::*;
use tempfile::TempDir;

use crate::random;
use crate::rules::{Case, Facts, check_and_run, counts, listed_counts, planned_cpus};

/// In memory if possible: these tests make tens of thousands of small files.
fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub fn unpack(archive: &Path) -> TempDir {
    let folder = scratch();
    assert!(
        Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(folder.path()).status().unwrap().success()
    );
    folder
}

#[test]
fn real_machines_have_hwlocs_counts_and_their_plans_obey_the_rules() {
    let Some(folder) = reference("sysfs") else { return };
    let listed = listed_counts(&folder);
    assert_eq!(listed.len(), 8);
    for (archive, expected) in listed {
        let machine = Topology::from_sysfs(unpack(&archive).path()).unwrap();
        assert_eq!((counts(&machine), machine.warnings()), (expected, &[][..]), "{}", archive.display());
        check_and_run(&machine);
    }
}

#[test]
fn a_hybrid_laptop_takes_fast_cores_then_slow_cores_then_siblings() {
    let Some(archive) = reference("sysfs/20em64t-hybrid-1p6c2t+2ca4co1t.tar.gz") else { return };
    let builder = Builder::default().topology(Topology::from_sysfs(unpack(&archive).path()).unwrap());
    assert_eq!(planned_cpus(builder.clone().threads(7)), [0, 2, 4, 6, 8, 10, 12]);
    assert_eq!(planned_cpus(builder.threads(15)), [0, 1, 2, 4, 6, 8, 10, 12, 13, 14, 15, 16, 17, 18, 19]);
}

#[test]
fn each_kind_of_core_has_its_own_cache_sizes_and_the_smallest_share_of_l2_counts() {
    let Some(archive) = reference("sysfs/20em64t-hybrid-1p6c2t+2ca4co1t.tar.gz") else { return };
    let machine = Topology::from_sysfs(unpack(&archive).path()).unwrap();
    let kibibytes =
        |cpu| [Level::L1, Level::L2, Level::L3].map(|level| machine.cache_size(level, cpu).unwrap() >> 10);
    assert_eq!([kibibytes(1), kibibytes(19)], [[48, 1280, 24_576], [32, 2048, 24_576]]);
    assert_eq!([machine.cache_size(Level::L4, 0), machine.cache_size(Level::L2, 20)], [None; 2]);
    for (threads, share) in [(6, "1280KiB"), (20, "512KiB")] {
        let preview = Builder::default().topology(machine.clone()).threads(threads).preview().unwrap();
        assert_eq!(
            preview.settings().iter().find(|setting| setting.name() == "cache").unwrap().value(),
            share
        );
    }
}

/// A made-up `/sys`.
struct Sys {
    folder: TempDir,
    files: Vec<PathBuf>,
}

impl Sys {
    fn new() -> Self {
        Self { folder: scratch(), files: Vec::new() }
    }

    fn write(&mut self, below_devices: &str, text: impl std::fmt::Display) {
        let path = self.folder.path().join("devices").join(below_devices);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, format!("{text}\n")).unwrap();
        self.files.push(path);
    }

    /// Writes the cores, L3 caches, packages and NUMA nodes, with lists or with an old kernel's masks.
    fn of(facts: &Facts, masks: bool) -> Self {
        let mut sys = Self::new();
        let list = |cpus: &[usize]| Vec::from_iter(cpus.iter().map(usize::to_string)).join(",");
        let mask = |cpus: &[usize]| {
            let bits: u64 = cpus.iter().map(|cpu| 1 << cpu).sum();
            format!("{:08x},{:08x}", bits >> 32, bits as u32)
        };
        if !masks {
            sys.write("system/cpu/online", list(&Vec::from_iter(facts.classes.keys().copied())));
        }
        sys.write("system/cpu/cpu999/online", 0);
        for (cpu, class) in &facts.classes {
            sys.write(&format!("system/cpu/cpu{cpu}/cpu_capacity"), 1024 >> class);
            sys.write(&format!("system/cpu/cpu{cpu}/cache/index0/level"), 3);
        }
        for (index, (level, cpus)) in facts.domains.iter().enumerate() {
            let text = if masks { mask(cpus) } else { list(cpus) };
            let names = match level {
                Level::Core => ["topology/thread_siblings_list", "topology/thread_siblings"],
                Level::Package => ["topology/core_siblings_list", "topology/core_siblings"],
                Level::L3 => ["cache/index0/shared_cpu_list", "cache/index0/shared_cpu_map"],
                Level::Numa => {
                    sys.write(
                        &format!("system/node/node{index}/{}", if masks { "cpumap" } else { "cpulist" }),
                        text,
                    );
                    continue;
                }
                _ => continue,
            };
            cpus.iter().for_each(|cpu| {
                sys.write(&format!("system/cpu/cpu{cpu}/{}", names[usize::from(masks)]), &text)
            });
        }
        sys.write("system/node/node999/cpulist", "");
        sys
    }

    fn read(&self) -> Topology {
        Topology::from_sysfs(self.folder.path()).unwrap()
    }
}

/// Cores of one CPU each.
fn plain(cpus: usize) -> Sys {
    let domains = (0..cpus).map(|cpu| (Level::Core, vec![cpu])).collect();
    Sys::of(&Facts { classes: (0..cpus).map(|cpu| (cpu, 0)).collect(), domains }, false)
}

#[test]
fn unreadable_sysfs_is_a_flat_machine_with_a_warning() {
    let mut sys = Sys::new();
    assert!(sys.read().warnings()[0].ends_with("assuming a flat machine"));
    sys.write("system/cpu/online", "2-4");
    assert_eq!(sys.read().domains(Level::Core), [[2], [3], [4]]);
    assert!(sys.read().warnings()[0].starts_with("cannot read the cores"));
    assert_eq!(Builder::default().topology(sys.read()).build().unwrap().warnings(), sys.read().warnings());
    assert!(Topology::from_sysfs(sys.folder.path().join("typo")).unwrap_err().to_string().contains("typo"));
}

#[test]
fn a_domain_that_does_not_nest_is_left_out_with_a_warning() {
    let mut sys = plain(4);
    sys.write("system/node/node0/cpulist", "0-2");
    sys.write("system/cpu/cpu2/cache/index0/shared_cpu_list", "2-3");
    assert_eq!(sys.read().warnings(), ["the l3 of CPUs 2-3 does not nest with the others and is ignored"]);
    assert_eq!(counts(&sys.read()), [0, 1, 0, 4, 4]);
}

#[test]
fn a_mask_is_believed_over_a_list() {
    let mut sys = plain(4);
    sys.write("system/cpu/cpu0/cache/index0/shared_cpu_list", "0");
    sys.write("system/cpu/cpu0/cache/index0/shared_cpu_map", "00000003");
    assert_eq!(sys.read().domains(Level::L3), [[0, 1]]);
}

#[test]
fn a_large_machine_is_read_in_full_where_its_sample_is_mixed() {
    let mut sys = plain(100);
    for cpu in 0..100 {
        let cache = if cpu < 96 { cpu.to_string() } else { "96-99".into() };
        sys.write(&format!("system/cpu/cpu{cpu}/cache/index0/shared_cpu_list"), cache);
    }
    assert_eq!(counts(&sys.read()), [0, 0, 97, 100, 100]);
    (40..50).for_each(|cpu| sys.write(&format!("system/cpu/cpu{cpu}/cpu_capacity"), 400));
    let machine = sys.read();
    assert!((0..100).all(|cpu| machine.class(cpu) == Some(usize::from((40..50).contains(&cpu)))));
}

#[test]
fn near_numa_nodes_form_groups() {
    let mut sys = plain(4);
    for (node, row) in ["10 50 20 50 9", "50 10 50 20 9", "20 50 10 50 9", "50 20 50 10 9"].iter().enumerate()
    {
        sys.write(&format!("system/node/node{node}/cpulist"), node);
        sys.write(&format!("system/node/node{node}/distance"), row);
    }
    sys.write("system/node/node999/distance", "9 9 9 9 10");
    assert_eq!(planned_cpus(Builder::default().topology(sys.read())), [0, 2, 1, 3]);
}

#[test]
fn the_kernels_lists_of_efficiency_cores_give_classes() {
    let mut sys = plain(3);
    sys.write("cpu_atom/cpus", "0-1");
    sys.write("cpu_lowpower/cpus", "0");
    assert_eq!([0, 1, 2].map(|cpu| sys.read().class(cpu).unwrap()), [2, 1, 0]);
}

fn any_machine() -> impl Strategy<Value = Facts> {
    (1..24_usize).prop_perturb(|size, mut rng| random::machine(size, &mut rng))
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn a_machine_is_read_as_it_was_written(facts in any_machine(), masks: bool) {
        prop_assume!(facts.domains.iter().any(|(level, _)| *level == Level::Core));
        let read = Sys::of(&facts, masks).read();
        let written = Topology::from_domains(facts.classes.clone(), facts.domains.clone()).unwrap();
        for level in [Level::Cpu, Level::Core, Level::L3, Level::Numa, Level::Package] {
            prop_assert_eq!(read.domains(level), written.domains(level), "{}", level);
        }
        let mut by_class = read.cpus();
        by_class.sort_by_key(|&cpu| read.class(cpu));
        let same = |pair: &[usize]| read.class(pair[0]).cmp(&read.class(pair[1]));
        prop_assert!(by_class.windows(2).all(|pair| same(pair) == facts.classes[&pair[0]].cmp(&facts.classes[&pair[1]])));
    }

    #[test]
    fn damaged_files_still_give_a_sound_plan(
        facts in any_machine(),
        masks: bool,
        damage in prop::collection::vec((any::<prop::sample::Index>(), "[0-9]{1,2}([,-][0-9]{1,2})?|[0-9a-f]{0,9}|\\PC{3}"), 1..12),
    ) {
        let sys = Sys::of(&facts, masks);
        for (file, text) in damage {
            fs::write(file.get(&sys.files), text).unwrap();
        }
        let machine = sys.read();
        let workers = machine.cpus().len();
        let case = Case { workers, fan_out: Some(2), placement: Default::default(), smt: true, cpus: None };
        Facts::of(&machine).check(&machine, &case);
    }
}
