//! The cost model: the cache-line transfers on the critical path of one phase boundary.
//!
//! The caller writes a flag, which the workers read. Each then adds to its node's counter, the last at a node
//! goes on to the parent, and the caller reads the root. Every step moves one cache line, and takes the
//! [`latency`] between the CPU that had the line and the one that wants it. A line serves one request at a
//! time, and stays busy for a part of that latency.

use super::node::parts;
use super::{Node, Release};
use crate::topology::Reach;

/// A contended write keeps its line for the latency divided by this. The rest of the trip overlaps with the queue.
const WRITES_IN_FLIGHT: usize = 3;
/// The same for reads, which need no invalidation.
const READS_IN_FLIGHT: usize = 10;

/// Nanoseconds to move a cache line. These are round figures for recent servers, not measurements of any one.
fn latency(reach: Reach) -> f64 {
    match reach {
        Reach::Core => 10.0,
        Reach::L2 => 25.0,
        Reach::L3 => 45.0,
        Reach::Package => 110.0,
        Reach::Machine => 220.0,
    }
}

/// The cheapest fan-out for `children` that are equally far apart and arrive together; the widest, of equals.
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
    (2..=children).rev().map(cost_and_width).min_by_key(|&(cost, _)| cost).map_or(2, |(_, widest)| widest)
}

/// Nanoseconds for an empty phase on `tree`, in which every worker takes part.
///
/// Worker `w` of `tree` sits where worker `seats[w]` of `mirror` does, which gives the distances.
pub(crate) fn predict(mirror: &Node, seats: &[usize], tree: &Node, release: Release) -> f64 {
    let model = Model { mirror, seats };
    let mut awake = vec![0.0; tree.workers().end];
    match release {
        Release::Flag => _ = model.announce(0, &Vec::from_iter(1..awake.len()), 0.0, &mut awake),
        Release::Tree => model.relay(tree, 0.0, &mut awake),
    }
    let (time, last) = model.gather(tree, &awake);
    time + model.transfer(last, 0)
}

struct Model<'a> {
    mirror: &'a Node,
    seats: &'a [usize],
}

impl Model<'_> {
    fn transfer(&self, from: usize, to: usize) -> f64 {
        if from == to { 0.0 } else { latency(self.mirror.reach_between(self.seats[from], self.seats[to])) }
    }

    /// `writer` sets a flag that `readers` are watching. Returns when the write is done.
    fn announce(&self, writer: usize, readers: &[usize], start: f64, awake: &mut [f64]) -> f64 {
        // The write waits until the farthest reader has given up its copy.
        let written = start + readers.iter().map(|&reader| self.transfer(writer, reader)).fold(0.0, f64::max);
        let (mut free, mut neighbour) = (written, writer);
        let mut readers = readers.to_vec();
        readers.sort_by_key(|&reader| self.seats[reader]);
        for reader in readers {
            awake[reader] = free + self.transfer(writer, reader);
            // Its neighbour's cache has the line by now, so a near reader adds little to the queue.
            free += self.transfer(neighbour, reader) / READS_IN_FLIGHT as f64;
            neighbour = reader;
        }
        written
    }

    /// The first worker of `node`, free at `start`, tells the first worker of each other child, and so on down.
    fn relay(&self, node: &Node, start: f64, awake: &mut [f64]) {
        let first = node.workers().start;
        let Some((own, others)) = node.children().split_first() else {
            awake[first] = start;
            return;
        };
        let readers: Vec<usize> = others.iter().map(|child| child.workers().start).collect();
        let written = self.announce(first, &readers, start, awake);
        self.relay(own, written, awake);
        others.iter().for_each(|child| self.relay(child, awake[child.workers().start], awake));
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

    #[test]
    fn one_worker_costs_nothing_and_two_cost_four_transfers() {
        for release in [Release::Flag, Release::Tree] {
            assert_eq!(predict(&cache(0..1), SEATS, &cache(0..1), release), 0.0);
            assert_eq!(predict(&cache(0..2), SEATS, &cache(0..2), release), 4.0 * 45.0);
        }
    }

    #[test]
    fn arrivals_queue_at_a_shared_counter() {
        // Write, read and first arrival, then six more arrivals at a third each, then the caller's read.
        assert_eq!(predict(&cache(0..8), SEATS, &cache(0..8), Release::Flag), 3.0 * 45.0 + 6.0 * 15.0 + 45.0);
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
        assert!((done - (mean + 3.0 * mean / 3.0)).abs() < 1e-9, "{done}");
    }

    #[test]
    fn small_domains_are_flat_and_large_ones_are_trees() {
        assert_eq!([1, 2, 4, 8, 12, 16, 24, 64].map(best_fan_out), [2, 2, 4, 8, 4, 4, 6, 4]);
    }
}
