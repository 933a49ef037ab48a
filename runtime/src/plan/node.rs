//! The shape of a combining tree.

use std::ops::Range;

use crate::topology::{Level, Reach};

/// A node of the combining tree. A leaf is one worker; any other node has at least two children.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    workers: Range<usize>,
    children: Vec<Node>,
    level: Level,
    reach: Reach,
}

impl Node {
    /// The nodes that arrive here; none for a leaf.
    pub fn children(&self) -> &[Node] {
        &self.children
    }

    /// The workers below this node.
    pub fn workers(&self) -> Range<usize> {
        self.workers.clone()
    }

    /// The smallest part of the machine that holds all these workers, and whose fan-out the node obeys.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The number of nodes that an arrival passes on the longest way up to this one; 0 for a leaf.
    pub fn height(&self) -> usize {
        self.children.iter().map(|child| child.height() + 1).max().unwrap_or(0)
    }

    /// The shallowest even tree over `workers`, blind to the machine. One worker is a bare leaf.
    pub(crate) fn balanced(workers: usize, fan_out: usize) -> Self {
        Self::grouping((0..workers).map(Self::leaf).collect(), fan_out, Level::Machine, Reach::Machine)
    }

    pub(super) fn leaf(worker: usize) -> Self {
        Self { workers: worker..worker + 1, children: Vec::new(), level: Level::Cpu, reach: Reach::Core }
    }

    /// One node over `children`, of which there must be some. An only child stands for itself.
    pub(super) fn joining(mut children: Vec<Self>, level: Level, reach: Reach) -> Self {
        match &children[..] {
            [first, .., last] => {
                Self { workers: first.workers.start..last.workers.end, children, level, reach }
            }
            _ => children.remove(0),
        }
    }

    /// This tree, with nodes put in below each that has more children than its level's fan-out.
    pub(super) fn limited(&self, fan_out: &impl Fn(Level) -> usize) -> Self {
        if self.children.is_empty() {
            return self.clone();
        }
        let children = self.children.iter().map(|child| child.limited(fan_out)).collect();
        Self::grouping(children, fan_out(self.level), self.level, self.reach)
    }

    /// The shallowest even tree over `nodes`.
    fn grouping(nodes: Vec<Self>, fan_out: usize, level: Level, reach: Reach) -> Self {
        let count = nodes.len();
        if count <= fan_out {
            return Self::joining(nodes, level, reach);
        }
        let parts = parts(count, fan_out);
        let mut nodes = nodes.into_iter();
        let size = |part: usize| count / parts + usize::from(part < count % parts);
        let group = |part| Self::grouping(nodes.by_ref().take(size(part)).collect(), fan_out, level, reach);
        Self::joining((0..parts).map(group).collect(), level, reach)
    }

    /// This tree with only the workers that have a rank, numbered by it. The ranks ascend from 0 without gaps.
    pub(crate) fn restricted(&self, ranks: &[Option<usize>]) -> Option<Self> {
        if self.children.is_empty() {
            return ranks[self.workers.start].map(Self::leaf);
        }
        let children = Vec::from_iter(self.children.iter().filter_map(|child| child.restricted(ranks)));
        (!children.is_empty()).then(|| Self::joining(children, self.level, self.reach))
    }

    /// Whether two workers below this node are on one core.
    pub(crate) fn is_one_core(&self, a: usize, b: usize) -> bool {
        self.reach_between(a, b) == Reach::Core
    }

    /// What workers in different children share.
    pub(super) fn reach(&self) -> Reach {
        self.reach
    }

    /// The child that holds `worker`, who is below this node. A leaf has none.
    pub(super) fn child_with(&self, worker: usize) -> Option<&Self> {
        self.children.get(self.children.partition_point(|child| child.workers.end <= worker))
    }

    /// What two workers below this node share.
    pub(crate) fn reach_between(&self, a: usize, b: usize) -> Reach {
        let both = self.child_with(a).filter(|child| child.workers.contains(&b));
        both.map_or(self.reach, |child| child.reach_between(a, b))
    }
}

/// How many children the top of the shallowest tree over `count` nodes needs.
pub(super) fn parts(count: usize, fan_out: usize) -> usize {
    let mut under_each = 1_usize;
    while under_each.saturating_mul(fan_out) < count {
        under_each *= fan_out;
    }
    count.div_ceil(under_each)
}
