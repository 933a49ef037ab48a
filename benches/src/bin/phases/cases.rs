//! The conditions that contestants are measured in, and the targets for each.

use std::time::Duration;

use crate::contestants::{DEFAULT_GRAIN, FLOOR, OUR_BARRIERS, PHASETREE, PLAIN, SINGLE_PHASES, TIGHT_FLOOR};
use crate::work::Work;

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
    /// The ratios to report, each with the most that it should be, if there is a target.
    pub ratios: Vec<(Against, Option<f64>)>,
}

const BARRIER_PEERS: &[&str] = &["hurdles", "C++ std::barrier", "std::sync::Barrier"];
const SWEPT_PEERS: &[&str] = &["GCC OpenMP", "LLVM OpenMP", "ForkUnion", "rayon, inside"];

impl Case {
    /// Long enough for many time slices when threads compete.
    pub fn window(&self) -> Duration {
        Duration::from_millis(match (self.load, self.threads) {
            _ if self.is_sensitive() => 8,
            (Load::Quiet, ..=2) => 16,
            (Load::Quiet, _) => 40,
            _ => 120,
        })
    }

    /// Whether the ratios depend much on the distance between the cores.
    pub fn is_sensitive(&self) -> bool {
        (self.load, self.threads) == (Load::Quiet, 2) && matches!(self.work, Work::Empty | Work::Steps(1_000))
    }

    /// The contestants that the ratios are about.
    pub fn ours(&self) -> &'static [&'static str] {
        match self.group {
            Group::Barriers => &OUR_BARRIERS,
            Group::Sweep => &[DEFAULT_GRAIN],
            Group::Runtimes if self.work == Work::Empty => &[PHASETREE],
            Group::Runtimes => &[PHASETREE, DEFAULT_GRAIN],
        }
    }

    pub fn includes(&self, name: &str) -> bool {
        self.ours().contains(&name)
            || match self.group {
                _ if name == FLOOR => self.threads == 2 && !matches!(self.work, Work::Slowed(_)),
                _ if name == TIGHT_FLOOR => {
                    self.ratios.iter().any(|(against, _)| matches!(against, Against::BestOf([TIGHT_FLOOR])))
                }
                Group::Barriers => BARRIER_PEERS.contains(&name),
                _ if self.threads == 1 || matches!(self.work, Work::Slowed(_)) => name == PLAIN,
                Group::Sweep => name == PLAIN || name == SINGLE_PHASES || SWEPT_PEERS.contains(&name),
                Group::Runtimes if name == SINGLE_PHASES => self.work != Work::Reduction,
                Group::Runtimes => !OUR_BARRIERS.contains(&name) && name != DEFAULT_GRAIN,
            }
    }
}

pub fn all() -> Vec<Case> {
    use {Against::*, Group::*, Load::*, Work::*};
    let (floor, tight, plain) = (BestOf(&[FLOOR]), BestOf(&[TIGHT_FLOOR]), BestOf(&[PLAIN]));
    let mut cases = Vec::new();
    let mut add = |name: &str, group, work, threads, load, ratios: &[(Against, Option<f64>)]| {
        cases.push(Case { name: name.into(), group, work, threads, load, ratios: ratios.into() });
    };
    let singles = [BestOf(&["GCC OpenMP + single"]), BestOf(&["LLVM OpenMP + single"])];
    add(
        "empty",
        Runtimes,
        Empty,
        2,
        Quiet,
        &[(floor, Some(1.25)), (tight, Some(1.25)), (singles[0], Some(0.5)), (singles[1], Some(0.5))],
    );
    let rayon = BestOf(&["rayon, inside"]);
    let quiet = [(floor, Some(1.15)), (tight, Some(1.15)), (BestPeer, Some(1.0)), (rayon, Some(1.0))];
    add("stencil", Runtimes, Stencil, 2, Quiet, &quiet);
    for (name, load) in [("1 busy", Busy(1)), ("2 busy", Busy(2)), ("2 copies", Twice)] {
        add(name, Runtimes, Stencil, 2, load, &[(BestPeer, Some(1.1))]);
    }
    for threads in [8, 64] {
        add(&format!("{threads} threads"), Runtimes, Stencil, threads, Quiet, &[(BestPeer, Some(0.5))]);
    }
    for (name, work) in [("uneven", Uneven), ("reduction", Reduction), ("512 bodies", Bodies)] {
        add(name, Runtimes, work, 2, Quiet, &[(BestPeer, None)]);
    }

    let [hurdles, cpp, std] = [0, 1, 2].map(|peer| BestOf(&BARRIER_PEERS[peer..=peer]));
    let quiet =
        [(floor, Some(1.25)), (tight, Some(1.25)), (hurdles, Some(1.0)), (cpp, Some(0.5)), (std, Some(0.05))];
    add("barrier", Barriers, Empty, 2, Quiet, &quiet);
    for (name, threads, load) in
        [("8 threads", 8, Quiet), ("2 busy", 2, Busy(2)), ("8 threads, 2 busy", 8, Busy(2))]
    {
        add(
            &format!("barrier, {name}"),
            Barriers,
            Empty,
            threads,
            load,
            &[(BestOf(BARRIER_PEERS), Some(1.1))],
        );
    }

    for steps in [100, 300, 1_000, 3_000, 10_000, 50_000, 200_000, 1_000_000] {
        let most = [(50_000, 1.0 / 1.8), (1_000, 1.1)].into_iter().find(|&(from, _)| steps >= from);
        add(&format!("{steps} steps"), Sweep, Steps(steps), 2, Quiet, &[(plain, most.map(|(_, most)| most))]);
    }
    for steps in [1_000, 10_000] {
        add(&format!("one worker, {steps} steps"), Sweep, Steps(steps), 1, Quiet, &[(plain, Some(1.05))]);
    }
    // The ideal split gives the slow worker a quarter, and takes 0.75 of the plain loop's time.
    add("one worker slowed 3x", Sweep, Slowed(100_000), 2, Quiet, &[(plain, Some(1.25 * 0.75))]);
    cases
}
