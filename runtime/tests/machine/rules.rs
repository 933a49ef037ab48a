//! What every plan must obey, stated without the planner's help.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use phasetree::plan::{Node, Plan};
use phasetree::topology::{Level, Topology};
use phasetree::{Builder, Placement, Release};
use phasetree_testkit::watchdog;

pub const SHARED: [Level; 9] = [
    Level::Core,
    Level::L1,
    Level::L2,
    Level::L3,
    Level::L4,
    Level::Numa,
    Level::Die,
    Level::Package,
    Level::Group,
];

/// A machine as plain sets.
#[derive(Clone, Debug)]
pub struct Facts {
    /// Each CPU's performance class.
    pub classes: BTreeMap<usize, usize>,
    pub domains: Vec<(Level, Vec<usize>)>,
}

/// The settings of one plan.
#[derive(Clone, Debug)]
pub struct Case {
    pub workers: usize,
    pub fan_out: Option<usize>,
    pub placement: Placement,
    pub smt: bool,
    pub cpus: Option<Vec<usize>>,
}

impl Facts {
    pub fn of(machine: &Topology) -> Self {
        let classes = machine.cpus().into_iter().map(|cpu| (cpu, machine.class(cpu).unwrap())).collect();
        let domains =
            SHARED.iter().flat_map(|&level| machine.domains(level).into_iter().map(move |set| (level, set)));
        Self { classes, domains: domains.collect() }
    }

    /// Plans `case` on `machine`, which these facts describe, and checks every rule.
    pub fn check(&self, machine: &Topology, case: &Case) {
        let mut builder = Builder::default()
            .topology(machine.clone())
            .threads(case.workers)
            .placement(case.placement)
            .smt(case.smt);
        if let Some(fan_out) = case.fan_out {
            builder = builder.fan_out(fan_out);
        }
        if let Some(cpus) = &case.cpus {
            builder = builder.cpus(cpus.clone());
        }
        let preview = builder.preview().unwrap();
        let plan = preview.plan();
        assert_eq!((plan.workers(), plan.tree().workers()), (case.workers, 0..case.workers));

        let mut workers_on: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..case.workers)
            .for_each(|worker| workers_on.entry(plan.cpu(worker).unwrap()).or_default().push(worker));
        self.check_cpus(plan, case, &workers_on);

        let fan_out_at = |level| {
            let setting =
                preview.settings().iter().find(|setting| setting.name() == format!("fan-out.{level}"));
            case.fan_out.unwrap_or_else(|| setting.unwrap().value().parse().unwrap())
        };
        let mut subtrees = BTreeSet::new();
        check_shape(plan.tree(), &fan_out_at, &mut subtrees);
        let single_cpus = workers_on.keys().map(|&cpu| (Level::Cpu, vec![cpu]));
        for (level, cpus) in self.domains.iter().cloned().chain(single_cpus) {
            let inside: Vec<usize> =
                cpus.iter().filter_map(|cpu| workers_on.get(cpu)).flatten().copied().collect();
            if let (Some(&first), Some(&last)) = (inside.iter().min(), inside.iter().max()) {
                let whole = inside.len() == last + 1 - first && subtrees.contains(&(first, last + 1));
                assert!(whole, "the {level} of CPUs {cpus:?} is not one subtree: {machine:?} {case:?}");
            }
        }
    }

    fn check_cpus(&self, plan: &Plan, case: &Case, workers_on: &BTreeMap<usize, Vec<usize>>) {
        let allowed: BTreeSet<usize> = case
            .cpus
            .as_ref()
            .map_or_else(|| self.classes.keys().copied().collect(), |cpus| cpus.iter().copied().collect());
        assert!(workers_on.keys().all(|cpu| allowed.contains(cpu)), "a CPU is not allowed: {case:?}");

        let mut core_of: BTreeMap<usize, usize> = allowed.iter().map(|&cpu| (cpu, cpu)).collect();
        for (_, core) in self.domains.iter().filter(|(level, _)| *level == Level::Core) {
            core_of.extend(core.iter().map(|&cpu| (cpu, core[0])));
        }
        // For each core, its allowed CPUs and how many of them are taken.
        let mut cores: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
        for cpu in &allowed {
            let (size, taken) = cores.entry(core_of[cpu]).or_default();
            *size = if case.smt { *size + 1 } else { 1 };
            *taken += usize::from(workers_on.contains_key(cpu));
        }
        let usable: usize = cores.values().map(|(size, _)| size).sum();
        assert_eq!(
            workers_on.len(),
            case.workers.min(usable),
            "a CPU is idle while another has two: {case:?}"
        );
        assert_eq!(plan.capacity(), workers_on.len());
        let shares = workers_on.values().map(Vec::len);
        assert!(shares.clone().max().unwrap() - shares.min().unwrap() <= 1, "uneven shares: {case:?}");
        assert!(cores.values().all(|(size, taken)| taken <= size), "SMT is used: {case:?}");

        // A core's second CPU comes after every first one, and within that a slow core after every fast one.
        let rank = |(core, taken): (&usize, usize)| (taken, self.classes[core]);
        let worst_taken = cores.iter().filter(|(_, c)| c.1 > 0).map(|(core, c)| rank((core, c.1 - 1))).max();
        let best_left = cores.iter().filter(|(_, c)| c.1 < c.0).map(|(core, c)| rank((core, c.1))).min();
        assert!(best_left.is_none() || worst_taken <= best_left, "a better CPU is left: {case:?}");
    }
}

