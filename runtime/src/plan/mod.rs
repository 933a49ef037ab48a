//! Which CPUs the workers use, and the combining tree over them.
//!
//! A plan is a pure function of a [`Topology`] and the settings, so
//! [`Builder::preview`](crate::Builder::preview) shows one for any machine without starting a thread.

pub(crate) mod cost;
mod node;
mod select;

use std::fmt;
use std::ops::Range;

pub use node::Node;
pub(crate) use select::Request;

use crate::topology::{Domain, Level, Levels, Topology};

/// How waiting workers learn that the next phase has begun.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Release {
    /// Every worker watches one flag.
    #[default]
    Flag,
    /// The news is passed down the tree, so that few workers watch any one cache line. A pool has a flag for each
    /// block of up to 16 neighbours.
    Tree,
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flag => "flag",
            Self::Tree => "tree",
        })
    }
}

/// How many of its workers a runtime uses for a phase. No result depends on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Width {
    /// As many as have been fastest for phases like it, down to the caller alone. A phase that turns out long, or
    /// whose tiles block, gets the others within about a millisecond. A team always has all.
    #[default]
    Auto,
    /// All that can run at once.
    All,
}

impl fmt::Display for Width {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::All => "all",
        })
    }
}

/// Which cores a pool takes when it needs only some of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Placement {
    /// As few caches, NUMA nodes and packages as possible, for the shortest phase boundary.
    #[default]
    Compact,
    /// As many as possible, for the most cache and memory bandwidth.
    Spread,
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Compact => "compact",
            Self::Spread => "spread",
        })
    }
}

/// Each worker's CPU, and the combining tree over the workers.
///
/// Workers are numbered depth first, so each core, cache, NUMA node and package is one subtree and one
/// range of workers. Worker 0 is the calling thread.
///
/// ```
/// use phasetree::topology::{Level, Topology};
///
/// let machine = Topology::from_domains((0..8).map(|cpu| (cpu, 0)), [(Level::L3, 0..4), (Level::L3, 4..8)])?;
/// let preview = phasetree::Builder::default().topology(machine).threads(6).fan_out(4).preview()?;
/// let caches: Vec<_> = preview.plan().tree().children().iter().map(|node| node.workers()).collect();
/// assert_eq!(caches, [0..4, 4..6]);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    cpus: Vec<usize>,
    capacity: usize,
    tree: Node,
}

impl Plan {
    /// The number of workers, the caller included.
    pub fn workers(&self) -> usize {
        self.cpus.len()
    }

    /// The system's number for the CPU planned for `worker`, or `None` if there is no such worker.
    pub fn cpu(&self, worker: usize) -> Option<usize> {
        self.cpus.get(worker).copied()
    }

    /// The root of the combining tree. With one worker it is a leaf.
    pub fn tree(&self) -> &Node {
        &self.tree
    }

    /// How many of the workers can run at once, given the usable CPUs and the cgroup quota.
    pub fn capacity(&self) -> usize {
        self.capacity
    }
}

/// Workers on their CPUs, before any fan-out is chosen.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// Each worker's CPU.
    pub(crate) cpus: Vec<usize>,
    /// The tree with one node for each domain, however many children that gives it.
    pub(crate) mirror: Node,
    /// The levels that have a node in it, innermost first.
    pub(crate) tiers: Vec<Tier>,
}

/// The nodes of one level.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tier {
    pub(crate) level: Level,
    /// The levels that cover the same CPUs in all of these nodes. A fan-out for any of them applies here.
    pub(crate) aliases: Levels,
    /// The most children that any has.
    pub(crate) widest: usize,
}

impl Layout {
    pub(crate) fn new(topology: &Topology, request: &Request) -> Self {
        let chosen = select::select(topology, request);
        // The first worker of each place. Where workers outnumber CPUs, each CPU has an even share.
        let total = chosen.iter().filter(|&&chosen| chosen).count();
        let (mut firsts, mut cpus, mut seen) = (vec![0], Vec::with_capacity(request.workers), 0);
        for (&chosen, cpu) in chosen.iter().zip(topology.places()) {
            seen += usize::from(chosen);
            cpus.resize((seen * request.workers).div_ceil(total), cpu.number);
            firsts.push(cpus.len());
        }
        let mut tiers = Vec::new();
        let mirror = mirror(topology.root(), &firsts, &mut tiers);
        tiers.sort_by_key(|tier| tier.level);
        // A level with nodes of its own must not also steer those of another.
        for named in Vec::from_iter(tiers.iter().map(|tier| tier.level)) {
            let others = tiers.iter_mut().filter(|tier| tier.level != named);
            others.for_each(|tier| tier.aliases = tier.aliases.without(named));
        }
        Self { cpus, mirror, tiers }
    }

    /// The plan with a fan-out for each of the tiers.
    pub(crate) fn plan(&self, fan_outs: &[usize], capacity: usize) -> Plan {
        Plan { cpus: self.cpus.clone(), capacity, tree: self.tree(fan_outs) }
    }

    /// The tree down which news of a phase is passed. One thread's writes to different lines overlap, so the limit
    /// on its fan-out is the time to wake that many threads, one after another.
    pub(crate) fn release_tree(&self) -> Node {
        const FAN_OUT: usize = 8;
        self.mirror.limited(&|_| FAN_OUT)
    }

    pub(crate) fn tree(&self, fan_outs: &[usize]) -> Node {
        let tier = |level| self.tiers.partition_point(|tier| tier.level < level);
        self.mirror.limited(&|level| fan_outs[tier(level)])
    }
}

/// The most mailboxes that one thread posts a phase to: about as many cache misses as a core can have under way.
pub(crate) const MOST_POSTS: usize = if cfg!(loom) { 2 } else { 16 };

/// The runs of workers that watch one mailbox each, in order. Reads of one line overlap so well that a relay would
/// take longer than the queue of a few neighbours.
pub(crate) fn blocks(release_tree: &Node, release: Release) -> Vec<Range<usize>> {
    const MOST_IN_BLOCK: usize = if cfg!(loom) { 1 } else { 16 };
    let workers = release_tree.workers();
    if release == Release::Flag || workers.len() <= MOST_IN_BLOCK {
        return vec![workers];
    }
    release_tree.children().iter().flat_map(|child| blocks(child, release)).collect()
}

/// The subtree for `domain`, which must have a worker.
fn mirror(domain: &Domain, firsts: &[usize], tiers: &mut Vec<Tier>) -> Node {
    let workers = |domain: &Domain| firsts[domain.span.start]..firsts[domain.span.end];
    let children: Vec<Node> = if domain.children.is_empty() {
        workers(domain).map(Node::leaf).collect()
    } else {
        let used = domain.children.iter().filter(|child| !workers(child).is_empty());
        used.map(|child| mirror(child, firsts, tiers)).collect()
    };
    match tiers.iter_mut().find(|tier| tier.level == domain.level) {
        _ if children.len() == 1 => {}
        Some(tier) => {
            tier.aliases = tier.aliases.common(domain.levels);
            tier.widest = tier.widest.max(children.len());
        }
        None => tiers.push(Tier { level: domain.level, aliases: domain.levels, widest: children.len() }),
    }
    Node::joining(children, domain.level, domain.reach)
}
