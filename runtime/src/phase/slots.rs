//! One value for each tile, in memory that later phases reuse.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit, needs_drop};
use std::ops::Range;

type Bytes = Vec<MaybeUninit<u8>>;

/// The values start on a cache line, so that workers share one only where their runs meet.
const LINE: usize = 128;

/// A thread keeps a buffer for its next phase unless the values took more than this.
pub(super) const MOST_KEPT_BYTES: usize = 1 << 20;

thread_local! {
    /// A stack, as a nested phase needs a buffer of its own.
    static SPARE: RefCell<Vec<Bytes>> = const { RefCell::new(Vec::new()) };
}

/// Frees the buffers that this thread keeps.
pub(super) fn free_spare() {
    let _ = SPARE.try_with(RefCell::take);
}

/// How many of `count` tiles, at least two, are in the left half of their reduction.
#[inline]
pub(crate) fn left_of(count: usize) -> usize {
    1 << (count - 1).ilog2()
}

/// Calls `drop_one` with each index below `count`. As in a `Vec`, the later ones are dropped even if one panics.
#[inline]
pub(super) fn drop_each(count: usize, drop_one: impl Fn(usize)) {
    struct Remaining<F: Fn(usize)>(Range<usize>, F);

    impl<F: Fn(usize)> Drop for Remaining<F> {
        #[inline]
        fn drop(&mut self) {
            self.0.by_ref().for_each(&self.1);
        }
    }

    let mut remaining = Remaining(0..count, drop_one);
    remaining.0.by_ref().for_each(&remaining.1);
}

/// `count` slots that start empty. Values still in them are dropped with them.
pub(crate) struct Slots<T> {
    /// The first slot. The others follow at [`STRIDE`](Self::STRIDE).
    values: *mut T,
    count: usize,
    buffer: Bytes,
    owns: PhantomData<T>,
}

// SAFETY: a shared reference only moves values in and out, each slot on one thread at a time.
unsafe impl<T: Send> Sync for Slots<T> {}

impl<T> Slots<T> {
    /// The bytes of a slot. If `T` has a destructor, the value is followed by a mark that says whether it is there.
    /// In an array of their own, all workers' marks would share a cache line.
    const STRIDE: usize = (size_of::<T>() + needs_drop::<T>() as usize).next_multiple_of(align_of::<T>());

    /// No slots, and no buffer.
    #[inline]
    pub(super) fn none() -> Self {
        Self { values: std::ptr::dangling_mut(), count: 0, buffer: Bytes::new(), owns: PhantomData }
    }

    #[inline]
    pub(crate) fn new(count: usize) -> Self {
        let align = align_of::<T>().max(LINE);
        let mut buffer = Bytes::new();
        let mut values = std::ptr::dangling_mut::<T>();
        if Self::STRIDE > 0 {
            let bytes = count.checked_mul(Self::STRIDE).and_then(|bytes| bytes.checked_add(align + LINE));
            buffer = SPARE.try_with(|spare| spare.borrow_mut().pop()).ok().flatten().unwrap_or_default();
            buffer.reserve_exact(bytes.expect("the phase has too many tiles; use a larger grain"));
            values = buffer.as_mut_ptr().map_addr(|start| start.next_multiple_of(align)).cast();
        }
        let slots = Self { values, count, buffer, owns: PhantomData };
        // SAFETY: the buffer has room for the padding and all the slots, and no other thread knows of it.
        (0..count).for_each(|index| unsafe { slots.mark(index, false) });
        slots
    }

    #[inline]
    fn value_at(&self, index: usize) -> *mut T {
        self.values.wrapping_byte_add(index * Self::STRIDE)
    }

    #[inline]
    fn mark_at(&self, index: usize) -> *mut bool {
        self.value_at(index).wrapping_add(1).cast()
    }

    /// # Safety
    /// `index` is below the count, and no other thread is using that slot.
    #[inline]
    pub(crate) unsafe fn put(&self, index: usize, value: T) {
        // SAFETY: the buffer has a slot and a mark for each index below the count, and this one is the caller's alone.
        unsafe {
            self.value_at(index).write(value);
            self.mark(index, true);
        }
    }

    /// # Safety
    /// As for `put`, and the slot holds a value.
    #[inline]
    pub(super) unsafe fn take(&self, index: usize) -> T {
        // SAFETY: the slot is the caller's alone and holds a value. With its mark cleared, `drop` leaves it alone.
        unsafe {
            self.mark(index, false);
            self.value_at(index).read()
        }
    }

    /// # Safety
    /// As for `put`.
    #[inline]
    unsafe fn mark(&self, index: usize, filled: bool) {
        if needs_drop::<T>() {
            // SAFETY: there is a mark for each index below the count, and this one is the caller's alone.
            unsafe { self.mark_at(index).write(filled) };
        }
    }

    /// Combines neighbours, then neighbouring pairs, and so on. The shape depends on the count alone.
    ///
    /// # Safety
    /// Every slot holds a value, there is at least one, and no other thread is using them.
    #[inline]
    pub(super) unsafe fn reduce(&self, combine: impl FnMut(T, T) -> T) -> T {
        // SAFETY: all the slots are full, and no other thread is using them.
        unsafe { self.reduce_run(0, self.count, combine) }
    }

    /// # Safety
    /// As for `reduce`, of the `count` slots from `first` on.
    #[inline]
    pub(crate) unsafe fn reduce_run(
        &self,
        first: usize,
        count: usize,
        mut combine: impl FnMut(T, T) -> T,
    ) -> T {
        /// The slots from `first` on, `count` of them. Only reading keeps the workers' lines shared.
        ///
        /// # Safety
        /// They are full and at least one, and no other thread is using them.
        unsafe fn subtree<T>(
            slots: &Slots<T>,
            first: usize,
            count: usize,
            combine: &mut impl FnMut(T, T) -> T,
        ) -> T {
            // SAFETY: the ranges of the calls are disjoint parts of the caller's, so each slot is taken once.
            unsafe {
                match count {
                    1 => slots.take(first),
                    2 => combine(slots.take(first), slots.take(first + 1)),
                    4 => {
                        let left = combine(slots.take(first), slots.take(first + 1));
                        let right = combine(slots.take(first + 2), slots.take(first + 3));
                        combine(left, right)
                    }
                    _ => {
                        let half = left_of(count);
                        let left = subtree(slots, first, half, combine);
                        let right = subtree(slots, first + half, count - half, combine);
                        combine(left, right)
                    }
                }
            }
        }
        // SAFETY: these slots are full, and no other thread is using them.
        unsafe { subtree(self, first, count, &mut combine) }
    }
}

impl<T> Drop for Slots<T> {
    #[inline]
    fn drop(&mut self) {
        if needs_drop::<T>() {
            drop_each(self.count, |index| {
                // SAFETY: `&mut self` excludes other threads, and the mark says that there is a value.
                unsafe {
                    if self.mark_at(index).read() {
                        drop(self.take(index));
                    }
                }
            });
        }
        if self.buffer.capacity() > 0 && self.count * Self::STRIDE <= MOST_KEPT_BYTES {
            let _ = SPARE.try_with(|spare| spare.borrow_mut().push(mem::take(&mut self.buffer)));
        }
    }
}
