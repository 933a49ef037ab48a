//! A phase's closure with its type and lifetime erased, small enough to share a cache line with the epoch.

use std::mem::MaybeUninit;
use std::ops::Range;

/// A run of claimed units, and the worker that claimed them. It is passed in one register.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch(u64);

impl Batch {
    /// Each number is below 2^16. The phase has `of` units in all.
    #[inline]
    pub(super) fn new(worker: usize, units: Range<usize>, of: usize) -> Self {
        Self(units.start as u64 | (units.end as u64) << 16 | (of as u64) << 32 | (worker as u64) << 48)
    }

    /// All the tiles of a phase.
    #[inline]
    pub(super) fn whole(worker: usize) -> Self {
        Self::new(worker, 0..1, 1)
    }

    /// The same batch in a phase that has `skipped` more units at its start.
    pub(super) fn after(self, skipped: usize) -> Self {
        Self(self.0 + Self::new(0, skipped..skipped, skipped).0)
    }

    #[inline]
    pub(crate) fn worker(self) -> usize {
        (self.0 >> 48) as usize
    }

    /// The batch's tiles, if the phase has `count`. The batches of a phase cover each tile exactly once.
    #[inline]
    pub(crate) fn tiles(self, count: usize) -> Range<usize> {
        let [start, end, of] = [0, 16, 32].map(|shift| usize::from((self.0 >> shift) as u16));
        let edge = |unit: usize| count / of * unit + count % of * unit / of;
        match of {
            _ if of == count => start..end,
            1 => 0..count,
            _ => edge(start)..edge(end),
        }
    }
}

type Captures = MaybeUninit<[u64; 5]>;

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
