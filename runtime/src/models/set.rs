//! The set's chain: every race between linking, marking and unlinking neighbours.

use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;

use super::check;
use crate::ConcurrentSet;
use crate::sync::thread;

/// Puts all values in one run of equal hashes, in the order of their insertion.
#[derive(Default)]
struct Constant;

impl Hasher for Constant {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

/// The `Arc` counts the values that have not been dropped.
#[derive(PartialEq, Eq, Hash)]
struct Element(u8, Arc<()>);

#[derive(Clone, Copy)]
enum SetCall {
    Insert(u8),
    Remove(u8),
    Contains(u8),
}

use SetCall::{Contains, Insert, Remove};

/// Whether some interleaving of the threads' calls, from `set` as bits, gives their results and ends as `end`.
fn explains(set: u8, threads: &[&[(SetCall, bool)]], end: u8) -> bool {
    let after = |thread: usize| {
        let (&(call, result), rest) = threads[thread].split_first()?;
        let (expected, set) = match call {
            Insert(value) => (set >> value & 1 == 0, set | 1 << value),
            Remove(value) => (set >> value & 1 == 1, set & !(1 << value)),
            Contains(value) => (set >> value & 1 == 1, set),
        };
        let mut threads = threads.to_vec();
        threads[thread] = rest;
        Some(expected == result && explains(set, &threads, end))
    };
    (0..threads.len()).filter_map(after).reduce(|a, b| a || b).unwrap_or(set == end)
}

/// Runs each list of calls on a thread, on a set of the values below `present`.
fn race(present: u8, threads: &'static [&'static [SetCall]]) {
    check(3, move || {
        let (set, alive) =
            (Arc::new(ConcurrentSet::<_, BuildHasherDefault<Constant>>::default()), Arc::new(()));
        (0..present).for_each(|value| assert!(set.insert(Element(value, Arc::clone(&alive)))));
        let spawn = |calls: &'static [SetCall]| {
            let (set, alive) = (Arc::clone(&set), Arc::clone(&alive));
            thread::spawn(move || {
                let value = |value| Element(value, Arc::clone(&alive));
                let result = |call| match call {
                    Insert(number) => set.insert(value(number)),
                    Remove(number) => set.remove(&value(number)),
                    Contains(number) => set.contains(&value(number)),
                };
                calls.iter().map(|&call| (call, result(call))).collect::<Vec<_>>()
            })
        };
        let running: Vec<_> = threads.iter().copied().map(spawn).collect();
        let results: Vec<_> = running.into_iter().map(|thread| thread.join().unwrap()).collect();
        let mut set = Arc::into_inner(set).unwrap();
        set.tidy();
        let end = set.iter().map(|value| 1_u8 << value.0).sum();
        assert!(explains((1 << present) - 1, &results.iter().map(Vec::as_slice).collect::<Vec<_>>(), end));
        assert_eq!([set.len(), Arc::strong_count(&alive) - 1], [end.count_ones() as usize; 2]);
    });
}

#[test]
fn one_of_two_inserts_of_a_value_wins() {
    race(0, &[&[Insert(0), Insert(1)], &[Insert(1), Insert(0)]]);
}

#[test]
fn one_of_two_removals_of_a_value_wins() {
    race(2, &[&[Remove(0), Contains(0)], &[Remove(0), Insert(0)]]);
}

#[test]
fn insert_behind_a_leaving_node_is_not_lost() {
    race(1, &[&[Remove(0)], &[Insert(1), Contains(1)]]);
}

#[test]
fn removals_of_neighbours_both_hold() {
    race(3, &[&[Remove(0), Insert(0)], &[Remove(1), Remove(2)]]);
}

#[test]
fn reader_passes_through_a_leaving_node() {
    race(2, &[&[Remove(0)], &[Insert(0)], &[Contains(1)]]);
}
