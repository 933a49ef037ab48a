//! A lock-free hash set that does its housekeeping between phases.

mod chain;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::{fmt, mem};

use chain::{Chain, Retired};

use crate::sync::CachePadded;
use crate::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Threads beyond this many share a cache line for their counts.
const STRIPES: usize = if cfg!(loom) { 2 } else { 32 };
const DEFAULT_CAPACITY: usize = if cfg!(loom) { 1 } else { 1024 };

/// A hash set that all the tiles or tasks of a phase may use at once: for visited nodes, or contact pairs.
///
/// [`insert`](Self::insert), [`remove`](Self::remove) and [`contains`](Self::contains) take no lock, and each
/// takes effect at one instant during its call. In return **the table never grows and nothing is freed
/// while the set is shared**. Call [`tidy`](Self::tidy) between phases for both. A set that is over its
/// capacity stays right, but its calls slow down in proportion.
///
/// ```
/// use phasetree::{ConcurrentSet, Runtime};
///
/// let mut squares = ConcurrentSet::with_capacity(100);
/// Runtime::new()?.phase(0..1000, |_, numbers| {
///     for number in numbers {
///         squares.insert(number * number % 100);
///     }
/// });
/// squares.tidy();
/// assert_eq!(squares.len(), 22);
/// assert!(squares.contains(&21) && !squares.contains(&22));
/// # Ok::<(), phasetree::Error>(())
/// ```
///
/// Other threads compare and drop the values, so these must be `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// let set = phasetree::ConcurrentSet::new();
/// phasetree::Runtime::new().unwrap().run_phases(1, |_| _ = set.insert(std::rc::Rc::new(1)));
/// ```
pub struct ConcurrentSet<T, S = RandomState> {
    /// A power of two, and at least two. The top bits of a hash choose one, so the whole table is sorted.
    buckets: Box<[Chain<T>]>,
    stripes: Box<[CachePadded<Stripe<T>>]>,
    hasher: S,
}

/// What a thread records on a cache line of its own.
struct Stripe<T> {
    /// Insertions less removals, wrapping.
    count: AtomicUsize,
    retired: Retired<T>,
}

impl<T> ConcurrentSet<T> {
    /// An empty set with a capacity of 1,024 values.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty set that holds `capacity` values at full speed.
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<T, S> ConcurrentSet<T, S> {
    /// As [`with_capacity`](Self::with_capacity), with another hash function than the standard library's.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let stripe = |_| CachePadded::new(Stripe { count: AtomicUsize::new(0), retired: Retired::new() });
        Self { buckets: table(capacity), stripes: (0..STRIPES).map(stripe).collect(), hasher }
    }

    /// The number of values. While other threads change the set, it is an estimate.
    pub fn len(&self) -> usize {
        let sum =
            self.stripes.iter().fold(0_usize, |sum, stripe| sum.wrapping_add(stripe.count.load(Relaxed)));
        // A removal may be counted before the insertion that it undoes.
        sum.cast_signed().max(0).cast_unsigned()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many values the set holds at full speed.
    pub fn capacity(&self) -> usize {
        self.buckets.len()
    }

    /// The values, in no fixed order. Those that other threads insert or remove meanwhile may be missed, or
    /// seen once for each insertion.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.buckets.iter().flat_map(Chain::values)
    }

    /// Drops the values that have been removed, and grows the table so that the set can double in the next
    /// phase. When there is neither to do, it takes some tens of nanoseconds.
    pub fn tidy(&mut self) {
        self.reserve(self.len());
    }

    /// As [`tidy`](Self::tidy), with room for `additional` more values.
    ///
    /// # Panics
    /// If the table would be larger than the address space.
    pub fn reserve(&mut self, additional: usize) {
        self.stripes.iter_mut().for_each(|stripe| stripe.retired.free());
        let capacity = self.len().saturating_add(additional);
        if capacity > self.capacity() {
            let mut nodes = Vec::new();
            for mut chain in mem::replace(&mut self.buckets, table(capacity)) {
                nodes.extend(std::iter::from_fn(|| chain.pop()));
                while let Some(node) = nodes.pop() {
                    self.buckets[self.bucket_of(node.hash)].push(node);
                }
            }
        }
    }

