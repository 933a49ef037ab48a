//! A phase's closure with its type and lifetime erased, small enough to share a cache line with the epoch.

use std::mem::MaybeUninit;
use std::ops::Range;

/// A run of claimed units, and the worker that claimed them. It is passed in one register.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch(u64);

impl Batch {
    /// `worker` is below 2^15, and the other numbers below 2^16. The phase has `of` units in all.
    #[inline]
    pub(super) fn new(worker: usize, units: Range<usize>, of: usize) -> Self {
        Self(units.start as u64 | (units.end as u64) << 16 | (of as u64) << 32 | (worker as u64) << 48)
    }

    /// All the tiles of a phase.
    #[inline]
    pub(super) fn whole(worker: usize) -> Self {
        Self::new(worker, 0..1, 1)
    }

    /// This batch of a phase over the units from `skipped` to `of`, as one of the phase over all of them.
    pub(super) fn after(self, skipped: usize, of: usize) -> Self {
        let units = self.tiles(of - skipped);
        Self::new(self.worker(), skipped + units.start..skipped + units.end, of).adopted_if(self.is_adopted())
    }

    #[inline]
    pub(super) fn adopted_if(self, adopted: bool) -> Self {
        Self(self.0 | u64::from(adopted) << 63)
    }

    pub(super) fn is_adopted(self) -> bool {
        self.0 >> 63 != 0
    }

    #[inline]
    pub(crate) fn worker(self) -> usize {
        (self.0 << 1 >> 49) as usize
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

type Captures = [MaybeUninit<u64>; 5];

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
            // SAFETY: the captures hold an `F`, aligned, whose borrows are live.
            (unsafe { &*captures.as_ptr().cast::<F>() })(batch);
        }

        let mut captures: Captures = [MaybeUninit::uninit(); _];
        // SAFETY: the size and alignment were checked above.
        unsafe { captures.as_mut_ptr().cast::<F>().write(closure) };
        Self { call: call::<F>, captures }
    }

    /// Copies a word at a time. Wider loads would wait for the stores that have just made the job.
    #[inline(always)]
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.call = other.call;
        for (word, from) in self.captures.iter_mut().zip(&other.captures) {
            // SAFETY: it is read through a reference, and a `MaybeUninit` may hold anything.
            *word = unsafe { std::ptr::from_ref(from).read_volatile() };
        }
    }

    /// Tells closures of different types apart, as far as their code differs.
    #[inline]
    pub(super) fn code_address(&self) -> usize {
        self.call as usize
    }

    /// # Safety
    /// What the closure borrows must be live.
    #[inline]
    pub(super) unsafe fn run(&self, batch: Batch) {
        // SAFETY: `new` paired the function with the captures, which are `Sync`; the caller does the rest.
        unsafe { (self.call)(&self.captures, batch) }
    }
}
