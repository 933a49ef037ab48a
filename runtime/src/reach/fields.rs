//! The states that a [`Stencil`](super::Stencil) runs over, and what a tile sees of each.
//!
//! The traits are public only because the builder's signatures name them. Users can name none of them.

use std::slice;

use super::window::{Extent, Window};
use crate::{DoubleBuffer, Rows, Tile};

/// How a state's items are arranged, and how far a tile reads.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    /// The items in a row.
    pub(super) row: usize,
    /// The rows in a plane, if there are planes.
    pub(super) height: Option<usize>,
    /// In layers. Without one, a tile may read everything.
    pub(super) reach: Option<usize>,
    pub(super) periodic: bool,
}

impl Geometry {
    /// The items in a *layer*: a plane if there are planes, else a row, else one item.
    pub(super) fn layer(&self) -> usize {
        self.row * self.height.unwrap_or(1)
    }
}

/// How much a state holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub(super) items: usize,
    /// The most values that a field has for one item.
    pub(super) item_values: usize,
    /// In all buffers of all fields.
    pub(super) item_bytes: usize,
}

/// What a tile gets of a state during `'t`. The second parameter implies that the state outlives `'t`.
pub trait Views<'t, Outlives = &'t Self> {
    /// What it may read in a level that writes the state.
    type Previous;
    /// What it may read in a level that does not.
    type Current;
    /// What it writes.
    type Part;
}

/// One field, or a tuple of them.
///
/// A double buffer swaps after each level that writes it, but only on paper while a run goes on: `swapped` has a
/// bit for each member of a tuple, which tells whether it has been written an odd number of times since
/// [`lend`](Self::lend). For a single field, all the bits are the same.
#[diagnostic::on_unimplemented(
    message = "a run with a reach, rows or stages cannot go over `{Self}`",
    note = "use a `DoubleBuffer`, a vector, slice or array, `Rows`, or a tuple of these",
    note = "a tuple may have two to six members, and may hold other tuples"
)]
pub trait Fields: for<'t> Views<'t> {
    /// Pointers to the values, good until the state is next used.
    type Lent: Sync;

    /// Panics if the fields do not have equally many items.
    fn size(&self) -> Size;

    /// Lends the values to levels.
    fn lend(&mut self, geometry: &Geometry) -> Self::Lent;

    /// Swaps each double buffer.
    fn swap(&mut self);

    /// What `tile` reads and writes in a level that writes these fields.
    ///
    /// # Safety
    /// `lent` is still good, and `tile` is within the items and fits the geometry. During `'t`, nothing else uses
    /// the tile's items in the written buffers, and nothing writes within its reach in the others.
    unsafe fn write<'t>(
        lent: &'t Self::Lent,
        tile: &Tile,
        swapped: u8,
    ) -> (<Self as Views<'t>>::Previous, <Self as Views<'t>>::Part);

    /// What `tile` reads in a level that does not write these fields.
    ///
    /// # Safety
    /// `lent` is still good, and `tile` is within the items and fits the geometry. During `'t`, nothing writes
    /// within its reach in the current buffers.
    unsafe fn read<'t>(lent: &'t Self::Lent, tile: &Tile, swapped: u8) -> <Self as Views<'t>>::Current;
}

/// A lent field. One that is updated in place has the same buffer twice.
#[derive(Debug)]
pub struct LentField<T> {
    starts: [*mut T; 2],
    item_values: usize,
    extent: Extent,
}

// SAFETY: other threads get only `&T`, which needs `T: Sync`, and `&mut T` to disjoint parts, which needs `T: Send`.
unsafe impl<T: Send + Sync> Sync for LentField<T> {}

impl<T> LentField<T> {
    #[inline]
    fn new(starts: [*mut T; 2], len: usize, item_values: usize, geometry: &Geometry) -> Self {
        let row = geometry.row.saturating_mul(item_values);
        let plane = row.saturating_mul(geometry.height.unwrap_or(0));
        let extent = Extent::new(len, row, plane, geometry.reach.unwrap_or(usize::MAX), geometry.periodic);
        Self { starts, item_values, extent }
    }

    #[inline]
    fn values_of(&self, tile: &Tile) -> std::ops::Range<usize> {
        tile.range().start * self.item_values..tile.range().end * self.item_values
    }

    /// # Safety
    /// As for [`Fields::read`].
    #[inline]
    unsafe fn window(&self, tile: &Tile, swapped: bool) -> Window<'_, T> {
        let values = self.values_of(tile);
        // SAFETY: the tile is within the buffer, and the caller keeps writers out of its reach.
        unsafe { Window::new(self.starts[usize::from(swapped)].add(values.start), values, &self.extent) }
    }

    /// # Safety
    /// As for [`Fields::write`].
    #[inline]
    unsafe fn part<'t>(&self, tile: &Tile, swapped: bool) -> &'t mut [T] {
        let values = self.values_of(tile);
        // SAFETY: the tile is within the buffer, and the caller gives its items to nobody else.
        unsafe {
            slice::from_raw_parts_mut(self.starts[usize::from(!swapped)].add(values.start), values.len())
        }
    }
}

