//! The cost model: the cache-line transfers on the critical path of one phase boundary.
//!
//! It is the simulator's model of a cache line, applied to the pool's protocol without running it, so that planning
//! takes microseconds. A simulated test keeps the two within a quarter of each other.
//!
//! The last arrival writes to mailboxes, each of which a block of workers reads. Each worker then adds to its node's
//! counter, and the last at a node goes on to the parent. Every step moves one cache line, and takes the
//! [`latency`] between the CPU that had the line and the one that wants it. A line serves one request at a
//! time, and stays busy for a part of that latency.

use std::ops::Range;

use super::node::parts;
use super::{Layout, MOST_POSTS, Node, Release, blocks};
use crate::topology::Reach;

/// A contended write keeps its line for the latency divided by this. The rest of the trip overlaps with the queue.
const WRITES_IN_FLIGHT: usize = 2;
/// The same for reads, which need no invalidation.
const READS_IN_FLIGHT: usize = 10;
/// Nanoseconds that a worker spends on a phase's instructions, and between two polls.
const INSTRUCTIONS: f64 = 110.0;

/// Nanoseconds to move a cache line. These are round figures for recent servers, not measurements of any one.
pub(crate) fn latency(reach: Reach) -> f64 {
    match reach {
        Reach::Core => 10.0,
        Reach::L2 => 25.0,
        Reach::L3 => 45.0,
        Reach::Package => 110.0,
        Reach::Machine => 220.0,
    }
}

/// The cheapest fan-out for `children` that are equally far apart and arrive together. Of equals it is the
/// narrowest, which loses least if contention costs more than is assumed.
///
/// The latency is a common factor here, so the answer holds for every level.
pub(crate) fn best_fan_out(children: usize) -> usize {
    let cost_and_width = |fan_out| {
        let (mut count, mut cost, mut widest) = (children, 0, 2);
        while count > 1 {
            let width = parts(count, fan_out);
            cost += WRITES_IN_FLIGHT + width - 1;
            widest = widest.max(width);
            count = count.div_ceil(width);
        }
        (cost, widest)
    };
    (2..=children).map(cost_and_width).min().map_or(2, |(_, widest)| widest)
}

/// Nanoseconds for an empty phase on `tree`, in which every worker takes part and the last arrival leads.
///
/// Worker `w` of `tree` sits where worker `seats[w]` of the layout does, which gives the distances. News goes down
/// `release_tree`, which is over the same workers as `tree`.
pub(crate) fn predict(
    layout: &Layout,
    seats: &[usize],
    tree: &Node,
    release_tree: &Node,
    release: Release,
) -> f64 {
    let model = Model { mirror: &layout.mirror, seats };
    let mut awake = vec![0.0; tree.workers().end];
    match awake.len() {
        1 => return 0.0,
        // Two workers share one line for all of it.
        2 => return model.transfer(0, 1) + INSTRUCTIONS,
        _ => {}
    }
    let blocks = blocks(release_tree, release);
    if blocks.len() > MOST_POSTS {
        model.relay(release_tree, 0.0, &mut awake);
    }
    for block in &blocks {
        let posted =
            if blocks.len() > MOST_POSTS { awake[block.start] } else { 2.0 * model.transfer(0, block.start) };
        model.announce(block.clone(), posted, &mut awake);
    }
    model.gather(tree, &awake).0 + INSTRUCTIONS
}

struct Model<'a> {
    mirror: &'a Node,
    seats: &'a [usize],
}

