//! The sets of workers that a phase can run on, from the caller alone to all, each with its own two trees.
//!
//! A worker's *rank* is its place in a group. Finished work goes up the arrival tree, which is the plan's without
//! the other workers. News of a phase goes down a tree of *followers*: at each node, the first rank tells the first
//! of every other child, and wakes it if it has parked. Writes to different lines overlap, so that tree can be wider.
//!
//! A *block* of neighbours shares one mailbox, so within a block there is only the waking to do. If the blocks are
//! few, whoever opens a phase posts it to them all.

use std::iter::successors;
use std::ops::Range;

use super::epoch::{Epoch, TEAM};
use crate::barrier::tree::Tree;
use crate::plan::{self, Plan};

pub(super) struct Group {
    /// Each rank's worker, ascending. The caller is rank 0.
    members: Box<[usize]>,
    ranks: Box<[Option<usize>]>,
    pub(super) arrivals: Tree,
    /// The subtrees whose first ranks are told by whoever opens a phase, other than the caller's.
    pub(super) first_told: Box<[Range<usize>]>,
    /// For each rank, the subtrees whose first ranks it tells, the largest first.
    pub(super) followers: Box<[Vec<Range<usize>>]>,
    /// The ranks of each block other than the caller's, if the opener posts to them.
    pub(super) posted_first: Box<[Range<usize>]>,
    /// Whether a block gets its post from the thread that tells its first rank instead.
    pub(super) relays_posts: bool,
}

impl Group {
    /// `workers` include the caller.
    fn new(plan: &Plan, release_tree: &plan::Node, blocks: &[Range<usize>], workers: &[usize]) -> Self {
        let mut members = workers.to_vec();
        members.sort_unstable();
        let mut ranks = vec![None; plan.workers()];
        members.iter().enumerate().for_each(|(rank, &worker)| ranks[worker] = Some(rank));
        let restricted = |tree: &plan::Node| tree.restricted(&ranks).expect("the caller is a member");
        let (release_tree, mut followers) = (restricted(release_tree), vec![Vec::new(); members.len()]);
        release_tree.children().iter().for_each(|child| list_followers(child, &mut followers));
        let rank_from = |worker: usize| members.partition_point(|&member| member < worker);
        let block_ranks = blocks[1..].iter().map(|block| rank_from(block.start)..rank_from(block.end));
        let other_blocks = Box::<[_]>::from_iter(block_ranks.filter(|ranks| !ranks.is_empty()));
        let relays_posts = other_blocks.len() >= plan::MOST_POSTS;
        Self {
            posted_first: if relays_posts { Box::default() } else { other_blocks },
            relays_posts,
            arrivals: Tree::new(&restricted(plan.tree()), 0),
            first_told: release_tree.children().iter().skip(1).map(plan::Node::workers).collect(),
            followers: followers.into(),
            members: members.into(),
            ranks: ranks.into(),
        }
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        self.members.len()
    }

    /// Whether it is the caller and one worker that watches the same mailbox.
    #[inline]
    pub(super) fn is_pair(&self) -> bool {
        self.size() == 2 && self.posted_first.is_empty()
    }

    #[inline]
    pub(super) fn worker(&self, rank: usize) -> usize {
        self.members[rank]
    }

    #[inline]
    pub(super) fn rank(&self, worker: usize) -> Option<usize> {
        self.ranks[worker]
    }

    /// The units at home with `ranks` in `epoch`.
    #[inline]
    pub(super) fn units_of(&self, ranks: Range<usize>, epoch: Epoch) -> Range<usize> {
        epoch.units_of(ranks, self.size())
    }

    #[inline]
    pub(super) fn has_units(&self, ranks: Range<usize>, epoch: Epoch) -> bool {
        epoch.units() >= self.size() || !self.units_of(ranks, epoch).is_empty()
    }
}

fn list_followers(node: &plan::Node, followers: &mut [Vec<Range<usize>>]) {
    followers[node.workers().start].extend(node.children().iter().skip(1).map(plan::Node::workers));
    node.children().iter().for_each(|child| list_followers(child, followers));
}

/// A pool's groups, the narrowest first.
pub(super) struct Groups {
    groups: Vec<Group>,
    /// The number of the group of all workers that can run at once. If there are more, a further group has them too.
    widest: usize,
    /// Every group is a prefix of this: one worker for each core, then the cores' further CPUs, then surplus workers.
    order: Vec<usize>,
}

