//! Data that can be cut into disjoint parts, one for each tile.

mod arrays;
mod columns;
#[cfg(feature = "ndarray")]
mod ndarray;
mod rows;
mod slices;
mod tuples;

use std::ops::Range;

pub use columns::Columns;
pub use rows::{ReadRows, Rows};

use super::slots::Slots;
use super::tile::Cut;

/// A sequence of items that can be cut in two, so that each tile of a phase gets its own part.
///
/// It comes for slices, vectors and arrays, shared or mutable; for `Range<usize>`; for [`Rows`], [`ReadRows`]
/// and [`Columns`] of a matrix; for tuples and arrays of these with equal lengths, such as `[&mut x, &mut y]`; and,
/// with the feature `ndarray`, for array views, along their first axis.
///
/// Implementing it needs no `unsafe`, and a wrong implementation gives wrong parts or a panic, nothing
/// worse. The calling thread cuts your type before the phase starts, which takes a few nanoseconds a tile.
///
/// ```
/// use phasetree::{Runtime, Split};
///
/// /// Rows of different lengths, stored end to end.
/// struct Ragged<'a> {
///     lengths: &'a [usize],
///     values: &'a mut [f64],
/// }
///
/// impl Split for Ragged<'_> {
///     type Part = Self;
///
///     fn item_count(&self) -> usize {
///         self.lengths.len()
///     }
///
///     fn split_items(self, mid: usize) -> (Self, Self) {
///         let (lengths, other_lengths) = self.lengths.split_at(mid);
///         let (values, other_values) = self.values.split_at_mut(lengths.iter().sum());
///         (Self { lengths, values }, Self { lengths: other_lengths, values: other_values })
///     }
/// }
///
/// let mut values = [0.0; 6];
/// let rows = Ragged { lengths: &[1, 3, 2], values: &mut values };
/// Runtime::new()?.grain(1).phase(rows, |tile, row| row.values.fill(tile.index() as f64));
/// assert_eq!(values, [0.0, 1.0, 1.0, 1.0, 2.0, 2.0]);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "a phase cannot cut `{Self}` into tiles",
    note = "pass a reference to a slice, vector or array, a range of `usize`, `Rows`, `ReadRows`, `Columns`, or a \
            tuple or array of these",
    note = "a tuple may have twelve members, and may hold other tuples"
)]
pub trait Split: Sized {
    /// What a step receives. It is `Self`, unless `Self` cannot be a piece of itself, like `&mut Vec<T>`.
    type Part: Split<Part = Self::Part> + Send;

    /// The number of items.
    fn item_count(&self) -> usize;

    /// The first `mid` items and the rest. `mid` is at most [`item_count`](Self::item_count).
    fn split_items(self, mid: usize) -> (Self::Part, Self::Part);

    #[doc(hidden)]
    const DIRECT: Direct<Self> = Direct(None);
}

/// A way for workers to cut their own parts from the whole at the same time.
///
/// The function reads the whole through the pointer and never changes it. It may be called with disjoint
/// ranges while the whole is not otherwise used, and panics if a range is not within it. Only this module
/// can make one, and its type ties it to `S`, so no user's type can claim this.
#[derive(Debug)]
pub struct Direct<S>(Option<unsafe fn(*const S, Range<usize>) -> S>);

/// The items `range` of `whole`.
///
/// # Safety
/// As for [`Direct`].
///
/// # Panics
/// If `P` is a user's type, which only one thread can cut.
#[inline(always)]
pub(crate) unsafe fn direct_part<P: Split>(whole: *const P, range: Range<usize>) -> P {
    // SAFETY: the whole is live and otherwise unused, and the caller asks for no item twice.
    unsafe { P::DIRECT.0.expect("the library's types are cut directly")(whole, range) }
}

/// The one length of the members of a tuple or an array, or 0 if it has none.
#[inline]
#[track_caller]
fn common_length<const N: usize>(lengths: [usize; N]) -> usize {
    assert!(
        lengths.iter().all(|&len| len == lengths[0]),
        "the data of a phase must be equally long, but the lengths are {lengths:?}"
    );
    lengths.first().copied().unwrap_or(0)
}

/// Hands each tile of one phase its part.
pub(super) enum Parts<P> {
    Whole(P),
    Cut(Slots<P>),
}

// SAFETY: a shared reference only moves disjoint parts to other threads.
unsafe impl<P: Send> Sync for Parts<P> {}

impl<P: Split<Part = P>> Parts<P> {
    #[inline]
    pub(super) fn new(data: impl Split<Part = P>, cut: Cut) -> Self {
        let (mut rest, _) = data.split_items(cut.range(cut.count - 1).end);
        if P::DIRECT.0.is_some() {
            return Self::Whole(rest);
        }
        let slots = Slots::new(cut.count);
        for index in 0..cut.count {
            let part;
            (part, rest) = rest.split_items(cut.range(index).len());
            // SAFETY: the index is below the count, and no other thread knows the slots yet.
            unsafe { slots.put(index, part) };
        }
        Self::Cut(slots)
    }

    /// # Safety
    /// `index` and `range` are those of a tile of the cut given to `new`, and no tile is taken twice.
    #[inline]
    pub(super) unsafe fn take(&self, index: usize, range: Range<usize>) -> P {
        match (self, P::DIRECT.0) {
            // SAFETY: the ranges of different tiles are disjoint, and nothing else uses the whole.
            (Self::Whole(whole), Some(part)) => unsafe { part(whole, range) },
            // SAFETY: `new` filled the slot, and only this tile uses it.
            (Self::Cut(slots), None) => unsafe { slots.take(index) },
            _ => unreachable!("`new` chose by the same constant"),
        }
    }
}
