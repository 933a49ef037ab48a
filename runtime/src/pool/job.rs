//! A phase's closure with its type and lifetime erased, small enough to share a cache line with the epoch.

use std::mem::MaybeUninit;
use std::ops::Range;

/// A run of claimed units, and the worker that claimed them.
#[derive(Clone, Debug)]
pub(crate) struct Batch {
    pub(crate) worker: usize,
    units: Range<usize>,
    of: usize,
}

impl Batch {
    #[inline]
    pub(super) fn new(worker: usize, units: Range<usize>, of: usize) -> Self {
        Self { worker, units, of }
    }

    /// The batch's tiles, if the phase has `count`. The batches of a phase cover each tile exactly once.
    #[inline]
    pub(crate) fn tiles(&self, count: usize) -> Range<usize> {
        if self.of == count {
            return self.units.clone();
        }
        let edge = |unit: usize| (unit as u128 * count as u128 / self.of as u128) as usize;
        edge(self.units.start)..edge(self.units.end)
    }
}

type Captures = MaybeUninit<[u64; 6]>;

#[derive(Clone, Copy)]
pub(super) struct Job {
    call: unsafe fn(&Captures, Batch),
    captures: Captures,
}

impl Job {
    #[inline]
    pub(super) fn new<F: Fn(Batch) + Copy + Sync>(closure: F) -> Self {
        const { assert!(size_of::<F>() <= size_of::<Captures>() && align_of::<F>() <= align_of::<Captures>()) };

        /// # Safety
        /// `captures` must hold an `F` whose borrows are live.
        unsafe fn call<F: Fn(Batch)>(captures: &Captures, batch: Batch) {
            // SAFETY: the caller's guarantee.
            (unsafe { &*captures.as_ptr().cast::<F>() })(batch);
        }

        let mut captures = Captures::uninit();
        // SAFETY: the size and alignment were checked above.
        unsafe { captures.as_mut_ptr().cast::<F>().write(closure) };
        Self { call: call::<F>, captures }
    }

    /// # Safety
    /// What the closure borrows must be live.
    #[inline]
    pub(super) unsafe fn run(&self, batch: Batch) {
        // SAFETY: `new` paired the function with the captures, which are `Sync`; the caller does the rest.
        unsafe { (self.call)(&self.captures, batch) }
    }
}
