//! The combining tree that the pool and [`TreeBarrier`](super::TreeBarrier) share.
//!
//! Arrivals add to the node above their worker. The one that makes a node's count complete resets it and
//! carries the whole count to the parent, so exactly one arrival leaves each subtree, and it has acquired
//! the writes of all the others.

use std::iter::successors;
use std::ops::Range;

use crate::plan;
use crate::sync::CachePadded;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::sync::hint::AtomicU64 as Hint;
use crate::wait::Gate;

#[derive(Debug)]
pub(crate) struct Tree {
    /// Parents come before their children, so the root is first.
    nodes: Box<[TreeNode]>,
    /// The node above each worker.
    above: Box<[usize]>,
}

#[derive(Debug)]
pub(crate) struct TreeNode {
    line: CachePadded<NodeWords>,
    parent: Option<usize>,
    pub(crate) workers: Range<usize>,
    pub(crate) children: Vec<Child>,
}

/// What changes in a node. One transfer brings it all.
#[derive(Debug)]
struct NodeWords {
    count: AtomicU64,
    /// The last phase in which the count was complete. Only a hint.
    completed: Hint,
    gate: Gate,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Child {
    Worker(usize),
    Node(usize),
}

impl Tree {
    /// A tree of the given shape, with `word` in every gate.
    pub(crate) fn new(shape: &plan::Node, word: u64) -> Self {
        let (mut nodes, mut above) = (Vec::new(), vec![0; shape.workers().len()]);
        add(shape, None, word, &mut nodes, &mut above);
        Self { nodes: nodes.into(), above: above.into() }
    }

    #[inline]
    pub(crate) fn nodes(&self) -> &[TreeNode] {
        &self.nodes
    }

    #[inline]
    pub(crate) fn root(&self) -> &TreeNode {
        &self.nodes[0]
    }

    /// The nodes from the one above `worker` up to the root.
    #[inline]
    pub(crate) fn path(&self, worker: usize) -> impl Iterator<Item = &TreeNode> + Clone {
        successors(Some(&self.nodes[self.above[worker]]), |node| {
            node.parent.map(|parent| &self.nodes[parent])
        })
    }

    /// The same without the root.
    #[inline]
    pub(crate) fn below_root(&self, worker: usize) -> impl Iterator<Item = &TreeNode> {
        let first = (self.nodes.len() > 1).then(|| self.above[worker]);
        successors(first, |&node| self.nodes[node].parent)
            .take_while(|&node| node > 0)
            .map(|node| &self.nodes[node])
    }

    /// How many nodes of the path of `worker` lie within `node`, which is one of them.
    pub(crate) fn height_above(&self, worker: usize, node: &TreeNode) -> usize {
        self.path(worker).take_while(|below| below.workers.len() <= node.workers.len()).count()
    }

    /// The first worker in `child`.
    pub(crate) fn first_of(&self, child: Child) -> usize {
        match child {
            Child::Worker(worker) => worker,
            Child::Node(index) => self.nodes[index].workers.start,
        }
    }

    /// Puts `word` in the gates of a part of a path, highest first, as most threads wait behind the highest.
    /// Tells whether that woke a thread.
    pub(crate) fn open_downwards<'t>(mut path: impl Iterator<Item = &'t TreeNode>, word: u64) -> bool {
        path.next().is_some_and(|lowest| Self::open_downwards(path, word) | lowest.gate().set(word))
    }
}

fn add(
    shape: &plan::Node,
    parent: Option<usize>,
    word: u64,
    nodes: &mut Vec<TreeNode>,
    above: &mut [usize],
) -> usize {
    let index = nodes.len();
    let line = NodeWords { count: AtomicU64::new(0), completed: Hint::new(u64::MAX), gate: Gate::new(word) };
    nodes.push(TreeNode {
        line: CachePadded::new(line),
        parent,
        workers: shape.workers(),
        children: Vec::new(),
    });
    for child in shape.children() {
        let child = if child.children().is_empty() {
            above[child.workers().start] = index;
            Child::Worker(child.workers().start)
        } else {
            Child::Node(add(child, Some(index), word, nodes, above))
        };
        nodes[index].children.push(child);
    }
    index
}

impl TreeNode {
    #[inline]
    pub(crate) fn is_root(&self) -> bool {
        self.parent.is_none()
    }

    #[inline]
    pub(crate) fn gate(&self) -> &Gate {
        &self.line.gate
    }

    #[inline]
    pub(crate) fn count(&self) -> &AtomicU64 {
        &self.line.count
    }

    /// Adds `amount` to the count, and tells whether that made it `complete`.
    #[inline]
    pub(crate) fn arrive(&self, amount: usize, complete: usize, phase: u64) -> bool {
        // Releases to the last arrival here, and acquires from the earlier ones.
        let last = self.line.count.fetch_add(amount as u64, AcqRel) + amount as u64 == complete as u64;
        if last {
            // Nobody arrives again before the release of this phase, which comes after this.
            self.line.count.store(0, Relaxed);
            self.line.completed.store(phase, Relaxed);
        }
        last
    }

    /// Whether the node is known to be complete in `phase`.
    pub(crate) fn completed(&self, phase: u64) -> bool {
        self.line.completed.load(Relaxed) == phase
    }
}
