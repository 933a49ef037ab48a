//! Storage that starts on a cache line, so that no vector load and no two tiles straddle one needlessly.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Mutex;

use memmap2::MmapMut;
use phasetree::{Runtime, Scratch};

use super::{Error, memory};

/// The values in 64 bytes.
pub(super) const LINE: usize = 16;
/// From this many bytes on, storage is asked to lie in huge pages. Weights stream through the caches in every pass,
/// and with small pages each 4 KiB of them costs a walk of the page tables.
const HUGE: usize = 4 << 20;

/// A fixed number of values, zero at first.
pub(super) struct Lines(Memory);

enum Memory {
    Heap { storage: Vec<f32>, start: usize },
    Mapped(MmapMut),
}

impl Lines {
    pub(super) fn zeroed(len: usize) -> Result<Self, Error> {
        let bytes = len.saturating_mul(size_of::<f32>());
        memory::check(bytes)?;
        let refusal =
            || Error::new(format!("no memory for {len} values; use a smaller batch or a smaller model"));
        if bytes >= HUGE {
            let pages = MmapMut::map_anon(bytes).map_err(|_| refusal())?;
            // A system that has no huge pages refuses, which does no harm.
            #[cfg(target_os = "linux")]
            let _ = pages.advise(memmap2::Advice::HugePage);
            return Ok(Self(Memory::Mapped(pages)));
        }
        let mut storage: Vec<f32> = Vec::new();
        storage.try_reserve_exact(len + LINE).map_err(|_| refusal())?;
        Ok(Self::within(storage, len))
    }

    pub(super) fn copy_of(values: &[f32]) -> Result<Self, Error> {
        let mut copy = Self::zeroed(values.len())?;
        copy.copy_from_slice(values);
        Ok(copy)
    }

    /// `storage` is empty, with room for a line more than `len`.
    fn within(mut storage: Vec<f32>, len: usize) -> Self {
        let start = storage.as_ptr().addr().wrapping_neg() / size_of::<f32>() % LINE;
        storage.resize(start + len, 0.0);
        Self(Memory::Heap { storage, start })
    }

    /// Makes room for `len` values. What was here may be lost.
    pub(super) fn grow(&mut self, len: usize) -> Result<(), Error> {
        if self.len() < len {
            *self = Self::default();
            *self = Self::zeroed(len)?;
        }
        Ok(())
    }
}

impl Default for Lines {
    fn default() -> Self {
        Self(Memory::Heap { storage: Vec::new(), start: 0 })
    }
}

/// `len` values for each worker. They are taken now, because a worker's first tile may come in any pass.
pub(super) fn scratch(runtime: &Runtime, len: usize) -> Result<Scratch<Lines>, Error> {
    let ready: Vec<Lines> = (0..runtime.workers()).map(|_| Lines::zeroed(len)).collect::<Result<_, _>>()?;
    let ready = Mutex::new(ready);
    Ok(Scratch::new(runtime, move || {
        let taken = ready.lock().ok().and_then(|mut ready| ready.pop());
        taken.unwrap_or_else(|| Lines::within(Vec::with_capacity(len + LINE), len))
    }))
}

impl Deref for Lines {
    type Target = [f32];

    #[inline]
    fn deref(&self) -> &[f32] {
        match &self.0 {
            Memory::Heap { storage, start } => &storage[*start..],
            Memory::Mapped(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl DerefMut for Lines {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f32] {
        match &mut self.0 {
            Memory::Heap { storage, start } => &mut storage[*start..],
            Memory::Mapped(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}

impl fmt::Debug for Lines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} values", self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn storage_of_any_size_is_zero_and_starts_on_a_line() {
        for len in [0, 5, 7, HUGE / 4 - 1, HUGE / 4 + 1] {
            let lines = Lines::zeroed(len).unwrap();
            assert_eq!((lines.len(), lines.as_ptr().addr() % 64), (len, 0));
            assert!(lines.iter().all(|&value| value == 0.0));
        }
    }
}
