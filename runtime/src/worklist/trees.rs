//! What concerns all lanes, kept in trees so that only one lane of a group has to go up a level.

use crate::barrier::tree::{Child, Tree, TreeNode};
use crate::plan::Node;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::wait::Parker;

/// Tells whether any task is listed or running, and below which nodes.
///
/// An offer that is not empty holds one credit, and so does a lane that runs or steals tasks. A node counts the credits
/// of its own lanes, and one for each child node that has any. It takes that one from its parent before its own count
/// leaves zero, and returns it afterwards. So the root's count is zero only when nothing is left, and then stays so.
pub(super) struct Credit(Tree);

impl Credit {
    pub(super) fn new(shape: &Node) -> Self {
        Self(Tree::new(shape, 0))
    }

    /// Adds the credit of an offer, before its round.
    #[inline]
    pub(super) fn add(&self, lane: usize) {
        self.0.path(lane).find(|node| node.count().fetch_add(1, Relaxed) > 0);
    }

    /// Forgets all credit in a tree of one node.
    #[inline]
    pub(super) fn reset_root(&self) {
        self.0.root().count().store(0, Relaxed);
    }

    /// Takes a credit, unless the round is over.
    pub(super) fn acquire(&self, lane: usize) -> bool {
        acquire(self.0.path(lane))
    }

    /// Returns a credit, and tells whether it was the last of all.
    pub(super) fn release(&self, lane: usize) -> bool {
        release(self.0.path(lane))
    }

    /// Whether any lane in the lowest node above `lane` has a credit.
    pub(super) fn is_held_near(&self, lane: usize) -> bool {
        self.0.path(lane).next().is_some_and(|node| node.count().load(Relaxed) > 0)
    }

    /// Visits lanes below the node with this index, in order, until `visit` returns `true`, and gives that lane. It
    /// leaves out the nodes below that have no credit, and those that `skip` names.
    pub(super) fn find_below(
        &self,
        index: usize,
        skip: &impl Fn(usize) -> bool,
        visit: &mut impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        let nodes = self.0.nodes();
        nodes[index].children.iter().find_map(|&child| match child {
            Child::Worker(lane) => visit(lane).then_some(lane),
            Child::Node(below) if skip(below) || nodes[below].count().load(Relaxed) == 0 => None,
            Child::Node(below) => self.find_below(below, skip, visit),
        })
    }
}

fn acquire<'t>(mut path: impl Iterator<Item = &'t TreeNode> + Clone) -> bool {
    let Some(node) = path.next() else { return false };
    // Every change pairs with the next of the same node, so a parent's credit is never returned before it was taken.
    if node.count().fetch_update(AcqRel, Relaxed, |count| (count > 0).then_some(count + 1)).is_ok() {
        return true;
    }
    if !acquire(path.clone()) {
        return false;
    }
    let has_two_from_parent = node.count().fetch_add(1, AcqRel) > 0;
    if has_two_from_parent {
        release(path);
    }
    true
}

fn release<'t>(mut path: impl Iterator<Item = &'t TreeNode>) -> bool {
    path.all(|node| node.count().fetch_sub(1, AcqRel) == 1)
}

/// Brings the end of an open round to every lane that waits for it, whichever lanes are running.
///
/// The first lane to enter a node *leads* it, and goes on to enter its parent. A lane listens at the first node that it
/// does not lead, or at the root. When it leaves the round, it ends the nodes that it leads.
///
/// | bits of a node | meaning |
/// |---|---|
/// | 0 | `ENDED` |
/// | 1 | `SLEEPERS`: a listener may have parked |
/// | 2..32 | its leader |
/// | 32..40 | the round's stamp. Every open round enters every node, so it need only differ from the last |
pub(super) struct Leaders(Tree);

const ENDED: u64 = 1;
const SLEEPERS: u64 = 2;
const LEADER_SHIFT: u32 = 2;
const STAMP_SHIFT: u32 = 32;

fn has_stamp(word: u64, stamp: u8) -> bool {
    word >> STAMP_SHIFT == stamp.into()
}

/// A lane's place among the [`Leaders`] in one round. It carries no data, and so needs no ordering.
pub(super) struct Listener<'a> {
    tree: &'a Tree,
    lane: usize,
    stamp: u8,
    /// How many nodes of its path it leads.
    led: usize,
    listens_at: &'a TreeNode,
}

impl Leaders {
    /// The first round's stamp must not be 0.
    pub(super) fn new(shape: &Node) -> Self {
        Self(Tree::new(shape, 0))
    }