impl<'t, T> Views<'t> for DoubleBuffer<T> {
    type Previous = Window<'t, T>;
    type Current = Window<'t, T>;
    type Part = &'t mut [T];
}

impl<T: Send + Sync> Fields for DoubleBuffer<T> {
    type Lent = LentField<T>;

    fn size(&self) -> Size {
        Size { items: self.len(), item_values: 1, item_bytes: 2 * size_of::<T>() }
    }

    fn lend(&mut self, geometry: &Geometry) -> LentField<T> {
        let len = self.len();
        LentField::new(self.buffers().map(<[T]>::as_mut_ptr), len, 1, geometry)
    }

    fn swap(&mut self) {
        crate::State::advance(self);
    }

    #[inline]
    unsafe fn write<'t>(
        lent: &'t LentField<T>,
        tile: &Tile,
        swapped: u8,
    ) -> (<Self as Views<'t>>::Previous, <Self as Views<'t>>::Part) {
        // SAFETY: the window and the part are in different buffers, and the caller keeps others out of both.
        unsafe { (lent.window(tile, swapped != 0), lent.part(tile, swapped != 0)) }
    }

    #[inline]
    unsafe fn read<'t>(lent: &'t LentField<T>, tile: &Tile, swapped: u8) -> <Self as Views<'t>>::Current {
        // SAFETY: the caller keeps writers out of the tile's reach.
        unsafe { lent.window(tile, swapped != 0) }
    }
}

/// Fields that are updated in place. Each line gives the type of a part, the number of items, the values in an
/// item, all the values, and how a slice becomes a part.
macro_rules! in_place {
    ($([$($generics:tt)*] $owner:ty => $part:ty, |$this:ident| $items:expr, $width:expr, $values:expr, $wrap:expr;)*) => {$(
        impl<'t, T, $($generics)*> Views<'t> for $owner {
            type Previous = ();
            type Current = Window<'t, T>;
            type Part = $part;
        }

        impl<T: Send + Sync, $($generics)*> Fields for $owner {
            type Lent = LentField<T>;

            fn size(&self) -> Size {
                let $this = self;
                Size { items: $items, item_values: $width, item_bytes: size_of::<T>().saturating_mul($width) }
            }

            fn lend(&mut self, geometry: &Geometry) -> LentField<T> {
                let $this = self;
                let item_values = $width;
                let values: &mut [T] = $values;
                LentField::new([values.as_mut_ptr(); 2], values.len(), item_values, geometry)
            }

            fn swap(&mut self) {}

            #[inline]
            unsafe fn write<'t>(
                lent: &'t LentField<T>,
                tile: &Tile,
                _: u8,
            ) -> (<Self as Views<'t>>::Previous, <Self as Views<'t>>::Part) {
                // SAFETY: the caller gives the tile's items to nobody else.
                ((), $wrap(unsafe { lent.part(tile, false) }, lent.item_values))
            }

            #[inline]
            unsafe fn read<'t>(lent: &'t LentField<T>, tile: &Tile, _: u8) -> <Self as Views<'t>>::Current {
                // SAFETY: the caller keeps writers out of the tile's reach.
                unsafe { lent.window(tile, false) }
            }
        }
    )*};
}

in_place! {
    [] [T] => &'t mut [T], |this| this.len(), 1, this, |part, _| part;
    [] Vec<T> => &'t mut [T], |this| this.len(), 1, this, |part, _| part;
    [const N: usize] [T; N] => &'t mut [T], |this| this.len(), 1, this, |part, _| part;
    [] Rows<'_, T> => Rows<'t, T>, |this| crate::Split::item_count(this), this.width, this.values, Rows::new;
}

impl<'t, F: Views<'t> + ?Sized> Views<'t> for &mut F {
    type Previous = F::Previous;
    type Current = F::Current;
    type Part = F::Part;
}

impl<F: Fields + ?Sized> Fields for &mut F {
    type Lent = F::Lent;

    fn size(&self) -> Size {
        F::size(self)
    }

    fn lend(&mut self, geometry: &Geometry) -> F::Lent {
        F::lend(self, geometry)
    }

    fn swap(&mut self) {
        F::swap(self);
    }

    #[inline]
    unsafe fn write<'t>(
        lent: &'t F::Lent,
        tile: &Tile,
        swapped: u8,
    ) -> (<Self as Views<'t>>::Previous, <Self as Views<'t>>::Part) {
        // SAFETY: `lent` is `F`'s own, and the caller keeps others out of the tile and writers out of its reach.
        unsafe { F::write(lent, tile, swapped) }
    }

    #[inline]
    unsafe fn read<'t>(lent: &'t F::Lent, tile: &Tile, swapped: u8) -> <Self as Views<'t>>::Current {
        // SAFETY: `lent` is `F`'s own, and the caller keeps writers out of the tile's reach.
        unsafe { F::read(lent, tile, swapped) }
    }
}
