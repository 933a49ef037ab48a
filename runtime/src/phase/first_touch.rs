//! Buffers whose pages are first written by the workers that will use them.

use std::mem::MaybeUninit;
use std::sync::Mutex;

use super::Phases;
use crate::Error;

impl Phases<'_> {
    /// See [`Runtime::first_touch`](crate::Runtime::first_touch).
    ///
    /// # Errors
    /// As [`team`](Self::team), on which it runs.
    pub fn first_touch<T: Send>(self, len: usize, item: impl Fn(usize) -> T + Sync) -> Result<Vec<T>, Error> {
        let mut buffer = Vec::with_capacity(len);
        let mut rest = &mut buffer.spare_capacity_mut()[..len];
        forget_pages(rest);

        let cut = self.cut(len);
        let edge = |tile: usize| if tile < cut.count { cut.range(tile).start } else { len };
        let home = |worker| {
            let tiles = self.runtime.pool().home_tiles(worker, cut.count);
            let (first, end) = (edge(tiles.start), edge(tiles.end));
            let slots =
                rest.split_off_mut(..end - first).expect("the homes lie side by side within the data");
            Mutex::new(HomeSlots { first, slots, filled: 0 })
        };
        let homes: Vec<_> = (0..self.runtime.workers()).map(home).collect();
        assert!(rest.is_empty(), "the homes cover the data");

        // In a team, unlike a phase, no worker can adopt another's part.
        self.team(|worker| homes[worker.index()].lock().expect("only this member locks it").fill(&item))?;
        for home in homes {
            // The vector owns the items from here on.
            home.into_inner().expect("no member panicked").filled = 0;
        }
        // SAFETY: the homes cover the first `len` slots, and every member has returned from filling its own.
        unsafe { buffer.set_len(len) };
        Ok(buffer)
    }
}

/// One worker's part of the buffer. If any `item` panics, it drops the items made so far.
struct HomeSlots<'a, T> {
    first: usize,
    slots: &'a mut [MaybeUninit<T>],
    filled: usize,
}

impl<T> HomeSlots<'_, T> {
    fn fill(&mut self, item: impl Fn(usize) -> T) {
        // Counting on this thread's stack keeps the loop's writes off the cache lines of other homes.
        let mut own = HomeSlots { first: self.first, slots: &mut *self.slots, filled: 0 };
        for slot in own.slots.iter_mut() {
            slot.write(item(own.first + own.filled));
            own.filled += 1;
        }
        self.filled = std::mem::take(&mut own.filled);
    }
}

impl<T> Drop for HomeSlots<'_, T> {
    fn drop(&mut self) {
        for slot in &mut self.slots[..self.filled] {
            // SAFETY: `fill` has written the first `filled` slots, and nobody else owns them.
            unsafe { slot.assume_init_drop() };
        }
    }
}

/// The allocator may reuse pages that already lie on some node. This gives them back, so a write places them anew.
#[cfg(target_os = "linux")]
fn forget_pages<T>(slots: &mut [MaybeUninit<T>]) {
    // SAFETY: the call has no preconditions.
    let page = usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(usize::MAX);
    let start = slots.as_mut_ptr().cast::<u8>();
    let skipped = (page - start.addr() % page) % page;
    let bytes = size_of_val(slots).saturating_sub(skipped) / page * page;
    if bytes > 0 {
        // SAFETY: these whole pages lie inside `slots`, which are borrowed exclusively and hold no values.
        unsafe { libc::madvise(start.add(skipped).cast(), bytes, libc::MADV_DONTNEED) };
    }
}

#[cfg(not(target_os = "linux"))]
fn forget_pages<T>(_: &mut [MaybeUninit<T>]) {}
