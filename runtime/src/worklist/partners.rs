//! The few lanes that a lane steals from, and that steal from it.
//!
//! At each node above a lane, its *partners* are the lanes at the same place in the node's other children. So it has
//! fewer than fan-out times height of them, and a task can reach any lane in about as many steals as the tree is high.

use crate::plan::Node;

#[derive(Clone, Copy)]
pub(super) struct Partner {
    pub(super) lane: usize,
    /// The bit that stands for this lane in the partner's requests.
    pub(super) request: u64,
}

/// The bit for the partner at this place in a lane's list. With a huge fan-out, several share one.
#[inline]
pub(super) fn request_bit(place: usize) -> u64 {
    1 << (place % 64)
}

/// Each lane's partners, the nearest first.
pub(super) fn partners(tree: &Node) -> Vec<Vec<Partner>> {
    let mut lists = vec![Vec::new(); tree.workers().len()];
    pair_below(tree, &mut lists);
    lists
}

fn pair_below(node: &Node, lists: &mut [Vec<Partner>]) {
    let children = node.children();
    children.iter().for_each(|child| pair_below(child, lists));
    for distance in 1..children.len() {
        let siblings = children.iter().zip(&children[distance..]);
        for (a, b) in siblings.flat_map(|(left, right)| left.workers().zip(right.workers())) {
            let (bit_in_a, bit_in_b) = (request_bit(lists[a].len()), request_bit(lists[b].len()));
            lists[a].push(Partner { lane: b, request: bit_in_b });
            lists[b].push(Partner { lane: a, request: bit_in_a });
        }
    }
}

#[cfg(all(test, not(any(loom, simulated))))]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn nearest_partners_come_first() {
        let lanes = |list: &[Partner]| Vec::from_iter(list.iter().map(|partner| partner.lane));
        assert!(lanes(&partners(&Node::balanced(1, 2))[0]).is_empty());
        assert_eq!(lanes(&partners(&Node::balanced(8, 2))[5]), [4, 7, 1]);
        assert_eq!(lanes(&partners(&Node::balanced(16, 4))[6]), [5, 7, 4, 2, 10, 14]);
    }

    #[test]
    fn partners_are_few_and_mutual_and_connect_all_lanes() {
        for (count, fan_out) in [(2, 8), (9, 8), (65, 8), (100, 3), (100, 100), (1_024, 8)] {
            let tree = Node::balanced(count, fan_out);
            let lists = partners(&tree);
            let mut reached = BTreeSet::from([0]);
            for (lane, list) in lists.iter().enumerate() {
                assert!(list.len() < fan_out * tree.height() && reached.contains(&lane));
                for partner in list {
                    let place = lists[partner.lane].iter().position(|back| back.lane == lane).unwrap();
                    assert_eq!(partner.request, request_bit(place));
                    reached.insert(partner.lane);
                }
            }
        }
    }
}
