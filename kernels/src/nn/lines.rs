//! Floats in whole cache lines, and an error where memory would run out.

use std::sync::Mutex;

use phasetree::{Runtime, Scratch};

use super::{Error, memory};
use crate::aligned::Aligned;

/// The values in 64 bytes.
pub(super) const LINE: usize = 16;

pub(super) fn zeroed(len: usize) -> Result<Aligned<f32>, Error> {
    memory::check(len.saturating_mul(size_of::<f32>()))?;
    Aligned::try_zeroed(len).ok_or_else(|| {
        Error::new(format!("no memory for {len} values; use a smaller batch or a smaller model"))
    })
}

pub(super) fn copy_of(values: &[f32]) -> Result<Aligned<f32>, Error> {
    let mut copy = zeroed(values.len())?;
    copy.copy_from_slice(values);
    Ok(copy)
}

/// Makes room for `len` values. What was in `buffer` may be lost.
pub(super) fn grow(buffer: &mut Aligned<f32>, len: usize) -> Result<(), Error> {
    if buffer.len() < len {
        *buffer = Aligned::default();
        *buffer = zeroed(len)?;
    }
    Ok(())
}

/// `len` values for each worker. They are taken now, because a worker's first tile may come in any pass.
pub(super) fn scratch(runtime: &Runtime, len: usize) -> Result<Scratch<Aligned<f32>>, Error> {
    let ready: Vec<Aligned<f32>> = (0..runtime.workers()).map(|_| zeroed(len)).collect::<Result<_, _>>()?;
    let ready = Mutex::new(ready);
    Ok(Scratch::new(runtime, move || {
        let taken = ready.lock().ok().and_then(|mut ready| ready.pop());
        taken.unwrap_or_else(|| Aligned::zeroed(len))
    }))
}
