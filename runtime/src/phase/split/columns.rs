//! Splitting a row-major matrix between its columns.

use std::marker::PhantomData;
use std::ops::Range;
use std::slice;

use super::rows::height;
use super::{Direct, Split};

/// A row-major matrix whose items are its columns. A part is a strip with a piece of every row.
///
/// ```
/// use phasetree::{Columns, Runtime};
///
/// let mut matrix = [0; 6];
/// Runtime::new()?.grain(2).phase(Columns::new(&mut matrix, 3), |tile, mut strip| {
///     for row in 0..strip.height() {
///         strip.row_mut(row).fill(tile.index());
///     }
/// });
/// assert_eq!(matrix, [0, 0, 1, 0, 0, 1]);
/// # Ok::<(), phasetree::Error>(())
/// ```
#[derive(Debug)]
pub struct Columns<'a, T> {
    /// The strip borrows `width` values from here on, and as many at each of `height - 1` strides further.
    first: *mut T,
    width: usize,
    height: usize,
    stride: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: a strip is a set of `&mut [T]`.
unsafe impl<T: Send> Send for Columns<'_, T> {}
// SAFETY: a strip is a set of `&mut [T]`.
unsafe impl<T: Sync> Sync for Columns<'_, T> {}

impl<'a, T> Columns<'a, T> {
    /// The columns of `values`, whose rows are `width` long.
    ///
    /// # Panics
    /// If `width` is 0 or does not divide the length.
    #[inline]
    #[track_caller]
    pub fn new(values: &'a mut [T], width: usize) -> Self {
        let height = height(values.len(), width);
        Self { first: values.as_mut_ptr(), width, height, stride: width, borrow: PhantomData }
    }

    /// The number of rows.
    #[inline]
    pub fn height(&self) -> usize {
        self.height
    }

    /// This strip's piece of a row.
    ///
    /// # Panics
    /// If there is no such row.
    #[inline]
    #[track_caller]
    pub fn row_mut(&mut self, row: usize) -> &mut [T] {
        assert!(row < self.height, "row {row} of a matrix with {} rows", self.height);
        // SAFETY: the strip borrows these values, and `&mut self` lends them once at a time.
        unsafe { slice::from_raw_parts_mut(self.first.add(row * self.stride), self.width) }
    }

    /// # Safety
    /// `self` is not used again but for strips with other columns.
    #[inline]
    unsafe fn strip(&self, columns: Range<usize>) -> Self {
        assert!(
            columns.start <= columns.end && columns.end <= self.width,
            "columns {columns:?} of {}",
            self.width
        );
        Self { first: self.first.wrapping_add(columns.start), width: columns.end - columns.start, ..*self }
    }
}

impl<T: Send> Split for Columns<'_, T> {
    type Part = Self;
    // SAFETY: the whole is live and is used only for disjoint ranges.
    const DIRECT: Direct<Self> = Direct(Some(|whole, columns| unsafe { (*whole).strip(columns) }));

    #[inline]
    fn item_count(&self) -> usize {
        self.width
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self, Self) {
        // SAFETY: the ranges are disjoint, and `self` ends here.
        unsafe { (self.strip(0..mid), self.strip(mid..self.width)) }
    }
}
