//! The place where the values of two sibling subtrees meet.

use std::mem::{MaybeUninit, needs_drop};

use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};

/// The words of one side. A larger value is boxed.
const WORDS: usize = 7;
/// The state of a node in which no value waits. Otherwise the state is that value's [`Side`].
const EMPTY: u64 = 2;

type Word = MaybeUninit<u64>;

/// Which of two siblings a subtree is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left = 0,
    Right = 1,
}

/// Room for two values of any one type. It does not know the type, so that one buffer serves all reductions.
#[repr(C, align(128))]
pub(super) struct ReductionNode {
    state: AtomicU64,
    /// The words of the two sides alternate, so two values of up to 24 bytes share the state's cache line.
    words: [[UnsafeCell<Word>; 2]; WORDS],
}

impl ReductionNode {
    #[cold]
    pub(super) fn empty_nodes(count: usize) -> Vec<Self> {
        let words = || [(); WORDS].map(|()| [(); 2].map(|()| UnsafeCell::new(Word::uninit())));
        (0..count).map(|_| Self { state: AtomicU64::new(EMPTY), words: words() }).collect()
    }

    /// Whether a `T` that is left in a node would leak memory.
    pub(super) const fn must_drop<T>() -> bool {
        needs_drop::<T>() || !fits::<T>()
    }

    /// Leaves `value` for its sibling, or gives the left and the right value if the sibling was here first.
    ///
    /// # Safety
    /// The node was empty. It gets at most one other call until it is empty again, for the other side and this `T`.
    #[inline]
    pub(super) unsafe fn meet<T>(&self, side: Side, value: T) -> Option<(T, T)> {
        // SAFETY: only this call writes this side, and the sibling reads it only after the swap.
        unsafe { self.write(side, value) };
        // The first swap releases its value to the second, which acquires it.
        if self.state.swap(side as u64, AcqRel) == EMPTY {
            return None;
        }
        // The end of the phase orders this before the node's next use.
        self.state.store(EMPTY, Relaxed);
        // SAFETY: both sides have been written, and the sibling has left.
        Some(unsafe { (self.read(Side::Left), self.read(Side::Right)) })
    }

    /// Keeps `value` for [`take_kept`](Self::take_kept).
    ///
    /// # Safety
    /// The node is empty, and no other thread is using it.
    #[inline]
    pub(super) unsafe fn keep<T>(&self, value: T) {
        // SAFETY: no other thread is using the node.
        unsafe { self.write(Side::Left, value) };
        // Plain data needs no mark, and so whoever takes it need not write to the cache line.
        if Self::must_drop::<T>() {
            self.state.store(Side::Left as u64, Relaxed);
        }
    }

    /// # Safety
    /// The node keeps a `T`, and no other thread is using it.
    #[inline]
    pub(super) unsafe fn take_kept<T>(&self) -> T {
        if Self::must_drop::<T>() {
            self.state.store(EMPTY, Relaxed);
        }
        // SAFETY: `keep` wrote this side.
        unsafe { self.read(Side::Left) }
    }

    /// Drops the value that waits here, if there is one.
    ///
    /// # Safety
    /// Such a value is a `T`, and no other thread is using the node.
    pub(super) unsafe fn clear<T>(&self) {
        let state = self.state.load(Relaxed);
        if state != EMPTY {
            self.state.store(EMPTY, Relaxed);
            let side = if state == Side::Left as u64 { Side::Left } else { Side::Right };
            // SAFETY: the state names the side that was written.
            drop(unsafe { self.read::<T>(side) });
        }
    }

    /// # Safety
    /// No other thread is using `side`.
    #[inline]
    unsafe fn write<T>(&self, side: Side, value: T) {
        let mut words = [Word::uninit(); WORDS];
        // SAFETY: the words have room for a `T` that fits, and for a box.
        unsafe {
            if fits::<T>() {
                words.as_mut_ptr().cast::<T>().write_unaligned(value);
            } else {
                words.as_mut_ptr().cast::<Box<T>>().write_unaligned(Box::new(value));
            }
        }
        for (index, word) in words.into_iter().enumerate().take(words_of::<T>()) {
            // SAFETY: no other thread is using this side.
            self.words[index][side as usize].with_mut(|cell| unsafe { cell.write(word) });
        }
    }

    /// # Safety
    /// A `T` has been written to `side` and not read since, and no other thread is using that side.
    #[inline]
    unsafe fn read<T>(&self, side: Side) -> T {
        let mut words = [Word::uninit(); WORDS];
        for (index, word) in words.iter_mut().enumerate().take(words_of::<T>()) {
            // SAFETY: no other thread is using this side.
            *word = self.words[index][side as usize].with(|cell| unsafe { cell.read() });
        }
        // SAFETY: these are the words that `write` made of the value, which is moved out only here.
        unsafe {
            if fits::<T>() {
                words.as_ptr().cast::<T>().read_unaligned()
            } else {
                *words.as_ptr().cast::<Box<T>>().read_unaligned()
            }
        }
    }
}

const fn fits<T>() -> bool {
    size_of::<T>() <= WORDS * size_of::<Word>()
}

const fn words_of<T>() -> usize {
    if fits::<T>() { size_of::<T>().div_ceil(size_of::<Word>()) } else { 1 }
}