    pub(super) fn enter(&self, lane: usize, stamp: u8) -> Listener<'_> {
        let (tree, own) = (&self.0, u64::from(stamp) << STAMP_SHIFT | (lane as u64) << LEADER_SHIFT);
        let lead = |word| (!has_stamp(word, stamp)).then_some(own);
        let led = tree
            .path(lane)
            .take_while(|node| node.count().fetch_update(Relaxed, Relaxed, lead).is_ok())
            .count();
        Listener { tree, lane, stamp, led, listens_at: tree.path(lane).nth(led).unwrap_or(tree.root()) }
    }
}

impl Listener<'_> {
    #[inline]
    pub(super) fn has_ended(&self) -> bool {
        self.listens_at.count().load(Relaxed) & ENDED != 0
    }

    /// Asks to be woken at the end.
    pub(super) fn prepare_to_park(&self) {
        // Pairs with the exchange in `end`, which must then find this lane among the leaders.
        self.listens_at.count().fetch_or(SLEEPERS, AcqRel);
    }

    /// The indices of the nodes that this lane leads, the lowest first.
    pub(super) fn led_nodes(&self) -> impl Iterator<Item = usize> {
        let first = self.tree.nodes().as_ptr().addr();
        let index = move |node: &TreeNode| (std::ptr::from_ref(node).addr() - first) / size_of::<TreeNode>();
        self.tree.path(self.lane).take(self.led).map(index)
    }

    /// Whether any lane has entered the node with this index.
    pub(super) fn has_leader(&self, index: usize) -> bool {
        has_stamp(self.tree.nodes()[index].count().load(Relaxed), self.stamp)
    }

    /// Ends the round. `wake` is called for lanes that may have parked.
    pub(super) fn end_root(&self, wake: impl Fn(usize)) {
        self.end(self.tree.root(), &wake);
    }

    /// Passes the end on, from the highest node down, as most lanes wait behind the highest.
    pub(super) fn leave(self, wake: impl Fn(usize)) {
        let led = (0..self.led).rev().filter_map(|height| self.tree.path(self.lane).nth(height));
        led.filter(|node| !node.is_root()).for_each(|node| self.end(node, &wake));
    }

    fn end(&self, node: &TreeNode, wake: &impl Fn(usize)) {
        // The root may have no leader yet, and then needs none.
        let before = node.count().swap(u64::from(self.stamp) << STAMP_SHIFT | ENDED, AcqRel);
        if has_stamp(before, self.stamp) && before & SLEEPERS != 0 {
            Parker::publish();
            node.children.iter().map(|&child| self.leader_of(child)).for_each(wake);
        }
    }

    /// Any lane will do for a node that has ended or has not been entered.
    fn leader_of(&self, child: Child) -> usize {
        match child {
            Child::Worker(lane) => lane,
            Child::Node(index) => {
                (self.tree.nodes()[index].count().load(Relaxed) as u32 >> LEADER_SHIFT) as usize
            }
        }
    }
}

/// What a round leaves for the next.
#[derive(Clone, Copy, Default)]
pub(super) struct Summary {
    pub(super) tasks: usize,
    /// Whether a task has added to its own phase.
    pub(super) has_added: bool,
}

/// Adds up the summaries of all lanes. The last arrival at a node carries the sum to its parent.
///
/// | bits of a node | meaning |
/// |---|---|
/// | 0..16 | the lanes that have arrived |
/// | 16 | `ADDED` |
/// | 17..64 | their tasks |
pub(super) struct Summaries(Tree);

const ADDED: u64 = 1 << 16;
const TASKS_SHIFT: u32 = 17;

impl Summaries {
    pub(super) fn new(shape: &Node) -> Self {
        Self(Tree::new(shape, 0))
    }

    pub(super) fn report(&self, lane: usize, Summary { tasks, has_added }: Summary) {
        let mut word = (tasks as u64) << TASKS_SHIFT | if has_added { ADDED } else { 0 } | 1;
        for node in self.0.path(lane) {
            if word & ADDED != 0 {
                node.count().fetch_or(ADDED, Relaxed);
            }
            word = node.count().fetch_add(word & !ADDED, Relaxed) + (word & !ADDED);
            if usize::from(word as u16) < node.workers.len() || node.is_root() {
                return;
            }
            node.count().store(0, Relaxed);
        }
    }

    /// The sum, after a round in which every lane has reported.
    pub(super) fn take(&self) -> Summary {
        let word = self.0.root().count().swap(0, Relaxed);
        Summary { tasks: (word >> TASKS_SHIFT) as usize, has_added: word & ADDED != 0 }
    }
}
