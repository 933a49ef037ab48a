//! Single phases, each with its own borrows.

use super::slots::Slots;
use super::split::Parts;
use super::{Cut, Phases, Split, Tile, each_tile};

impl Phases<'_> {
    /// See [`Runtime::phase`](crate::Runtime::phase).
    #[inline]
    #[track_caller]
    pub fn phase<D: Split>(self, data: D, step: impl Fn(Tile, D::Part) + Sync) {
        self.phase_over(Cut::new(data.item_count(), self.grain), data, step);
    }

    /// See [`Runtime::phase_reduce`](crate::Runtime::phase_reduce).
    #[inline]
    #[track_caller]
    pub fn phase_reduce<D: Split, R: Send>(
        self,
        data: D,
        step: impl Fn(Tile, D::Part) -> R + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> R {
        let cut = Cut::new(data.item_count(), self.grain);
        let results = Slots::new(cut.count);
        let slots = &results;
        self.phase_over(cut, data, move |tile, part| {
            let result = step(tile, part);
            // SAFETY: each tile runs once, and its index is below the count.
            unsafe { slots.put(tile.index(), result) };
        });
        // SAFETY: the phase has ended without a panic, so every tile has filled its slot.
        unsafe { results.reduce(combine) }
    }

    #[inline]
    pub(crate) fn phase_over<D: Split>(self, cut: Cut, data: D, step: impl Fn(Tile, D::Part) + Sync) {
        // One value, so that a worker fetches as few cache lines as can be.
        let frame = &(Parts::new(data, cut), step, self.name);
        self.run(0, cut, move |batch| {
            let (parts, step, name) = frame;
            each_tile(name, 0, cut, batch, |tile| {
                // SAFETY: the tile is of the same cut, and runs once.
                step(tile, unsafe { parts.take(tile.index(), tile.range()) })
            });
        });
    }
}