fn check_shape(node: &Node, fan_out_at: &impl Fn(Level) -> usize, subtrees: &mut BTreeSet<(usize, usize)>) {
    let Range { start, end } = node.workers();
    subtrees.insert((start, end));
    if node.children().is_empty() {
        return assert_eq!(end - start, 1, "a leaf is one worker");
    }
    let width = node.children().len();
    assert!((2..=fan_out_at(node.level())).contains(&width), "a {} node has {width} children", node.level());
    let reached = node.children().iter().fold(start, |next, child| {
        assert_eq!(child.workers().start, next, "children lie side by side");
        check_shape(child, fan_out_at, subtrees);
        child.workers().end
    });
    assert_eq!(reached, end);
}

/// Checks plans of many sizes and fan-outs, then runs phases and a team on the machine's whole tree.
pub fn check_and_run(machine: &Topology) {
    let facts = Facts::of(machine);
    let (cpus, cores) = (machine.cpus(), machine.domains(Level::Core).len());
    let all = cpus.len();
    let sizes =
        [1, 2, 3, 5, 8, 13, cores / 2, cores - 1, cores, cores + 1, all - 1, all, all + 1, 2 * all + 3];
    for workers in BTreeSet::from(sizes).into_iter().filter(|&workers| workers > 0) {
        for placement in [Placement::Compact, Placement::Spread] {
            let case = Case { workers, fan_out: None, placement, smt: true, cpus: None };
            for fan_out in [None, Some(2), Some(3), Some(4), Some(8), Some(1000)] {
                facts.check(machine, &Case { fan_out, ..case.clone() });
            }
            facts.check(machine, &Case { smt: false, ..case.clone() });
            facts.check(
                machine,
                &Case { cpus: Some(cpus.iter().copied().rev().step_by(3).collect()), ..case },
            );
        }
    }
    run_phases(machine, Release::Flag);
    run_phases(machine, Release::Tree);
}

pub fn run_phases(machine: &Topology, release: Release) {
    watchdog(|| {
        // Hundreds of threads share the few real CPUs, so they must not spin.
        let builder = Builder::default().topology(machine.clone()).release(release).spin(Default::default());
        let runtime = builder.build().unwrap();
        assert_eq!(runtime.workers(), machine.cpus().len());
        let mut counts = vec![0_usize; 5_000];
        for phase in 1..=4 {
            let add =
                |_, part: &mut [usize]| part.iter_mut().map(|count| (*count += 1, *count).1).sum::<usize>();
            assert_eq!(runtime.grain(3).phase_reduce(&mut counts, add, |a, b| a + b), phase * 5_000);
        }
        let indices = runtime.team(|worker| (worker.barrier(), worker.index()).1).unwrap();
        assert_eq!(indices, Vec::from_iter(0..runtime.workers()));
    });
}

/// The files that a `COUNTS.tsv` lists, each with its packages, NUMA nodes, L3 caches, cores and CPUs.
pub fn listed_counts(folder: &Path) -> Vec<(PathBuf, [usize; 5])> {
    let table = fs::read_to_string(folder.join("COUNTS.tsv")).unwrap();
    let row = |line: &str| {
        let mut fields = line.split('\t');
        (folder.join(fields.next().unwrap()), [(); 5].map(|()| fields.next().unwrap().parse().unwrap()))
    };
    table.lines().skip(1).map(row).collect()
}

pub fn counts(machine: &Topology) -> [usize; 5] {
    [Level::Package, Level::Numa, Level::L3, Level::Core, Level::Cpu]
        .map(|level| machine.domains(level).len())
}

/// Each worker's CPU.
pub fn planned_cpus(builder: Builder) -> Vec<usize> {
    let preview = builder.preview().unwrap();
    (0..).map_while(|worker| preview.plan().cpu(worker)).collect()
}