impl Model<'_> {
    fn transfer(&self, from: usize, to: usize) -> f64 {
        if from == to { 0.0 } else { latency(self.mirror.reach_between(self.seats[from], self.seats[to])) }
    }

    /// The first worker of `block`, awake at `start`, shares a mailbox with the others.
    fn announce(&self, block: Range<usize>, start: f64, awake: &mut [f64]) {
        let mut readers = Vec::from_iter(block.start + 1..block.end);
        readers.sort_by_key(|&reader| self.seats[reader]);
        // The write waits until the farthest reader has given up its copy.
        let written = readers.iter().map(|&reader| self.transfer(block.start, reader)).fold(start, f64::max);
        let (mut free, mut neighbour) = (written, block.start);
        awake[block.start] = start;
        for reader in readers {
            // Its neighbour's cache has the line by now, so a near reader adds little to the queue.
            awake[reader] = free + self.transfer(neighbour, reader);
            free += self.transfer(neighbour, reader) / READS_IN_FLIGHT as f64;
            neighbour = reader;
        }
    }

    /// The first worker of `node`, awake at `start`, tells the first worker of each other child, and so on down.
    /// Its writes overlap, and each takes one transfer to write and one to read.
    fn relay(&self, node: &Node, start: f64, awake: &mut [f64]) {
        let first = node.workers().start;
        awake[first] = start;
        for child in node.children() {
            self.relay(child, start + 2.0 * self.transfer(first, child.workers().start), awake);
        }
    }

    /// When the last arrival leaves `node`, and which worker that is.
    fn gather(&self, node: &Node, awake: &[f64]) -> (f64, usize) {
        let mut arrivals: Vec<_> = node.children().iter().map(|child| self.gather(child, awake)).collect();
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let first = node.workers().start;
        let Some(&(_, last)) = arrivals.last() else { return (awake[first], first) };
        let mut seats: Vec<usize> = arrivals.iter().map(|&(_, worker)| self.seats[worker]).collect();
        seats.sort_unstable();
        let done = arrivals.into_iter().fold(0.0, |free, (time, worker)| {
            // Jitter shuffles the arrivals, so the line is as likely to be with one of the others as with any.
            let transfer = latencies(self.mirror, self.seats[worker], &seats) / (seats.len() - 1) as f64;
            f64::max(time + transfer, free + transfer / WRITES_IN_FLIGHT as f64)
        });
        (done, last)
    }
}

/// The sum of the latencies from `seat` to each of the ascending `seats`, which all lie below `node`.
fn latencies(node: &Node, seat: usize, seats: &[usize]) -> f64 {
    let Some(child) = node.child_with(seat) else { return 0.0 };
    let edge = |edge| seats.partition_point(|&seat| seat < edge);
    let nearer = &seats[edge(child.workers().start)..edge(child.workers().end)];
    (seats.len() - nearer.len()) as f64 * latency(node.reach()) + latencies(child, seat, nearer)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::Level;

    const SEATS: &[usize] = &[0, 1, 2, 3, 4, 5, 6, 7];

    fn cache(workers: std::ops::Range<usize>) -> Node {
        Node::joining(workers.map(Node::leaf).collect(), Level::L3, Reach::L3)
    }

    fn on_one_cache(workers: usize, release: Release) -> f64 {
        let layout = Layout { cpus: SEATS[..workers].into(), mirror: cache(0..workers), tiers: Vec::new() };
        predict(&layout, SEATS, &layout.mirror, &layout.mirror, release)
    }

    #[test]
    fn one_worker_costs_nothing_and_two_cost_one_transfer() {
        for release in [Release::Flag, Release::Tree] {
            assert_eq!((on_one_cache(1, release), on_one_cache(2, release)), (0.0, 45.0 + INSTRUCTIONS));
        }
    }

    #[test]
    fn arrivals_queue_at_a_shared_counter() {
        // Write, read and first arrival, then six more arrivals at a half each.
        assert_eq!(on_one_cache(8, Release::Tree), 3.0 * 45.0 + 6.0 * 22.5 + INSTRUCTIONS);
    }

    #[test]
    fn a_transfer_costs_what_the_two_workers_share() {
        let machine = Node::joining(vec![cache(0..2), cache(2..4)], Level::Machine, Reach::Machine);
        let model = Model { mirror: &machine, seats: SEATS };
        assert_eq!(
            [(0, 1), (3, 2), (1, 2), (3, 0)].map(|(a, b)| model.transfer(a, b)),
            [45.0, 45.0, 220.0, 220.0]
        );
    }

    #[test]
    fn a_counter_shared_across_packages_costs_the_mean_distance() {
        let machine = Node::joining(vec![cache(0..2), cache(2..4)], Level::Machine, Reach::Machine);
        let (done, _) = Model { mirror: &machine, seats: SEATS }.gather(&Node::balanced(4, 4), &[0.0; 4]);
        let mean = (45.0 + 220.0 + 220.0) / 3.0;
        assert!((done - (mean + 3.0 * mean / 2.0)).abs() < 1e-9, "{done}");
    }

    #[test]
    fn small_domains_are_flat_and_large_ones_are_trees() {
        assert_eq!([1, 2, 4, 8, 12, 16, 24, 64].map(best_fan_out), [2, 2, 4, 3, 4, 4, 3, 4]);
    }
}
