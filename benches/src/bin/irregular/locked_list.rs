//! The baseline for the set: in each bucket, a sorted list with a lock in every node and two-step removal.
//!
//! A search takes no lock. A change locks the two nodes that the search found and checks that neither is
//! marked and that they are still neighbours. A removal marks its node, and then unlinks it.

use std::hash::{BuildHasher, RandomState};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::sync::{Mutex, MutexGuard};

#[derive(Default)]
pub struct Node {
    value: u64,
    next: AtomicPtr<Node>,
    marked: AtomicBool,
    lock: Mutex<()>,
    /// The nodes that were unlinked from behind this one, or from behind those. Freed with the list.
    removed: AtomicPtr<Node>,
    /// The next of its predecessor's `removed`.
    sibling: AtomicPtr<Node>,
}

pub struct LockedList {
    heads: Vec<Node>,
    hasher: RandomState,
}

impl Node {
    fn next(&self) -> Option<&Self> {
        // SAFETY: no node is freed before the list is dropped.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn lock(&self) -> MutexGuard<'_, ()> {
        self.lock.lock().expect("no holder panics")
    }
}

impl LockedList {
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            heads: (0..capacity.next_power_of_two()).map(|_| Node::default()).collect(),
            hasher: RandomState::new(),
        }
    }

    /// The last node below `value`, and the one after it.
    fn search(&self, value: u64) -> (&Node, Option<&Node>) {
        let mut before = &self.heads[self.hasher.hash_one(value) as usize & (self.heads.len() - 1)];
        loop {
            match before.next() {
                Some(node) if node.value < value => before = node,
                after => return (before, after),
            }
        }
    }

    /// Calls `change` with the node before the place of `value`, and the node that holds it, if any.
    fn locked(&self, value: u64, change: impl FnOnce(&Node, Option<&Node>) -> bool) -> bool {
        loop {
            let (before, after) = self.search(value);
            let _locks = (before.lock(), after.map(Node::lock));
            let marked = before.marked.load(Relaxed) || after.is_some_and(|node| node.marked.load(Relaxed));
            if !marked && before.next().map(std::ptr::from_ref) == after.map(std::ptr::from_ref) {
                return change(before, after.filter(|node| node.value == value));
            }
        }
    }

    pub fn contains(&self, value: u64) -> bool {
        self.search(value).1.is_some_and(|node| node.value == value && !node.marked.load(Acquire))
    }

    pub fn insert(&self, value: u64) -> bool {
        self.locked(value, |before, found| {
            if found.is_none() {
                let node = Node { value, next: AtomicPtr::new(before.next.load(Relaxed)), ..Node::default() };
                before.next.store(Box::into_raw(Box::new(node)), Release);
            }
            found.is_none()
        })
    }

    pub fn remove(&self, value: u64) -> bool {
        self.locked(value, |before, found| {
            let Some(node) = found else { return false };
            node.marked.store(true, Release);
            let pointer = before.next.load(Relaxed);
            before.next.store(node.next.load(Relaxed), Release);
            node.sibling.store(before.removed.load(Relaxed), Relaxed);
            before.removed.store(pointer, Relaxed);
            true
        })
    }
}

impl Drop for LockedList {
    fn drop(&mut self) {
        let owned = |node: &Node| {
            let next = if node.marked.load(Relaxed) { null_mut() } else { node.next.load(Relaxed) };
            [next, node.removed.load(Relaxed), node.sibling.load(Relaxed)]
                .into_iter()
                .filter(|node| !node.is_null())
        };
        let mut left: Vec<_> = self.heads.iter().flat_map(owned).collect();
        while let Some(node) = left.pop() {
            // SAFETY: each node is either linked or on one `removed` list, so it comes up once.
            left.extend(owned(&*unsafe { Box::from_raw(node) }));
        }
    }
}
