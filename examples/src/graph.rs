//! Graphs to search, and the serial search that a parallel one must equal.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The depth of a node that the search has not reached.
pub const UNREACHED: u32 = u32::MAX;

/// An undirected graph, with all nodes' neighbours end to end.
#[derive(Debug)]
pub struct Graph {
    starts: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Graph {
    /// A square grid: from a corner, it has many short levels.
    pub fn grid(side: u32) -> Self {
        let right = (0..side * side).filter(|node| node % side + 1 < side).map(|node| (node, node + 1));
        let down = (side..side * side).map(|node| (node - side, node));
        Self::from_edges(side * side, &right.chain(down).collect::<Vec<_>>())
    }

    /// Each node links to `links` earlier ones, chosen in proportion to their degree (Barabási and Albert).
    /// The degrees follow a power law, and there are a few long levels.
    pub fn power_law(nodes: u32, links: u32) -> Self {
        let (mut edges, mut random) = (vec![(0, 1)], 1_u64);
        for node in 2..nodes {
            let earlier = edges.len();
            for _ in 0..links {
                random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                let (from, to) = edges[(random >> 33) as usize % earlier];
                edges.push((node, if random >> 32 & 1 == 0 { from } else { to }));
            }
        }
        Self::from_edges(nodes, &edges)
    }

    fn from_edges(nodes: u32, edges: &[(u32, u32)]) -> Self {
        let arcs = || edges.iter().flat_map(|&(a, b)| [(a as usize, b), (b as usize, a)]);
        let mut starts = vec![0; nodes as usize + 1];
        arcs().for_each(|(from, _)| starts[from] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        // Each entry is now its node's end, and counts down to its start.
        let mut neighbours = vec![0; 2 * edges.len()];
        for (from, to) in arcs() {
            starts[from] -= 1;
            neighbours[starts[from] as usize] = to;
        }
        Self { starts, neighbours }
    }

    /// The nodes that `node` has an edge to.
    #[inline]
    pub fn neighbours(&self, node: u32) -> &[u32] {
        &self.neighbours[self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize]
    }

    /// The depths that a search starts with: only node 0 has been reached.
    pub fn first_depths<D: From<u32>>(&self) -> Vec<D> {
        (1..self.starts.len()).map(|end| D::from(if end == 1 { 0 } else { UNREACHED })).collect()
    }

    /// Sets each node's distance from node 0, on one thread, starting from [`first_depths`](Self::first_depths).
    pub fn search_serially(&self, depths: &mut [u32]) {
        let mut queue = VecDeque::from([0]);
        while let Some(node) = queue.pop_front() {
            for &next in self.neighbours(node) {
                if depths[next as usize] == UNREACHED {
                    depths[next as usize] = depths[node as usize] + 1;
                    queue.push_back(next);
                }
            }
        }
    }
}

/// Gives an unreached node its depth. Of the threads that try at once, one gets `true`.
#[inline]
pub fn reach(node: &AtomicU32, depth: u32) -> bool {
    node.load(Relaxed) == UNREACHED && node.swap(depth, Relaxed) == UNREACHED
}