    /// Drops every value, and keeps the table. If dropping one panics, those not yet dropped stay in the set.
    pub fn clear(&mut self) {
        self.stripes.iter_mut().for_each(|stripe| stripe.retired.free());
        let count = &self.stripes[0].count;
        for chain in &mut self.buckets {
            while let Some(node) = chain.pop() {
                count.store(count.load(Relaxed).wrapping_sub(1), Relaxed);
                drop(node);
            }
        }
    }

    #[inline]
    fn bucket_of(&self, hash: u64) -> usize {
        (hash >> (u64::BITS - self.buckets.len().trailing_zeros())) as usize
    }

    #[inline]
    fn stripe(&self) -> &Stripe<T> {
        static THREADS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
        &self.stripes[THREAD.with(|&thread| thread % STRIPES)]
    }
}

impl<T: Hash + Eq, S: BuildHasher> ConcurrentSet<T, S> {
    /// Adds `value`, and tells whether it was absent. Of several threads that insert one value, one gets `true`.
    ///
    /// ```
    /// let visited = phasetree::ConcurrentSet::with_capacity(10);
    /// let firsts = phasetree::Runtime::global().sum(0..1000, |i| usize::from(visited.insert(i % 10)));
    /// assert_eq!(firsts, 10);
    /// assert!(visited.remove(&3) && !visited.contains(&3));
    /// ```
    #[inline]
    pub fn insert(&self, value: T) -> bool {
        let ((hash, chain), stripe) = (self.locate(&value), self.stripe());
        // SAFETY: the stripes are emptied only through `&mut self`, which no chain's borrow outlives.
        let inserted = unsafe { chain.insert(hash, value, &stripe.retired) };
        if inserted {
            stripe.count.fetch_add(1, Relaxed);
        }
        inserted
    }

    /// Removes `value`, and tells whether it was present. The next [`tidy`](Self::tidy) drops it.
    #[inline]
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        let ((hash, chain), stripe) = (self.locate(value), self.stripe());
        // SAFETY: as in `insert`.
        let removed = unsafe { chain.remove(hash, value, &stripe.retired) };
        if removed {
            stripe.count.fetch_sub(1, Relaxed);
        }
        removed
    }

    /// Whether `value` is present. It writes no shared memory.
    #[inline]
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        let (hash, chain) = self.locate(value);
        chain.contains(hash, value)
    }

    #[inline]
    fn locate<Q: Hash + ?Sized>(&self, value: &Q) -> (u64, &Chain<T>) {
        // 2^64 over the golden ratio carries the low bits of a weak hash to the top.
        let hash = self.hasher.hash_one(value).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (hash, &self.buckets[self.bucket_of(hash)])
    }
}

fn table<T>(capacity: usize) -> Box<[Chain<T>]> {
    let buckets = capacity.max(2).checked_next_power_of_two().expect("capacity overflow");
    (0..buckets).map(|_| Chain::new()).collect()
}

impl<T, S: Default> Default for ConcurrentSet<T, S> {
    fn default() -> Self {
        Self::with_capacity_and_hasher(DEFAULT_CAPACITY, S::default())
    }
}

impl<T: Hash + Eq, S: BuildHasher> Extend<T> for ConcurrentSet<T, S> {
    /// Grows the table as it goes.
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        let mut room = 0;
        for value in values {
            if room == 0 {
                self.reserve(self.len().max(1));
                room = self.capacity() - self.len();
            }
            room -= usize::from(self.insert(value));
        }
    }
}

impl<T: Hash + Eq, S: BuildHasher + Default> FromIterator<T> for ConcurrentSet<T, S> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut set = Self::default();
        set.extend(values);
        set
    }
}

impl<T: fmt::Debug, S> fmt::Debug for ConcurrentSet<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
