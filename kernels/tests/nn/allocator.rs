//! An allocator that counts, for each thread, the bytes asked of it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static REQUESTED: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        REQUESTED.set(REQUESTED.get().saturating_add(layout.size()));
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The bytes that this thread has asked for so far.
pub fn requested() -> usize {
    REQUESTED.get()
}

/// The bytes that all the workers of `runtime` ask for during `action`.
pub fn requested_by_workers(runtime: &phasetree::Runtime, action: impl FnOnce()) -> usize {
    let others = || -> usize { runtime.team(|_| requested()).unwrap()[1..].iter().sum() };
    // The first team sets up what later ones reuse.
    others();
    let (others_before, own_before) = (others(), requested());
    action();
    (requested() - own_before) + (others() - others_before)
}
