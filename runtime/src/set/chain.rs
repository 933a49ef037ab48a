//! One bucket: a lock-free list, sorted by hash, with a mark in each pointer (Harris, and Michael).
//!
//! Removing a node takes two exchanges. The first sets the mark in the node's own `next`; from then on the
//! value is absent and that pointer never changes, so nothing can be linked behind a node that is leaving.
//! The second unlinks it, and any thread that passes may do that one. A new node goes behind all those of
//! its hash, so two inserts of one value compete for the same pointer.
//!
//! **No node is freed while the chain is shared.** Whoever unlinks one puts it on a [`Retired`] stack, which
//! is emptied through `&mut`. So every pointer that a thread has read stays valid, and no address comes back.
//!
//! The exchanges and loads are sequentially consistent, so that calls on different buckets are also
//! linearizable together. That is free on x86-64, and the same instructions as acquire and release on AArch64.

use std::borrow::Borrow;
use std::iter::from_fn;
use std::marker::PhantomData;
use std::ptr::null_mut;

use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};

const REMOVED: usize = 1;

pub(super) struct ChainNode<T> {
    pub(super) hash: u64,
    next: AtomicPtr<ChainNode<T>>,
    /// Never written while it is shared. The cell lets loom check that.
    value: UnsafeCell<T>,
    /// The next node of a [`Retired`] stack. `next` cannot serve, as readers may still follow it.
    retired: AtomicPtr<ChainNode<T>>,
}

/// Owns the nodes that are linked, marked or not.
pub(super) struct Chain<T> {
    head: AtomicPtr<ChainNode<T>>,
    owns: PhantomData<Box<ChainNode<T>>>,
}

/// Owns nodes that have been unlinked.
pub(super) struct Retired<T> {
    top: AtomicPtr<ChainNode<T>>,
    owns: PhantomData<Box<ChainNode<T>>>,
}

// SAFETY: a shared reference moves values in and lends them to other threads.
unsafe impl<T: Send + Sync> Sync for Chain<T> {}
// SAFETY: a shared reference only moves nodes in.
unsafe impl<T: Send> Sync for Retired<T> {}

/// Where a search ended.
enum Place<'a, T> {
    Found {
        link: &'a AtomicPtr<ChainNode<T>>,
        node: &'a ChainNode<T>,
        at: *mut ChainNode<T>,
    },
    /// The value would go between `link` and the node that it held, `before`.
    Absent {
        link: &'a AtomicPtr<ChainNode<T>>,
        before: *mut ChainNode<T>,
    },
}

fn is_marked<T>(pointer: *mut ChainNode<T>) -> bool {
    pointer.addr() & REMOVED != 0
}

fn unmarked<T>(pointer: *mut ChainNode<T>) -> *mut ChainNode<T> {
    pointer.map_addr(|address| address & !REMOVED)
}

impl<T> ChainNode<T> {
    fn value(&self) -> &T {
        // SAFETY: nobody writes the value while the node is borrowed.
        self.value.with(|value| unsafe { &*value })
    }

    fn holds<Q: Eq + ?Sized>(&self, hash: u64, value: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.hash == hash && self.value().borrow() == value
    }
}

impl<T> Chain<T> {
    pub(super) fn new() -> Self {
        Self { head: AtomicPtr::new(null_mut()), owns: PhantomData }
    }

