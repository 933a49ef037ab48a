//! The matrix product behind dense layers, convolutions and training.
//!
//! Every output is one chain of fused multiply-adds that starts at its bias and runs along the depth in
//! order. Nothing is summed across lanes, so neither the cut into tiles, the batch nor the vector width
//! changes a bit. The `gemm` crate would not do: with 784 inputs it gives a sample other bits in a batch than alone.
//! This kernel also fuses bias and ReLU, and reads a convolution's image in place.

mod operands;
mod pooled;
mod strips;
mod tiles;
mod weights;

use std::ops::Range;

pub(super) use operands::{InPlace, Patches, RowMajor};
pub(super) use pooled::Pooled;
use strips::{Registers, Strips};
pub(super) use tiles::{Bands, FEW_WEIGHTS, dense_cut};
pub(super) use weights::{Packing, Strided, Weights};

use super::Block;
use super::lines::LINE;
use crate::VectorPath;

/// The most rows that one pass over the right matrix serves: 6 x 4 sums fill AVX-512's registers, and
/// 6 x 2 AVX2's.
pub(super) const ROWS: usize = 6;
/// A strip of fewer rows has no time to spare for prefetching.
pub(super) const PREFETCHING_ROWS: usize = 4;
/// The columns that are finished for all rows before the next are touched.
pub(super) const COLUMNS: usize = 4 * LINE;
/// With [`COLUMNS`], 256 KiB of the right matrix, which stay in L2 while the rows go by.
pub(super) const DEPTH: usize = 1024;

type CacheLine = [f32; LINE];

/// The left matrix of a product, which is read a value at a time.
pub(super) trait Left<'a>: Copy {
    /// Gives a slice for each row from `first` on, with what it has in `depth`. They all have one length.
    fn rows(self, first: usize, depth: Range<usize>) -> impl FnMut() -> &'a [f32];

    /// Gives the place in those slices for each step of `depth`, counted from 0.
    fn places(self, depth: Range<usize>) -> impl Fn(usize) -> usize;
}

/// The right matrix of a product, which is read a line of columns at a time.
pub(super) trait Right: Copy {
    /// Whether to fetch the next block while one is in use.
    const PREFETCHES: bool = false;

    /// Gives `P` lines from `column` on, for each step of `depth`, counted from 0.
    fn reader<const P: usize>(self, column: usize, depth: Range<usize>) -> impl Fn(usize) -> [CacheLine; P];

    /// The address of what is read after the block that ends with `last_column`.
    fn after(self, _last_column: usize, _depth: Range<usize>) -> *const u8 {
        std::ptr::null()
    }
}

/// What the sums start from.
#[derive(Clone, Copy)]
pub(super) enum Bias<'a> {
    None,
    /// A value for each column, padded to whole lines.
    Columns(&'a [f32]),
    /// A value for each row.
    Rows(&'a [f32]),
}

/// `bias + left x right + addend`.
#[derive(Clone, Copy)]
pub(super) struct Product<'a, L, R> {
    pub(super) left: L,
    pub(super) right: R,
    pub(super) depth: usize,
    pub(super) bias: Bias<'a>,
    /// A matrix with the rows and columns of the output.
    pub(super) addend: Option<RowMajor<'a>>,
    /// Whether to apply ReLU before the sums leave the registers.
    pub(super) relu: bool,
    /// What to prefetch during the last block, in place of what follows that in memory.
    pub(super) read_next: Option<&'a [f32]>,
}

impl<'a, L: Left<'a>, R: Right> Product<'a, L, R> {
    pub(super) fn new(left: L, right: R, depth: usize) -> Self {
        Self { left, right, depth, bias: Bias::None, addend: None, relu: false, read_next: None }
    }

    /// Computes the rows and columns of the product that `output` covers.
    pub(super) fn write(self, path: VectorPath, output: &mut Block<'_>) {
        self.write_rows(path, output, output.rows(), 0);
    }

    /// Computes some `rows` of `output`. The left matrix begins at the output's row `top`.
    #[inline(never)]
    pub(super) fn write_rows(
        &self,
        path: VectorPath,
        output: &mut Block<'_>,
        rows: Range<usize>,
        top: usize,
    ) {
        let mut columns = output.columns();
        let whole_blocks = columns.start..columns.end / COLUMNS * COLUMNS;
        // A single row reads each weight once, so it gains nothing from stopping after each block.
        if rows.len() == 1
            && self.depth <= DEPTH
            && columns.start.is_multiple_of(COLUMNS)
            && !whole_blocks.is_empty()
        {
            columns.start = whole_blocks.end;
            self.write_lines(path, output, rows.clone(), top, whole_blocks);
        }
        for block in columns.start / COLUMNS..columns.end.div_ceil(COLUMNS) {
            let columns = columns.start.max(block * COLUMNS)..columns.end.min((block + 1) * COLUMNS);
            if columns.len().is_multiple_of(LINE) {
                self.write_lines(path, output, rows.clone(), top, columns);
            } else {
                self.write_ragged(path, output, rows.clone(), top, columns);
            }
        }
    }

    /// Columns that end within a line are computed aside, so that the kernels know only whole lines.
    fn write_ragged(
        &self,
        path: VectorPath,
        output: &mut Block<'_>,
        rows: Range<usize>,
        top: usize,
        columns: Range<usize>,
    ) {
        const ASIDE: usize = ROWS * COLUMNS;
        let (mut aside, width) = ([0.0; ASIDE], columns.len().next_multiple_of(LINE));
        let (plain, offset) =
            (Self { addend: None, relu: false, ..*self }, columns.start - output.columns().start);
        for first in rows.clone().step_by(ASIDE / width) {
            let (rows, lines) =
                (first..rows.end.min(first + ASIDE / width), columns.start..columns.start + width);
            let mut block = Block::contiguous(rows.clone(), lines.clone(), &mut aside, width);
            plain.write_lines(path, &mut block, rows.clone(), top, lines);
            for (row, sums) in rows.zip(aside.chunks_exact_mut(width)) {
                if let Some(RowMajor { values, stride }) = self.addend {
                    sums.iter_mut()
                        .zip(&values[row * stride + columns.start..])
                        .for_each(|(sum, term)| *sum += term);
                }
                for (value, &mut sum) in output.row_mut(row)[offset..][..columns.len()].iter_mut().zip(sums) {
                    *value = if self.relu && sum < 0.0 { 0.0 } else { sum };
                }
            }
        }
    }

    /// Whole lines within a block of [`COLUMNS`], or whole blocks.
    fn write_lines(
        &self,
        path: VectorPath,
        output: &mut Block<'_>,
        rows: Range<usize>,
        top: usize,
        columns: Range<usize>,
    ) {
        let registers = Registers::of(path);
        let prefetches = R::PREFETCHES && rows.len() >= PREFETCHING_ROWS;
        for step in (0..self.depth).step_by(DEPTH) {
            let depth = step..self.depth.min(step + DEPTH);
            let is_last = depth.end == self.depth && columns.end == output.columns().end;
            let ahead = match self.read_next {
                _ if !prefetches => std::ptr::null(),
                Some(values) if is_last => values.as_ptr().cast(),
                _ => self.right.after(columns.end - LINE, depth.clone()),
            };
            let mut strips = Strips { product: self, output, top, depth, ahead, all_rows: rows.len() };
            strips.compute(path, registers, rows.clone(), columns.clone());
        }
    }
}
