//! The part of a layer's output that one tile writes.

use std::fmt;
use std::ops::Range;

use phasetree::Columns;

/// A rectangle of a layer's output, which [`Cut`](super::Cut) lays out as a matrix.
///
/// It holds leftovers at first, so a layer must write all of it.
pub struct Block<'a> {
    rows: Range<usize>,
    columns: Range<usize>,
    storage: Storage<'a>,
}

enum Storage<'a> {
    Contiguous { values: &'a mut [f32], stride: usize },
    Columns(Columns<'a, f32>),
}

impl<'a> Block<'a> {
    /// A block whose rows begin `stride` apart in `values`.
    pub(super) fn contiguous(
        rows: Range<usize>,
        columns: Range<usize>,
        values: &'a mut [f32],
        stride: usize,
    ) -> Self {
        Self { rows, columns, storage: Storage::Contiguous { values, stride } }
    }

    /// A block whose first row is the matrix's row `top`.
    pub(super) fn of_columns(top: usize, columns: Range<usize>, part: Columns<'a, f32>) -> Self {
        Self { rows: top..top + part.height(), columns, storage: Storage::Columns(part) }
    }

    /// Makes the block a matrix of its own.
    pub(super) fn renumber_from_zero(&mut self) {
        (self.rows, self.columns) = (0..self.rows.len(), 0..self.columns.len());
    }

    /// The rows of the matrix that the block covers.
    #[inline]
    pub fn rows(&self) -> Range<usize> {
        self.rows.clone()
    }

    /// The columns of the matrix that the block covers.
    #[inline]
    pub fn columns(&self) -> Range<usize> {
        self.columns.clone()
    }

    /// The block's columns of one of its [`rows`](Self::rows).
    ///
    /// # Panics
    /// If `row` is not among them.
    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        assert!(self.rows.start <= row && row < self.rows.end, "the row is outside the block");
        match &mut self.storage {
            Storage::Contiguous { values, stride } => {
                &mut values[(row - self.rows.start) * *stride..][..self.columns.len()]
            }
            Storage::Columns(part) => part.row_mut(row - self.rows.start),
        }
    }

    /// The values from the start of `row` on and the distance between rows, if they lie in one slice.
    #[inline]
    pub(super) fn rows_from(&mut self, row: usize) -> Option<(&mut [f32], usize)> {
        let Storage::Contiguous { values, stride } = &mut self.storage else { return None };
        Some((&mut values[(row - self.rows.start) * *stride..], *stride))
    }

    /// Visits every value, in runs as long as the storage allows.
    pub(super) fn for_each_run(&mut self, mut visit: impl FnMut(&mut [f32])) {
        match &mut self.storage {
            Storage::Contiguous { values, stride } if *stride == self.columns.len() => {
                visit(&mut values[..self.rows.len() * *stride]);
            }
            _ => self.rows().for_each(|row| visit(self.row_mut(row))),
        }
    }
}

impl fmt::Debug for Block<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Block").field("rows", &self.rows).field("columns", &self.columns).finish()
    }
}
