//! Which CPUs the workers use, and the combining tree over them.

use std::ops::Range;

/// How waiting workers learn that the next phase has begun.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Release {
    /// Every worker watches one flag.
    #[default]
    Flag,
    /// The news is passed down the tree, so that few workers watch any one cache line.
    Tree,
}

/// Each worker's CPU, and the combining tree over the workers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    pub(crate) cpus: Vec<usize>,
    pub(crate) capacity: usize,
    pub(crate) tree: Node,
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

    /// The root of the combining tree.
    pub fn tree(&self) -> &Node {
        &self.tree
    }

    /// How many of the workers can run at once.
    pub fn capacity(&self) -> usize {
        self.capacity
    }
}

/// A node of the combining tree. A leaf is one worker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    workers: Range<usize>,
    children: Vec<Node>,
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

    /// The shallowest even tree over `workers`, blind to the machine. One worker is a bare leaf.
    pub(crate) fn balanced(workers: usize, fan_out: usize) -> Self {
        Self::over(0..workers, fan_out)
    }

    fn over(workers: Range<usize>, fan_out: usize) -> Self {
        let count = workers.len();
        let mut reach = 1_usize;
        while reach.saturating_mul(fan_out) < count {
            reach *= fan_out;
        }
        let parts = if count > 1 { count.div_ceil(reach) } else { 0 };
        let edge = |part: usize| workers.start + (part * count).div_ceil(parts);
        let children = (0..parts).map(|part| Self::over(edge(part)..edge(part + 1), fan_out)).collect();
        Self { workers, children }
    }
}
