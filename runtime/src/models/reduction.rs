//! Sibling subtrees meeting in the reduction tree, and errors meeting in a phase.

use std::ops::Range;
use std::sync::Arc;

use loom::thread;

use super::check;
use crate::phase::first_error::FirstError;
use crate::phase::reduce::tree::ReductionTree;
use crate::phase::slots::left_of;

fn join(left: String, right: String) -> String {
    format!("({left} {right})")
}

fn shape(units: Range<usize>) -> String {
    if units.len() == 1 {
        return units.start.to_string();
    }
    let middle = units.start + left_of(units.len());
    join(shape(units.start..middle), shape(middle..units.end))
}

/// Calls `add` for each run between two `edges`, each on a thread of its own.
fn add_batches<T: Send + 'static>(
    tree: &Arc<ReductionTree<T>>,
    edges: &[usize],
    add: fn(&ReductionTree<T>, Range<usize>),
) {
    let spawn = |pair: &[usize]| {
        let (tree, units) = (Arc::clone(tree), pair[0]..pair[1]);
        thread::spawn(move || add(&tree, units))
    };
    let others: Vec<_> = edges[1..].windows(2).map(spawn).collect();
    add(tree, edges[0]..edges[1]);
    others.into_iter().for_each(|thread| thread.join().unwrap());
}

#[test]
fn later_sibling_carries_both_values_up_in_every_phase() {
    check(2, || {
        let tree = Arc::new(ReductionTree::new(5, 3));
        for edges in [&[0, 1, 3, 5][..], &[0, 3, 5]] {
            // SAFETY: the batches have each unit once.
            add_batches(&tree, edges, |tree, units| unsafe {
                tree.add(units, |run| Some(shape(run)), &join)
            });
            // SAFETY: every batch has been added, and its thread joined.
            assert_eq!(unsafe { tree.finish(&join) }, shape(0..5));
        }
    });
}

#[test]
fn leader_combines_the_tops_of_plain_values() {
    fn add(tree: &ReductionTree<usize>, units: Range<usize>) {
        // SAFETY: the batches have each unit once.
        unsafe { tree.add(units, |run| Some(run.map(|unit| 1 << unit).sum()), &|a, b| a + b) };
    }
    check(3, || {
        let tree = Arc::new(ReductionTree::new(8, 2));
        add_batches(&tree, &[0, 3, 5, 8], add);
        // SAFETY: every batch has been added, and its thread joined.
        assert_eq!(unsafe { tree.finish(&|a, b| a + b) }, 0xff);
    });
}

#[test]
fn values_left_in_a_tree_are_dropped_once() {
    fn add(tree: &ReductionTree<loom::alloc::Track<()>>, units: Range<usize>) {
        let subtree = |run: Range<usize>| (!run.contains(&2)).then(|| loom::alloc::Track::new(()));
        // SAFETY: the batches have each unit once.
        unsafe { tree.add(units, subtree, &|left, _| left) };
    }
    check(2, || add_batches(&Arc::new(ReductionTree::new(4, 3)), &[0, 1, 3, 4], add));
}

#[test]
fn lowest_error_is_kept_and_never_skipped() {
    fn attempt(first: &FirstError<usize>, place: usize) {
        if !first.is_before(place) {
            first.check::<()>(place, Err(place));
        }
    }
    check(3, || {
        let first = Arc::new(FirstError::new());
        let others = [1, 2].map(|place| {
            let first = Arc::clone(&first);
            thread::spawn(move || attempt(&first, place))
        });
        attempt(&first, 3);
        others.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!((first.has_failed(), first.take()), (true, Some(1)));
    });
}