    /// The nodes, each with whether it is present.
    #[inline]
    fn nodes(&self) -> impl Iterator<Item = (&ChainNode<T>, bool)> {
        let mut at = self.head.load(SeqCst);
        from_fn(move || {
            // SAFETY: it was read from this chain, and no node is freed while the chain is shared.
            let node = unsafe { at.as_ref() }?;
            let next = node.next.load(SeqCst);
            at = unmarked(next);
            Some((node, !is_marked(next)))
        })
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &T> {
        self.nodes().filter(|&(_, present)| present).map(|(node, _)| node.value())
    }

    /// Writes nothing and never starts again.
    #[inline]
    pub(super) fn contains<Q: Eq + ?Sized>(&self, hash: u64, value: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        let mut candidates = self.nodes().take_while(|(node, _)| node.hash <= hash);
        candidates.any(|(node, present)| present && node.holds(hash, value))
    }

    /// # Safety
    /// `retired` is not emptied or dropped while this chain is shared.
    #[inline]
    pub(super) unsafe fn insert(&self, hash: u64, value: T, retired: &Retired<T>) -> bool
    where
        T: Eq,
    {
        // SAFETY: the caller keeps `retired` for as long as the chain is shared.
        let search = |value: &T| unsafe { self.search(hash, |node| node.holds(hash, value), retired) };
        let Place::Absent { mut link, mut before } = search(&value) else { return false };
        let (next, retired) = (AtomicPtr::new(before), AtomicPtr::new(null_mut()));
        let mut node = Box::new(ChainNode { hash, next, value: UnsafeCell::new(value), retired });
        loop {
            let new = Box::into_raw(node);
            if link.compare_exchange(before, new, SeqCst, Relaxed).is_ok() {
                return true;
            }
            // SAFETY: the exchange failed, so no other thread knows the node.
            node = unsafe { Box::from_raw(new) };
            match search(node.value()) {
                Place::Found { .. } => return false,
                Place::Absent { link: now, before: next } => (link, before) = (now, next),
            }
            node.next.store(before, Relaxed);
        }
    }

    /// # Safety
    /// As for `insert`.
    #[inline]
    pub(super) unsafe fn remove<Q: Eq + ?Sized>(&self, hash: u64, value: &Q, retired: &Retired<T>) -> bool
    where
        T: Borrow<Q>,
    {
        // SAFETY: the caller keeps `retired` for as long as the chain is shared.
        let place = unsafe { self.search(hash, |node| node.holds(hash, value), retired) };
        let Place::Found { link, node, at } = place else { return false };
        let mark =
            |next: *mut ChainNode<T>| (!is_marked(next)).then(|| next.map_addr(|address| address | REMOVED));
        // If another thread marks it first, the value was absent just after that.
        let Ok(next) = node.next.fetch_update(SeqCst, SeqCst, mark) else { return false };
        if link.compare_exchange(at, next, SeqCst, Relaxed).is_ok() {
            // SAFETY: this thread has unlinked it, and the caller keeps `retired` while the chain is shared.
            unsafe { retired.push(at) };
        } else {
            // No value is compared: a panic in that would leave the removal uncounted, and the node linked.
            // SAFETY: the caller keeps `retired` for as long as the chain is shared.
            unsafe { self.search(hash, |_| false, retired) };
        }
        true
    }

    /// Looks for a node that `is_wanted` among those up to `hash`, and unlinks the marked nodes on the way.
    ///
    /// # Safety
    /// As for `insert`.
    #[inline]
    unsafe fn search(
        &self,
        hash: u64,
        is_wanted: impl Fn(&ChainNode<T>) -> bool,
        retired: &Retired<T>,
    ) -> Place<'_, T> {
        let (mut link, mut at) = (&self.head, self.head.load(SeqCst));
        // SAFETY: `at` was read from this chain, and no node is freed while the chain is shared.
        while let Some(node) = unsafe { at.as_ref() }.filter(|node| node.hash <= hash) {
            let next = node.next.load(SeqCst);
            if !is_marked(next) {
                if is_wanted(node) {
                    return Place::Found { link, node, at };
                }
                (link, at) = (&node.next, next);
            } else if link.compare_exchange(at, unmarked(next), SeqCst, Relaxed).is_ok() {
                // SAFETY: this thread has unlinked it, and the caller keeps `retired` while the chain is shared.
                unsafe { retired.push(at) };
                at = unmarked(next);
            } else {
                (link, at) = (&self.head, self.head.load(SeqCst));
            }
        }
        Place::Absent { link, before: at }
    }

    /// Takes out the first node that is present, and frees the marked ones before it.
    pub(super) fn pop(&mut self) -> Option<Box<ChainNode<T>>> {
        loop {
            let first = Some(self.head.load(Relaxed)).filter(|first| !first.is_null())?;
            // SAFETY: the chain owns its nodes, `&mut self` ends all borrows of them, and this unlinks it.
            let node = unsafe { Box::from_raw(first) };
            let next = node.next.load(Relaxed);
            self.head.store(unmarked(next), Relaxed);
            if !is_marked(next) {
                return Some(node);
            }
        }
    }

    /// Puts `node` first. No node of the chain may have a lower hash.
    pub(super) fn push(&mut self, node: Box<ChainNode<T>>) {
        node.next.store(self.head.load(Relaxed), Relaxed);
        self.head.store(Box::into_raw(node), Relaxed);
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}

impl<T> Retired<T> {
    pub(super) fn new() -> Self {
        Self { top: AtomicPtr::new(null_mut()), owns: PhantomData }
    }

    /// Nobody reads the stack without `&mut`, so it needs no ordering and may be torn for a moment.
    ///
    /// # Safety
    /// The caller has just unlinked `node`, and the stack is not emptied while a thread may still read it.
    unsafe fn push(&self, node: *mut ChainNode<T>) {
        // SAFETY: the caller has only just unlinked the node, so nothing has freed it.
        unsafe { &*node }.retired.store(self.top.swap(node, Relaxed), Relaxed);
    }

    pub(super) fn free(&mut self) {
        while let Some(top) = Some(self.top.load(Relaxed)).filter(|top| !top.is_null()) {
            // SAFETY: a node is unlinked once, so the stack is its one owner, and `push` rules out readers.
            let node = unsafe { Box::from_raw(top) };
            self.top.store(node.retired.load(Relaxed), Relaxed);
        }
    }
}

impl<T> Drop for Retired<T> {
    fn drop(&mut self) {
        self.free();
    }
}
