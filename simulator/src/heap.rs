//! An allocator under which the sharing of cache lines does not depend on the system's allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr;

use crate::cache::LINE_BYTES;

/// Starts every block on a cache line, and reuses none during a simulation. A program whose simulations are
/// to depend on their seeds alone makes this its `#[global_allocator]`.
#[derive(Debug)]
pub struct Heap;

/// What a block holds while it waits to be freed.
struct Retired {
    next: *mut Retired,
    layout: Layout,
}

thread_local! {
    /// The list of blocks to free when the simulation ends, if one is running.
    static RETIRED: Cell<Option<*mut Retired>> = const { Cell::new(None) };
}

fn in_whole_lines(layout: Layout) -> Layout {
    layout.align_to(LINE_BYTES).expect("no block is nearly as large as memory").pad_to_align()
}

// SAFETY: every block comes from `System` with a layout at least as large and as aligned as the one asked for,
// and goes back to it once, with that same layout.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: padding keeps the size above zero.
        unsafe { System.alloc(in_whole_lines(layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let layout = in_whole_lines(layout);
        match RETIRED.get() {
            // SAFETY: `alloc` made the block with this layout.
            None => unsafe { System.dealloc(block, layout) },
            Some(next) => {
                // SAFETY: the block is no longer in use, and a whole aligned line has room for the entry.
                unsafe { block.cast::<Retired>().write(Retired { next, layout }) };
                RETIRED.set(Some(block.cast()));
            }
        }
    }
}

/// Puts off freeing for as long as it lives, so that a new value never inherits the state of an old one's line.
pub(crate) struct Quarantine(());

impl Quarantine {
    pub(crate) fn begin() -> Self {
        RETIRED.set(RETIRED.get().or(Some(ptr::null_mut())));
        Self(())
    }
}

impl Drop for Quarantine {
    fn drop(&mut self) {
        let mut block = RETIRED.take().unwrap_or(ptr::null_mut());
        while !block.is_null() {
            // SAFETY: `dealloc` wrote this entry, with the block's own layout, and nothing else has the list.
            unsafe {
                let Retired { next, layout } = block.read();
                System.dealloc(block.cast(), layout);
                block = next;
            }
        }
    }
}
