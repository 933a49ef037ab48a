//! Storage that starts on a cache line, so that no vector load and no two tiles straddle one needlessly.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Mutex;

use phasetree::{Runtime, Scratch};

use super::Error;

/// The values in 64 bytes.
pub(super) const LINE: usize = 16;

/// A fixed number of values, zero at first.
#[derive(Default)]
pub(super) struct Lines {
    storage: Vec<f32>,
    start: usize,
}

impl Lines {
    pub(super) fn zeroed(len: usize) -> Result<Self, Error> {
        let mut storage: Vec<f32> = Vec::new();
        storage.try_reserve_exact(len.saturating_add(LINE)).map_err(|_| {
            Error::new(format!("no memory for {len} values; use a smaller batch or a smaller model"))
        })?;
        Ok(Self::within(storage, len))
    }

    /// `storage` is empty, with room for a line more than `len`.
    fn within(mut storage: Vec<f32>, len: usize) -> Self {
        let start = storage.as_ptr().addr().wrapping_neg() / size_of::<f32>() % LINE;
        storage.resize(start + len, 0.0);
        Self { storage, start }
    }

    /// Makes room for `len` values. What was here may be lost.
    pub(super) fn grow(&mut self, len: usize) -> Result<(), Error> {
        if self.len() < len {
            *self = Self::zeroed(len)?;
        }
        Ok(())
    }

    pub(super) fn into_vec(mut self) -> Vec<f32> {
        self.storage.drain(..self.start);
        self.storage
    }
}

impl Clone for Lines {
    fn clone(&self) -> Self {
        let mut copy = Self::within(Vec::with_capacity(self.len() + LINE), self.len());
        copy.copy_from_slice(self);
        copy
    }
}

/// `len` values for each worker. They are taken now, because a worker's first tile may come in any pass.
pub(super) fn scratch(runtime: &Runtime, len: usize) -> Result<Scratch<Lines>, Error> {
    let ready: Vec<Lines> = (0..runtime.workers()).map(|_| Lines::zeroed(len)).collect::<Result<_, _>>()?;
    let ready = Mutex::new(ready);
    Ok(Scratch::new(runtime, move || {
        let taken = ready.lock().ok().and_then(|mut ready| ready.pop());
        taken.unwrap_or_else(|| Lines { storage: vec![0.0; len], start: 0 })
    }))
}

impl Deref for Lines {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Lines {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.start..]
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
    fn a_clone_has_the_values_and_starts_on_a_line() {
        let mut lines = Lines::zeroed(5).unwrap();
        lines[4] = 1.0;
        for copy in vec![lines; 8] {
            assert_eq!((&*copy, copy.as_ptr().addr() % 64), (&[0.0, 0.0, 0.0, 0.0, 1.0][..], 0));
        }
    }
}
