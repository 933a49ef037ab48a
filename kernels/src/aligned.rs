//! Storage that starts on a cache line, so that no vector load and no two tiles straddle one needlessly.

use std::alloc::{Layout, handle_alloc_error};
use std::fmt;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

const CACHE_LINE: usize = 64;
/// From this many bytes on, storage is asked to lie in huge pages. It streams through the caches, and with small
/// pages each 4 KiB of it costs a walk of the page tables.
const HUGE: usize = 4 << 20;

/// A fixed number of values, zero at first. `T` is a plain number.
pub(crate) struct Aligned<T>(Memory<T>);

enum Memory<T> {
    Heap { storage: Vec<T>, start: usize },
    Mapped(MmapMut),
}

impl<T: Pod> Aligned<T> {
    /// `len` zeros. Like a `Vec`, it ends the process if memory runs out.
    pub(crate) fn zeroed(len: usize) -> Self {
        Self::try_zeroed(len)
            .unwrap_or_else(|| handle_alloc_error(Layout::array::<T>(len).expect("the size fits in memory")))
    }

    /// `len` zeros, unless the system refuses the memory.
    pub(crate) fn try_zeroed(len: usize) -> Option<Self> {
        const { assert!(CACHE_LINE.is_multiple_of(size_of::<T>())) };
        let bytes = len.checked_mul(size_of::<T>())?;
        if bytes >= HUGE {
            let pages = MmapMut::map_anon(bytes).ok()?;
            // A system that has no huge pages refuses, which does no harm.
            #[cfg(target_os = "linux")]
            let _ = pages.advise(memmap2::Advice::HugePage);
            return Some(Self(Memory::Mapped(pages)));
        }
        let mut storage: Vec<T> = bytemuck::try_zeroed_vec(len + CACHE_LINE / size_of::<T>()).ok()?;
        let start = storage.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        storage.truncate(start + len);
        Some(Self(Memory::Heap { storage, start }))
    }
}

impl<T> Default for Aligned<T> {
    fn default() -> Self {
        Self(Memory::Heap { storage: Vec::new(), start: 0 })
    }
}

impl<T: Pod> Deref for Aligned<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Memory::Heap { storage, start } => &storage[*start..],
            Memory::Mapped(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl<T: Pod> DerefMut for Aligned<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Memory::Heap { storage, start } => &mut storage[*start..],
            Memory::Mapped(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}

impl<T: Pod> fmt::Debug for Aligned<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} values", self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn storage_of_any_size_is_zero_and_starts_on_a_line() {
        for len in [0, 5, 7, HUGE / 8 - 1, HUGE / 4 - 1, HUGE / 4 + 1] {
            let (singles, doubles) = (Aligned::<f32>::zeroed(len), Aligned::<f64>::zeroed(len));
            assert_eq!((singles.len(), singles.as_ptr().addr() % 64), (len, 0));
            assert_eq!((doubles.len(), doubles.as_ptr().addr() % 64), (len, 0));
            assert!(singles.iter().all(|&value| value == 0.0) && doubles.iter().all(|&value| value == 0.0));
        }
    }

    #[test]
    fn an_impossible_size_is_refused() {
        assert!(Aligned::<f64>::try_zeroed(usize::MAX / 4).is_none());
    }
}
