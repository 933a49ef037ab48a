//! Working memory for each worker.

use std::fmt;
use std::sync::{Mutex, PoisonError, TryLockError};

use super::{Runtime, Tile};
use crate::sync::CachePadded;

/// A value for each worker, which its tiles borrow in turn: a buffer to reuse, or a tally to merge later.
///
/// Each is made on first use by its worker, so its pages are on that worker's NUMA node. Which tiles see
/// which value varies from run to run.
///
/// ```
/// use phasetree::{Runtime, Scratch};
///
/// let runtime = Runtime::new()?;
/// let mut tallies = Scratch::new(&runtime, || [0_usize; 3]);
/// runtime.phase(0..300, |tile, numbers| {
///     tallies.with(tile, |tally| numbers.for_each(|number| tally[number % 3] += 1));
/// });
/// assert_eq!(tallies.iter_mut().map(|tally| tally[0]).sum::<usize>(), 100);
/// # Ok::<(), phasetree::Error>(())
/// ```
pub struct Scratch<T> {
    /// Only ever tried, never waited for.
    own: Box<[CachePadded<Mutex<Option<T>>>]>,
    /// For a tile whose worker's value is in use.
    spare: Mutex<Vec<T>>,
    make: Box<dyn Fn() -> T + Send + Sync>,
}

impl<T> Scratch<T> {
    /// Room for one value for each worker of `runtime`, made by `make`.
    pub fn new(runtime: &Runtime, make: impl Fn() -> T + Send + Sync + 'static) -> Self {
        let own = (0..runtime.workers()).map(|_| CachePadded::default()).collect();
        Self { own, spare: Mutex::default(), make: Box::new(make) }
    }

    /// Calls `work` with the value of the worker that is running `tile`. If that is in use, as in a nested
    /// call, `work` gets a further value.
    #[inline]
    pub fn with<R>(&self, tile: Tile, work: impl FnOnce(&mut T) -> R) -> R {
        let mut own = match self.own.get(tile.worker()).map(|slot| slot.try_lock()) {
            Some(Ok(own)) => Some(own),
            Some(Err(TryLockError::Poisoned(own))) => Some(own.into_inner()),
            Some(Err(TryLockError::WouldBlock)) | None => None,
        };
        let mut spare = None;
        let slot = own.as_deref_mut().unwrap_or_else(|| {
            spare = self.spare.lock().unwrap_or_else(PoisonError::into_inner).pop();
            &mut spare
        });
        let result = work(slot.get_or_insert_with(&self.make));
        if let Some(spare) = spare {
            self.spare.lock().unwrap_or_else(PoisonError::into_inner).push(spare);
        }
        result
    }

    /// The values made so far.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        let own = self
            .own
            .iter_mut()
            .filter_map(|slot| slot.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut());
        own.chain(self.spare.get_mut().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T> fmt::Debug for Scratch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scratch").field("workers", &self.own.len()).finish_non_exhaustive()
    }
}
