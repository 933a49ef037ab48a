//! The conditions that contestants are measured in, and what each is compared with.

use std::time::Duration;

use crate::contestants::{
    DEFAULT_GRAIN, FLOOR, LAST_LEADS, OUR_BARRIERS, PHASETREE, PLAIN, SINGLE_PHASES, TIGHT_FLOOR,
};
use crate::work::{CELLS, Work};

#[derive(Clone, Copy, PartialEq)]
pub enum Load {
    Quiet,
    /// This many unpinned processes in an endless loop.
    Busy(usize),
    /// Two copies of the contestant at once.
    Twice,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Runtimes,
    Barriers,
    Sweep,
    /// From two threads to all that the machine has.
    Scaling,
}

/// What a contestant's time is divided by.
#[derive(Clone, Copy)]
pub enum Against {
    /// Whichever of these has the lowest median.
    BestOf(&'static [&'static str]),
    BestPeer,
}

#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub group: Group,
    pub work: Work,
    pub threads: usize,
    pub load: Load,
    /// The ratios to report.
    pub ratios: Vec<Against>,
}

const BARRIER_PEERS: &[&str] = &["hurdles", "C++ std::barrier", "std::sync::Barrier"];
const SWEPT_PEERS: &[&str] = &["GCC OpenMP", "LLVM OpenMP", "ForkUnion", "rayon, inside"];

impl Case {
    /// Long enough for many time slices when threads compete.
    pub fn window(&self) -> Duration {
        Duration::from_millis(match (self.load, self.threads) {
            _ if self.is_sensitive() => 8,
            (Load::Quiet, threads) if threads <= cpus() => 16,
            (Load::Quiet, _) => 40,
            _ => 120,
        })
    }

    /// Whether the ratios depend much on the distance between the cores.
    pub fn is_sensitive(&self) -> bool {
        (self.load, self.threads) == (Load::Quiet, 2)
            && matches!(self.work, Work::Empty | Work::Steps(..=1_000) | Work::Stencil(1_024))
    }

    /// The contestants that the ratios are about.
    pub fn ours(&self) -> &'static [&'static str] {
        match self.group {
            Group::Barriers => &OUR_BARRIERS,
            Group::Sweep => &[PHASETREE, DEFAULT_GRAIN],
            Group::Scaling => &[LAST_LEADS, PHASETREE],
            Group::Runtimes if self.work == Work::Empty => &[LAST_LEADS, PHASETREE],
            Group::Runtimes if self.work == Work::Reduction => &[PHASETREE, DEFAULT_GRAIN],
            Group::Runtimes => &[LAST_LEADS, PHASETREE, DEFAULT_GRAIN],
        }
    }

    pub fn includes(&self, name: &str) -> bool {
        self.ours().contains(&name)
            || match self.group {
                _ if name == FLOOR => {
                    (2..=cpus()).contains(&self.threads) && !matches!(self.work, Work::Slowed(_))
                }
                _ if name == TIGHT_FLOOR => {
                    self.ratios.iter().any(|against| matches!(against, Against::BestOf([TIGHT_FLOOR])))
                }
                Group::Barriers => BARRIER_PEERS.contains(&name),
                Group::Scaling => {
                    SWEPT_PEERS.contains(&name) || name == OUR_BARRIERS[0] && self.work == Work::Empty
                }
                _ if self.threads == 1 || matches!(self.work, Work::Slowed(_)) => name == PLAIN,
                Group::Sweep => name == PLAIN || name == SINGLE_PHASES || SWEPT_PEERS.contains(&name),
                Group::Runtimes if name == SINGLE_PHASES => self.work != Work::Reduction,
                Group::Runtimes => !OUR_BARRIERS.contains(&name) && !name.starts_with(PHASETREE),
            }
    }
}

fn cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn all() -> Vec<Case> {
    use {Against::*, Group::*, Load::*, Work::*};
    let (floor, tight, plain) = (BestOf(&[FLOOR]), BestOf(&[TIGHT_FLOOR]), BestOf(&[PLAIN]));
    let mut cases = Vec::new();
    let mut add = |name: &str, group, work, threads, load, ratios: &[Against]| {
        cases.push(Case { name: name.into(), group, work, threads, load, ratios: ratios.into() });
    };
    let (openmp, rayon) =
        (BestOf(&["GCC OpenMP + single", "LLVM OpenMP + single"]), BestOf(&["rayon, inside"]));
    add("empty", Runtimes, Empty, 2, Quiet, &[floor, tight, openmp]);
    add("small stencil", Runtimes, Stencil(1_024), 2, Quiet, &[floor, BestPeer]);
    add("stencil", Runtimes, Stencil(CELLS), 2, Quiet, &[floor, BestPeer, rayon]);
    for (name, load) in [("1 busy", Busy(1)), ("2 busy", Busy(2)), ("2 copies", Twice)] {
        add(name, Runtimes, Stencil(CELLS), 2, load, &[BestPeer]);
    }
    for threads in [8, 64] {
        add(&format!("{threads} threads"), Runtimes, Stencil(CELLS), threads, Quiet, &[BestPeer]);
    }
    for (name, work) in [("uneven", Uneven), ("reduction", Reduction), ("512 bodies", Bodies)] {
        add(name, Runtimes, work, 2, Quiet, &[BestPeer]);
    }

    add("barrier", Barriers, Empty, 2, Quiet, &[floor, tight, BestOf(BARRIER_PEERS)]);
    for (name, threads, load) in
        [("8 threads", 8, Quiet), ("2 busy", 2, Busy(2)), ("8 threads, 2 busy", 8, Busy(2))]
    {
        add(&format!("barrier, {name}"), Barriers, Empty, threads, load, &[BestOf(BARRIER_PEERS)]);
    }

    for steps in [100, 300, 1_000, 3_000, 10_000, 50_000, 200_000, 1_000_000] {
        add(&format!("{steps} steps"), Sweep, Steps(steps), 2, Quiet, &[plain]);
    }
    for steps in [1_000, 10_000] {
        add(&format!("one worker, {steps} steps"), Sweep, Steps(steps), 1, Quiet, &[plain]);
    }
    add("one worker slowed 3x", Sweep, Slowed(100_000), 2, Quiet, &[plain]);

    let doublings = (1..usize::BITS).map(|power| 1 << power).take_while(|&threads| threads < cpus());
    for threads in doublings.chain([cpus().max(2)]) {
        for (name, work) in
            [("empty", Empty), ("10,000 steps each", Steps(10_000 * threads)), ("512 bodies", Bodies)]
        {
            add(
                &format!("{name} on {threads}"),
                Scaling,
                work,
                threads,
                Quiet,
                &[floor, BestOf(SWEPT_PEERS)],
            );
        }
    }
    cases
}
