//! Splitting a matrix between its rows.

use std::ops::Range;
use std::slice::{ChunksExact, ChunksExactMut};

use super::slices::part_of;
use super::{Direct, Split};

/// A row-major matrix whose items are its rows.
///
/// ```
/// use phasetree::{Rows, Runtime};
///
/// let mut matrix = [0; 6];
/// Runtime::new()?.phase(Rows::new(&mut matrix, 2), |tile, mut rows| {
///     for (index, row) in tile.range().zip(rows.iter_mut()) {
///         row.fill(index);
///     }
/// });
/// assert_eq!(matrix, [0, 0, 1, 1, 2, 2]);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Debug)]
pub struct Rows<'a, T> {
    pub(crate) values: &'a mut [T],
    pub(crate) width: usize,
}

impl<'a, T> Rows<'a, T> {
    /// The rows of `values`, each `width` long.
    ///
    /// # Panics
    /// If `width` is 0 or does not divide the length.
    #[inline]
    #[track_caller]
    pub fn new(values: &'a mut [T], width: usize) -> Self {
        height(values.len(), width);
        Self { values, width }
    }

    /// The length of a row.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The rows, first to last.
    #[inline]
    pub fn iter_mut(&mut self) -> ChunksExactMut<'_, T> {
        self.values.chunks_exact_mut(self.width)
    }

    /// All the rows, end to end.
    #[inline]
    pub fn into_slice(self) -> &'a mut [T] {
        self.values
    }
}

/// The number of rows in a matrix of `len` values.
#[inline]
#[track_caller]
pub(super) fn height(len: usize, width: usize) -> usize {
    assert!(width > 0 && len.is_multiple_of(width), "{len} values do not make rows of {width}");
    len / width
}

/// The values of `rows`. Saturating leaves a range that is beyond the rows beyond the values too.
#[inline]
fn values_of(rows: Range<usize>, width: usize) -> Range<usize> {
    rows.start.saturating_mul(width)..rows.end.saturating_mul(width)
}

impl<'a, T> IntoIterator for Rows<'a, T> {
    type Item = &'a mut [T];
    type IntoIter = ChunksExactMut<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.values.chunks_exact_mut(self.width)
    }
}

impl<T: Send> Split for Rows<'_, T> {
    type Part = Self;
    // SAFETY: the whole is live and otherwise unused, and disjoint rows are disjoint values.
    const DIRECT: Direct<Self> = Direct(Some(|whole, rows| unsafe {
        let width = (*whole).width;
        Self { values: part_of(&raw const (*whole).values, values_of(rows, width)), width }
    }));

    #[inline]
    fn item_count(&self) -> usize {
        self.values.len() / self.width
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self, Self) {
        let (first, rest) = self.values.split_at_mut(values_of(0..mid, self.width).end);
        (Self { values: first, width: self.width }, Self { values: rest, width: self.width })
    }
}

/// A row-major matrix whose items are its rows, which are only read.
///
/// ```
/// use phasetree::{ReadRows, Runtime};
///
/// let matrix = [1, 2, 3, 4, 5, 6];
/// let sums = Runtime::global().map(ReadRows::new(&matrix, 2), |row| row[0] + row[1]);
/// assert_eq!(sums, [3, 7, 11]);
/// ```
#[derive(Debug)]
pub struct ReadRows<'a, T> {
    values: &'a [T],
    width: usize,
}

impl<'a, T> ReadRows<'a, T> {
    /// The rows of `values`, each `width` long.
    ///
    /// # Panics
    /// If `width` is 0 or does not divide the length.
    #[inline]
    #[track_caller]
    pub fn new(values: &'a [T], width: usize) -> Self {
        height(values.len(), width);
        Self { values, width }
    }

    /// The length of a row.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The rows, first to last.
    #[inline]
    pub fn iter(&self) -> ChunksExact<'a, T> {
        self.values.chunks_exact(self.width)
    }

    /// All the rows, end to end.
    #[inline]
    pub fn into_slice(self) -> &'a [T] {
        self.values
    }
}

impl<T> Clone for ReadRows<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for ReadRows<'_, T> {}

impl<'a, T> IntoIterator for ReadRows<'a, T> {
    type Item = &'a [T];
    type IntoIter = ChunksExact<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T: Sync> Split for ReadRows<'_, T> {
    type Part = Self;
    const DIRECT: Direct<Self> = Direct(Some(|whole, rows| {
        // SAFETY: the pointer is to a live whole.
        let Self { values, width } = unsafe { *whole };
        Self { values: &values[values_of(rows, width)], width }
    }));

    #[inline]
    fn item_count(&self) -> usize {
        self.values.len() / self.width
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self, Self) {
        let (first, rest) = self.values.split_at(values_of(0..mid, self.width).end);
        (Self { values: first, width: self.width }, Self { values: rest, width: self.width })
    }
}
