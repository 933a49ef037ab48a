//! The machines to simulate: four with measured latencies, and made-up ones of any size.

use std::fs;

use phasetree_simulator::Machine;

use crate::topology::{Level, Topology};
use crate::{Builder, Runtime};

/// A simulated machine, and the settings of a runtime that is planned for it.
#[derive(Clone)]
pub(crate) struct Server {
    pub(crate) name: String,
    pub(crate) machine: Machine,
    pub(crate) builder: Builder,
    pub(crate) seed: u64,
}

/// How a machine's CPUs are numbered and grouped.
#[derive(Clone, Copy)]
struct CpuNumbering {
    cores: usize,
    /// The difference between the numbers of a core's two CPUs, if it has two.
    sibling: Option<usize>,
    cores_in_l3: usize,
    cores_in_package: usize,
}

const MEASURED: [(&str, CpuNumbering); 4] = [
    ("ryzen-7950x-32", CpuNumbering { cores: 16, sibling: Some(1), cores_in_l3: 8, cores_in_package: 16 }),
    ("graviton3-64", CpuNumbering { cores: 64, sibling: None, cores_in_l3: 64, cores_in_package: 64 }),
    (
        "xeon-8375c-2s-128",
        CpuNumbering { cores: 64, sibling: Some(64), cores_in_l3: 32, cores_in_package: 32 },
    ),
    ("epyc-7r13-2s-192", CpuNumbering { cores: 96, sibling: Some(96), cores_in_l3: 8, cores_in_package: 48 }),
];

impl CpuNumbering {
    fn topology(self) -> Topology {
        let cpus_of = move |core: usize| match self.sibling {
            None => vec![core],
            Some(1) => vec![2 * core, 2 * core + 1],
            Some(distance) => vec![core, core + distance],
        };
        let domains = |(level, size): (Level, usize)| {
            let cpus = move |first: usize| (first..self.cores.min(first + size)).flat_map(cpus_of).collect();
            (0..self.cores).step_by(size).map(move |first| -> (Level, Vec<usize>) { (level, cpus(first)) })
        };
        let levels =
            [(Level::Core, 1), (Level::L3, self.cores_in_l3), (Level::Package, self.cores_in_package)];
        let cpus = (0..self.cores).flat_map(cpus_of).map(|cpu| (cpu, 0));
        Topology::from_domains(cpus, levels.into_iter().flat_map(domains)).expect("the domains nest")
    }
}

impl Server {
    pub(crate) fn new(name: &str, machine: Machine, topology: Topology) -> Self {
        let builder = Runtime::builder().threads(machine.cpus()).topology(topology);
        Self { name: name.into(), machine, builder, seed: 1 }
    }

    /// The four machines of the reference data, the smallest first; none if the data is not at hand.
    pub(crate) fn measured() -> Vec<Self> {
        let Some(folder) = phasetree_testkit::reference("latency") else { return Vec::new() };
        let server = |(name, numbering): (&str, CpuNumbering)| {
            let text =
                fs::read_to_string(folder.join(name).with_extension("csv")).expect("the file is there");
            Self::new(name, Machine::from_csv(&text).expect("the file is whole"), numbering.topology())
        };
        MEASURED.map(server).into()
    }

    /// A machine with 8 cores to a cache and 64 to a package, and round figures for its latencies.
    pub(crate) fn with_cpus(cpus: usize) -> Self {
        let latency = |a: usize, b: usize| match (a / 8 == b / 8, a / 64 == b / 64) {
            (true, _) => 25.0,
            (_, true) => 110.0,
            _ => 200.0,
        };
        let numbering = CpuNumbering { cores: cpus, sibling: None, cores_in_l3: 8, cores_in_package: 64 };
        Self::new(&format!("{cpus} CPUs"), Machine::new(cpus, latency), numbering.topology())
    }

    pub(crate) fn with_settings(&self, change: impl FnOnce(Builder) -> Builder) -> Self {
        Self { builder: change(self.builder.clone()), ..self.clone() }
    }

    pub(crate) fn with_machine(&self, change: impl FnOnce(Machine) -> Machine) -> Self {
        Self { machine: change(self.machine.clone()), ..self.clone() }
    }

    /// Each worker's CPU.
    pub(crate) fn cpus(&self) -> Vec<usize> {
        let preview = self.builder.preview().expect("the settings are valid");
        (0..).map_while(|worker| preview.plan().cpu(worker)).collect()
    }

    /// Builds the runtime on CPU 0 of the machine, and calls `program` there.
    pub(crate) fn run<R: 'static>(&self, program: impl FnOnce(&Runtime) -> R + 'static) -> R {
        let builder = self.builder.clone();
        self.machine.simulate(self.seed, move || program(&builder.build().expect("the settings are valid")))
    }
}
