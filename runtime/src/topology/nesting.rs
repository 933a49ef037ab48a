//! From overlapping sets of CPUs to a tree of domains.

use std::cmp::Reverse;
use std::ops::Range;

use super::cpu_list;
use super::level::{Level, Levels, Reach};

/// A logical CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cpu {
    /// The system's number for it.
    pub(crate) number: usize,
    /// Its performance class; 0 is the fastest.
    pub(crate) class: usize,
}

/// CPUs that share something. A leaf is one CPU; any other domain has at least two children.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Domain {
    /// The one of `levels` that names it.
    pub(crate) level: Level,
    pub(crate) levels: Levels,
    pub(crate) reach: Reach,
    /// Its places in the depth-first list of CPUs.
    pub(crate) span: Range<usize>,
    pub(crate) children: Vec<Domain>,
}

impl Domain {
    /// Calls `visit` with this domain and all below it, parents first.
    pub(crate) fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Domain)) {
        visit(self);
        self.children.iter().for_each(|child| child.walk(visit));
    }
}

/// A machine, nested.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Nested {
    /// Depth first, with the domains that hold the fastest CPUs first.
    pub(super) cpus: Vec<Cpu>,
    pub(super) root: Domain,
    pub(super) warnings: Vec<String>,
}

/// Real machines have under ten levels. The bound keeps the recursion over a wrong description shallow.
const DEPTH_LIMIT: usize = 64;

/// A domain before its CPUs have their places.
struct Draft {
    levels: Levels,
    size: usize,
    depth: usize,
    /// The CPU that decides the order among siblings, as its class and number.
    best: (usize, usize),
    children: Vec<usize>,
}

/// Nests `sets`, of which only the CPUs in `cpus` count. `cpus` must be ascending and not empty.
///
/// Firmware sometimes reports sets that overlap without one holding the other. The smaller is left out.
pub(super) fn nest(cpus: &[Cpu], sets: Vec<(Level, Vec<usize>)>) -> Nested {
    let place = |number: usize| cpus.binary_search_by_key(&number, |cpu| cpu.number).ok();
    let mut sets: Vec<(Level, Vec<usize>)> = sets
        .into_iter()
        .map(|(level, set)| (level, cpu_list::normalised(set.into_iter().filter_map(place).collect())))
        .filter(|(_, set)| !set.is_empty())
        .chain((0..cpus.len()).map(|place| (Level::Cpu, vec![place])))
        .collect();
    sets.sort_by_key(|(level, set)| (Reverse(set.len()), *level));

    let levels = Levels::default().with(Level::Machine);
    let mut drafts = vec![Draft { levels, size: cpus.len(), depth: 0, best: (0, 0), children: Vec::new() }];
    let mut smallest_holder = vec![0; cpus.len()];
    let mut warnings = Vec::new();
    for (level, set) in sets {
        let holder = smallest_holder[set[0]];
        let depth = drafts[holder].depth + 1;
        if set.iter().any(|&place| smallest_holder[place] != holder) || depth > DEPTH_LIMIT && set.len() > 1 {
            if warnings.is_empty() {
                let list = cpu_list::format(set.iter().map(|&place| cpus[place].number));
                warnings
                    .push(format!("the {level} of CPUs {list} does not nest with the others and is ignored"));
            }
        } else if drafts[holder].size == set.len() {
            drafts[holder].levels = drafts[holder].levels.with(level);
        } else {
            let index = drafts.len();
            let best =
                set.iter().map(|&place| (cpus[place].class, cpus[place].number)).min().unwrap_or_default();
            let levels = Levels::default().with(level);
            drafts.push(Draft { levels, size: set.len(), depth, best, children: Vec::new() });
            drafts[holder].children.push(index);
            set.iter().for_each(|&place| smallest_holder[place] = index);
        }
    }

    let several_packages = drafts[1..].iter().any(|draft| draft.levels.has(Level::Package));
    drafts[0].best = (cpus[0].class, cpus[0].number);
    let mut order = Vec::with_capacity(cpus.len());
    let mut root =
        finish(&drafts, 0, if several_packages { Reach::Machine } else { Reach::Package }, &mut order);
    if several_packages {
        // A machine without NUMA has one node across all its packages, which is no name for the top.
        root.level = Level::Machine;
    }
    Nested { cpus: order, root, warnings }
}

fn finish(drafts: &[Draft], index: usize, outer: Reach, order: &mut Vec<Cpu>) -> Domain {
    let Draft { levels, best: (class, number), ref children, .. } = drafts[index];
    let reach = outer.inside(levels);
    let start = order.len();
    if children.is_empty() {
        order.push(Cpu { number, class });
    }
    let mut children = children.clone();
    children.sort_by_key(|&child| drafts[child].best);
    let children = children.into_iter().map(|child| finish(drafts, child, reach, order)).collect();
    let level = match levels.iter().next() {
        Some(Level::Numa | Level::Die) if levels.has(Level::Package) => Level::Package,
        innermost => innermost.unwrap_or(Level::Machine),
    };
    Domain { level, levels, reach, span: start..order.len(), children }
}
