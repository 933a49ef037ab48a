//! The matrix product behind dense layers, convolutions and training.
//!
//! Every output is one chain of fused multiply-adds that starts at its bias and runs along the depth in
//! order. Nothing is summed across lanes, so neither the cut into tiles, the batch nor the vector width
//! changes a bit.

use std::ops::Range;

use pulp::Simd;

use super::lines::{LINE, Lines};
use super::{Block, Error};
use crate::VectorPath;
use crate::simd::{Isa, Job};

/// The most rows that one pass over the right matrix serves: 6 x 4 sums fill AVX-512's registers, and
/// 6 x 2 AVX2's.
pub(super) const ROWS: usize = 6;
/// The columns that are finished for all rows before the next are touched.
pub(super) const COLUMNS: usize = 4 * LINE;
/// With [`COLUMNS`], 256 KiB of the right matrix, which stay in L2 while the rows go by.
const DEPTH: usize = 1024;

type Line = [f32; LINE];

/// The right matrix of a product, which is read a line of columns at a time.
pub(super) trait Right: Copy {
    /// Gives `P` lines from `column` on, for each step of `depth`, counted from 0.
    fn reader<const P: usize>(self, column: usize, depth: Range<usize>) -> impl Fn(usize) -> [Line; P];
}

/// A matrix laid out for products: a panel of [`LINE`] columns after another, each whole in depth.
#[derive(Clone, Debug)]
pub(super) struct Packed {
    panels: Lines,
    depth: usize,
}

impl Packed {
    /// Packs the transpose of the row-major `[columns][depth]` matrix `values`.
    pub(super) fn transposing(values: &[f32], depth: usize) -> Result<Self, Error> {
        let mut panels = Lines::zeroed((values.len() / depth).next_multiple_of(LINE) * depth)?;
        for (column, values) in values.chunks_exact(depth).enumerate() {
            let panel = &mut panels.as_chunks_mut::<LINE>().0[column / LINE * depth..];
            panel.iter_mut().zip(values).for_each(|(line, &value)| line[column % LINE] = value);
        }
        Ok(Self { panels, depth })
    }
}

impl Right for &Packed {
    #[inline(always)]
    fn reader<const P: usize>(self, column: usize, depth: Range<usize>) -> impl Fn(usize) -> [Line; P] {
        debug_assert_eq!(column % LINE, 0);
        let lines = self.panels.as_chunks::<LINE>().0;
        let mut panels = [lines; P];
        for (p, panel) in panels.iter_mut().enumerate() {
            *panel = &lines[(column / LINE + p) * self.depth + depth.start..][..depth.len()];
        }
        #[inline(always)]
        move |step| {
            let mut read = [[0.0; LINE]; P];
            for p in 0..P {
                read[p] = panels[p][step];
            }
            read
        }
    }
}

/// A matrix read where it lies: row `k` begins at `values[starts[k]]`, and rows may overlap.
///
/// `values` must go on for a line past the last column. What lies there reaches no output.
#[derive(Clone, Copy)]
pub(super) struct InPlace<'a> {
    pub(super) values: &'a [f32],
    pub(super) starts: &'a [usize],
}

impl Right for InPlace<'_> {
    #[inline(always)]
    fn reader<const P: usize>(self, column: usize, depth: Range<usize>) -> impl Fn(usize) -> [Line; P] {
        let (values, starts) = (&self.values[column..], &self.starts[depth.start..][..depth.len()]);
        let last = values.len().checked_sub(P * LINE).expect("a line of slack follows the matrix");
        #[inline(always)]
        move |step| {
            // One comparison, from which the compiler can prove the rest.
            assert!(starts[step] <= last);
            let mut read = [[0.0; LINE]; P];
            read.as_flattened_mut().copy_from_slice(&values[starts[step]..][..P * LINE]);
            read
        }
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

/// `bias + left x right`, where `left` is row-major with `depth` columns.
#[derive(Clone, Copy)]
pub(super) struct Product<'a, R> {
    pub(super) left: &'a [f32],
    pub(super) right: R,
    pub(super) depth: usize,
    pub(super) bias: Bias<'a>,
    /// Whether to apply ReLU before the sums leave the registers.
    pub(super) relu: bool,
}

impl<R: Right> Product<'_, R> {
    /// Computes the rows and columns of the product that `output` covers.
    pub(super) fn write(self, path: VectorPath, output: &mut Block<'_>) {
        path.run(Kernel { product: self, output });
    }
}

struct Kernel<'a, 'b, R> {
    product: Product<'a, R>,
    output: &'a mut Block<'b>,
}

impl<R: Right> Job for Kernel<'_, '_, R> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(mut self, simd: S) {
        if const { S::F32_LANES == 16 } {
            self.block::<S, 1>(simd);
        } else if const { S::F32_LANES == 8 } {
            self.block::<S, 2>(simd);
        } else if const { S::F32_LANES == 4 } {
            self.block::<S, 4>(simd);
        } else {
            self.block::<S, LINE>(simd);
        }
    }
}

/// Whether the sums of `rows` x `lines` fit in registers beside the operands. A single row takes its
/// operands straight from memory. The portable path counts on the compiler's 128-bit vectors.
const fn fits<S: Simd>(rows: usize, lines: usize) -> bool {
    let vectors = lines * LINE / if S::F32_LANES == 1 { 4 } else { S::F32_LANES };
    (if rows == 1 { vectors } else { (rows + 1) * vectors }) < S::REGISTER_COUNT
}

