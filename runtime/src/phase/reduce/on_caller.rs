//! Reducing on the calling thread, in bounded memory.
//!
//! The tiles' results wait in slots until the caller combines them. If all of them together could take much
//! memory, the phase runs in waves of a few tiles a worker, and the caller combines each wave before the next.

use std::cell::{Cell, UnsafeCell};
use std::fmt;
use std::mem::needs_drop;
use std::ops::Range;

use super::Reducer;
use super::partial::Partial;
use crate::phase::slots::{self, Slots};

/// With fewer tiles for each worker, too much of a wave is spent waiting for its last tile.
const LEAST_TILES_A_WORKER: usize = 4;
/// Enough to hide most of a wave's barrier on a small machine. The 16 tiles of short data are one wave.
const LEAST_TILES_A_WAVE: usize = 32;

/// The reducer for a combiner that must stay on the calling thread.
pub struct OnCaller<R, G> {
    results: Slots<R>,
    tiles: usize,
    wave_size: usize,
    /// The first tile of the open wave. It is never written if there is one wave, so it stays in every cache.
    first: Cell<usize>,
    /// The results of the waves before the open one, if a phase has several.
    earlier: UnsafeCell<Option<Partial<R>>>,
    combine: UnsafeCell<G>,
}

// SAFETY: other threads only move results into their own slots and read the sizes and `first`. `collect` alone
// touches the cells otherwise, on the thread that made the reducer and while no batch is running.
unsafe impl<R: Send, G> Sync for OnCaller<R, G> {}

impl<R, G> OnCaller<R, G> {
    /// It has no tiles until it is [resized](Reducer::resize).
    #[inline]
    pub(crate) fn new(combine: G) -> Self {
        Self {
            results: Slots::none(),
            tiles: 0,
            wave_size: 0,
            first: Cell::new(0),
            earlier: UnsafeCell::new(None),
            combine: UnsafeCell::new(combine),
        }
    }
}

/// The most results of type `R` that may wait at once.
#[inline]
fn wave_size<R>(workers: usize) -> usize {
    let least = (LEAST_TILES_A_WORKER * workers).max(LEAST_TILES_A_WAVE);
    // A value with a destructor may own any amount of memory.
    if needs_drop::<R>() { least } else { least.max(slots::MOST_KEPT_BYTES / size_of::<R>().max(1)) }
}

impl<R: Send, G: FnMut(R, R) -> R> Reducer<R> for OnCaller<R, G> {
    #[inline]
    fn resize(&mut self, tiles: usize, workers: usize) {
        let wave_size = wave_size::<R>(workers).min(tiles);
        // The old buffer is given back first, so that the new slots can have it.
        self.results = Slots::none();
        self.results = Slots::new(wave_size);
        *self.earlier.get_mut() = (wave_size < tiles).then(|| Partial::new(tiles));
        (self.tiles, self.wave_size, self.first) = (tiles, wave_size, Cell::new(0));
    }

    #[inline]
    fn units(&self) -> usize {
        self.wave_size.min(self.tiles - self.first.get())
    }

    #[inline]
    fn tiles(&self, units: Range<usize>) -> Range<usize> {
        self.first.get() + units.start..self.first.get() + units.end
    }

    #[inline(always)]
    unsafe fn run_batch(&self, units: Range<usize>, step: impl Fn(usize) -> Option<R>) {
        let first = self.first.get();
        for unit in units {
            let Some(result) = step(first + unit) else { return };
            // SAFETY: a wave has at most as many units as there are slots, and only this call has this unit.
            unsafe { self.results.put(unit, result) };
        }
    }

    #[inline]
    unsafe fn collect(&self) -> Option<R> {
        // SAFETY: only this function uses these cells, on one thread, and the combiner cannot reach the reducer.
        let (earlier, combine) = unsafe { (&mut *self.earlier.get(), &mut *self.combine.get()) };
        let Some(earlier) = earlier else {
            // SAFETY: the one wave has filled every slot, and has ended.
            return Some(unsafe { self.results.reduce(combine) });
        };
        let units = self.units();
        for unit in 0..units {
            // SAFETY: the wave has filled the slot of each of its units, and has ended.
            earlier.push(unsafe { self.results.take(unit) }, &mut *combine);
        }
        let is_last = self.first.get() + units == self.tiles;
        self.first.set(if is_last { 0 } else { self.first.get() + units });
        if is_last { earlier.finish(combine) } else { None }
    }
}

impl<R, G> fmt::Debug for OnCaller<R, G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnCaller").field("tiles", &self.tiles).finish_non_exhaustive()
    }
}