impl Groups {
    pub(super) fn new(plan: &Plan, release_tree: &plan::Node, blocks: &[Range<usize>]) -> Self {
        let (workers, capacity) = (plan.workers(), plan.capacity());
        let cpu = |worker: usize| worker * capacity / workers;
        let is_surplus = |worker: usize| worker > 0 && cpu(worker) == cpu(worker - 1);
        let shares_core = |worker: usize| worker > 0 && plan.tree().is_one_core(worker - 1, worker);
        let mut order = Vec::from_iter(0..workers);
        order.sort_by_cached_key(|&worker| (is_surplus(worker), shares_core(worker)));

        // Sizes double, and also stop where a cache or package around the caller is full.
        let cores_below =
            |end: usize| (0..end).filter(|&worker| !is_surplus(worker) && !shares_core(worker)).count();
        let domains = successors(Some(plan.tree()), |node| node.children().first());
        let mut sizes = Vec::from_iter(domains.map(|node| cores_below(node.workers().end)));
        for doubled in successors(Some(2), |size| Some(2 * size)).take_while(|&size| size < capacity) {
            let is_near = |size: &usize| 4 * doubled.max(*size) < 5 * doubled.min(*size);
            if !sizes.iter().chain([&capacity]).any(is_near) {
                sizes.push(doubled);
            }
        }
        sizes.retain(|&size| size < capacity);
        sizes.sort_unstable();
        sizes.dedup();
        sizes.truncate(TEAM - 1);
        let widest = sizes.len();
        sizes.push(capacity);
        sizes.extend((capacity < workers).then_some(workers));
        let groups =
            sizes.into_iter().map(|size| Group::new(plan, release_tree, blocks, &order[..size])).collect();
        Self { groups, widest, order }
    }

    /// The group with this number, which may be [`TEAM`].
    #[inline]
    pub(super) fn get(&self, number: usize) -> &Group {
        &self.groups[number.min(self.groups.len() - 1)]
    }

    /// The number of the widest group that fits on so many CPUs.
    #[inline]
    pub(super) fn widest_on(&self, cpus: usize) -> usize {
        (0..=self.widest).rfind(|&number| self.groups[number].size() <= cpus).unwrap_or(0)
    }

    /// The number of the narrowest group that has `worker`. All wider ones have it too.
    pub(super) fn first_with(&self, worker: usize) -> usize {
        self.groups.partition_point(|group| group.rank(worker).is_none())
    }

    /// The workers outside `group`, in reverse order. So the first is the same for every group.
    pub(super) fn outside(&self, group: &Group) -> impl Iterator<Item = usize> + Clone {
        self.order[group.size()..].iter().rev().copied()
    }
}

#[cfg(all(test, not(any(loom, simulated))))]
mod tests {
    use super::*;
    use crate::topology::{Level, Topology};

    #[test]
    fn groups_fill_the_callers_caches_with_one_worker_a_core() {
        let block = |level, size: usize| {
            let cpus = move |first| Vec::from_iter((first..first + size).flat_map(|core| [core, core + 96]));
            (0..96).step_by(size).map(move |first| (level, cpus(first)))
        };
        let domains = block(Level::Core, 1).chain(block(Level::L3, 8)).chain(block(Level::Package, 48));
        let machine = Topology::from_domains((0..192).map(|cpu| (cpu, 0)), domains).unwrap();
        let settings = crate::Builder::default().topology(machine).threads(400).resolve().unwrap();
        let release_tree = settings.layout.release_tree();
        let groups =
            Groups::new(&settings.plan, &release_tree, &plan::blocks(&release_tree, settings.release));
        let sizes = Vec::from_iter(groups.groups.iter().map(Group::size));
        assert!([1, 2, 4, 8, 16, 48, 96, 192, 400].iter().all(|size| sizes.contains(size)), "{sizes:?}");
        assert_eq!(groups.get(groups.widest_on(usize::MAX)).size(), 192);
        let eight = groups.get(groups.widest_on(9));
        assert!(eight.members.iter().map(|&worker| settings.plan.cpu(worker).unwrap() % 96).eq(0..8));
    }
}