/// A loop over at most [`ROWS`] rows, written out: one that the compiler left rolled would move the sums
/// from registers to memory.
macro_rules! each_row {
    ($m:ident < $rows:ident => $body:expr) => {
        each_row!(@ $m $rows $body, 0 1 2 3 4 5)
    };
    (@ $m:ident $rows:ident $body:expr, $($index:literal)*) => {$(
        if const { $index < $rows } {
            let $m = const { $index % $rows };
            $body;
        }
    )*};
}

// `V` is the vectors in a line, `M` the rows and `P` the lines whose sums are held in registers.
impl<R: Right> Kernel<'_, '_, R> {
    #[inline(always)]
    fn block<S: Simd, const V: usize>(&mut self, simd: S) {
        let (rows, columns) = (self.output.rows(), self.output.columns());
        for column in columns.clone().step_by(COLUMNS) {
            let columns = column..columns.end.min(column + COLUMNS);
            for step in (0..self.product.depth).step_by(DEPTH) {
                let depth = step..self.product.depth.min(step + DEPTH);
                let mut row = rows.start;
                while row < rows.end {
                    let (left, columns, depth) = (rows.end - row, columns.clone(), depth.clone());
                    // Two passes of four rows beat one of six and one of two.
                    row += if const { fits::<S>(ROWS, 1) } && left >= ROWS && left != 8 {
                        self.strip::<S, V, ROWS>(simd, row, columns, depth)
                    } else if const { fits::<S>(4, 1) } && left >= 4 {
                        self.strip::<S, V, 4>(simd, row, columns, depth)
                    } else if left >= 2 {
                        self.strip::<S, V, 2>(simd, row, columns, depth)
                    } else {
                        self.strip::<S, V, 1>(simd, row, columns, depth)
                    };
                }
            }
        }
    }

    /// Computes `M` rows, and returns `M`.
    #[inline(always)]
    fn strip<S: Simd, const V: usize, const M: usize>(
        &mut self,
        simd: S,
        row: usize,
        columns: Range<usize>,
        depth: Range<usize>,
    ) -> usize {
        let mut column = columns.start;
        while column < columns.end {
            let lines = (columns.end - column).div_ceil(LINE);
            column += if const { fits::<S>(M, 4) } && lines >= 4 {
                self.sums::<S, V, M, 4>(simd, row, column, depth.clone())
            } else if const { fits::<S>(M, 2) } && lines >= 2 {
                self.sums::<S, V, M, 2>(simd, row, column, depth.clone())
            } else {
                self.sums::<S, V, M, 1>(simd, row, column, depth.clone())
            };
        }
        M
    }

    /// Computes `M` rows of `P` lines, and returns the columns in them.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant indices are what keeps the sums in registers")]
    fn sums<S: Simd, const V: usize, const M: usize, const P: usize>(
        &mut self,
        simd: S,
        row: usize,
        column: usize,
        depth: Range<usize>,
    ) -> usize {
        let Product { left, right, depth: whole_depth, bias, relu } = self.product;
        let offset = column - self.output.columns().start;
        let zero = simd.splat_f32s(0.0);

        let mut sums = [[[zero; V]; P]; M];
        each_row!(m < M => {
            sums[m] = match bias {
                _ if depth.start > 0 => load::<S, V, P>(&self.output.row_mut(row + m)[offset..]),
                Bias::None => [[zero; V]; P],
                Bias::Columns(bias) => load::<S, V, P>(&bias[column..][..P * LINE]),
                Bias::Rows(bias) => [[simd.splat_f32s(bias[row + m]); V]; P],
            };
        });

        let mut lefts = [left; M];
        each_row!(m < M => lefts[m] = &left[(row + m) * whole_depth + depth.start..][..depth.len()]);
        let read = right.reader::<P>(column, depth.clone());
        for step in 0..depth.len() {
            let right: [[S::f32s; V]; P] = bytemuck::cast(read(step));
            each_row!(m < M => {
                let left = simd.splat_f32s(lefts[m][step]);
                for p in 0..P {
                    for v in 0..V {
                        sums[m][p][v] = simd.mul_add_e_f32s(left, right[p][v], sums[m][p][v]);
                    }
                }
            });
        }

        // Nothing is below minus infinity. A comparison keeps NaN, which `max` does not on every machine.
        let floor = simd.splat_f32s(if relu && depth.end == whole_depth { 0.0 } else { f32::NEG_INFINITY });
        each_row!(m < M => {
            let mut sums = sums[m];
            for p in 0..P {
                for v in 0..V {
                    sums[p][v] = simd.select_f32s(simd.less_than_f32s(sums[p][v], floor), zero, sums[p][v]);
                }
            }
            store::<S, V, P>(sums, &mut self.output.row_mut(row + m)[offset..]);
        });
        P * LINE
    }
}

/// The first `P` lines of `values`, with zeros past its end.
#[inline(always)]
fn load<S: Simd, const V: usize, const P: usize>(values: &[f32]) -> [[S::f32s; V]; P] {
    if let Some(values) = values.get(..P * LINE) {
        return bytemuck::pod_read_unaligned(bytemuck::cast_slice(values));
    }
    let mut lines = [[0.0; LINE]; P];
    lines.as_flattened_mut()[..values.len()].copy_from_slice(values);
    bytemuck::cast(lines)
}

/// Stores as much of `sums` as `output` has room for.
#[inline(always)]
fn store<S: Simd, const V: usize, const P: usize>(sums: [[S::f32s; V]; P], output: &mut [f32]) {
    if let Some(output) = output.get_mut(..P * LINE) {
        output.copy_from_slice(bytemuck::cast_slice(&sums));
    } else {
        let lines: [Line; P] = bytemuck::cast(sums);
        output.copy_from_slice(&lines.as_flattened()[..output.len()]);
    }
}
