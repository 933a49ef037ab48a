//! The innermost loops: strips of a few rows whose sums stay in registers.
//!
//! `M` is the rows and `P` the lines of a strip, and `V` the vectors in a line. Each size of strip is a function of
//! its own, which compiles several times faster than all of them in one.

use std::ops::Range;

use bytemuck::cast;

use super::{Bias, CacheLine, Left, PREFETCHING_ROWS, Product, ROWS, Right, RowMajor};
use crate::VectorPath;
use crate::nn::Block;
use crate::nn::lines::LINE;
use crate::simd::{Isa, Job};

/// The vector registers of a path.
#[derive(Clone, Copy)]
pub(super) struct Registers {
    count: usize,
    per_line: usize,
}

impl Registers {
    /// The portable path counts on the compiler's 128-bit vectors.
    const fn new<S: Isa>() -> Self {
        Self { count: S::REGISTER_COUNT, per_line: LINE / if S::F32_LANES == 1 { 4 } else { S::F32_LANES } }
    }

    #[inline]
    pub(super) fn of(path: VectorPath) -> Self {
        struct Ask;
        impl Job for Ask {
            type Output = Registers;

            #[inline(always)]
            fn run<S: Isa>(self, _: S) -> Registers {
                Registers::new::<S>()
            }
        }
        path.run(Ask)
    }

    /// Whether the sums of `rows` x `lines` fit beside the operands. A single row takes its operands straight from
    /// memory.
    const fn hold(self, rows: usize, lines: usize) -> bool {
        let vectors = lines * self.per_line;
        (if rows == 1 { vectors } else { (rows + 1) * vectors }) < self.count
    }

    /// How many lines a strip reads for each prefetch. With one vector a line, loads are the scarcer.
    const fn lines_per_prefetch(self) -> usize {
        if self.per_line == 1 { 2 } else { 1 }
    }

    /// The bytes from one prefetch to the next in a `strip` of so many of a block's `all_rows`. Its share of the
    /// next block is its share of the arithmetic, so that memory is asked at an even rate.
    #[inline]
    fn prefetch_pace(self, strip: usize, all_rows: usize) -> usize {
        let line = size_of::<CacheLine>();
        let in_short_strips = if all_rows % ROWS == 3 { 3 } else { all_rows % 2 };
        let prefetching_rows = (all_rows - in_short_strips).max(1);
        (line * self.lines_per_prefetch() * strip).div_ceil(prefetching_rows).min(line)
    }
}

/// The work on one block of the right matrix.
pub(super) struct Strips<'a, 'b, 'c, L, R> {
    pub(super) product: &'b Product<'a, L, R>,
    pub(super) output: &'b mut Block<'c>,
    /// The output's row at which the left matrix begins.
    pub(super) top: usize,
    pub(super) depth: Range<usize>,
    /// The address to prefetch next. The next block arrives during all the work on this one, which has `all_rows`, so
    /// memory and arithmetic overlap.
    pub(super) ahead: *const u8,
    pub(super) all_rows: usize,
}

impl<'a, L: Left<'a>, R: Right> Strips<'a, '_, '_, L, R> {
    #[inline]
    pub(super) fn compute(
        &mut self,
        path: VectorPath,
        registers: Registers,
        mut rows: Range<usize>,
        columns: Range<usize>,
    ) {
        if registers.hold(ROWS, 1) {
            // Two strips of four rows beat one of six and one of two.
            let spared = if rows.len() % ROWS == 2 { 8 } else { 0 };
            self.take::<ROWS>(path, registers, &mut rows, spared, columns.clone());
        }
        if registers.hold(4, 1) {
            self.take::<4>(path, registers, &mut rows, 0, columns.clone());
        }
        self.take::<2>(path, registers, &mut rows, 0, columns.clone());
        self.take::<1>(path, registers, &mut rows, 0, columns);
    }

    /// Takes as many strips of `M` from the front of `rows` as leave `spared` of them.
    #[inline]
    fn take<const M: usize>(
        &mut self,
        path: VectorPath,
        registers: Registers,
        rows: &mut Range<usize>,
        spared: usize,
        mut columns: Range<usize>,
    ) {
        let taken = rows.start..rows.start + rows.len().saturating_sub(spared) / M * M;
        rows.start = taken.end;
        while !(taken.is_empty() || columns.is_empty()) {
            columns.start = match columns.len() / LINE {
                4.. if registers.hold(M, 4) => self.sized::<M, 4>(path, taken.clone(), columns.clone()),
                2.. if registers.hold(M, 2) => self.sized::<M, 2>(path, taken.clone(), columns.clone()),
                _ => self.sized::<M, 1>(path, taken.clone(), columns.clone()),
            };
        }
    }

    /// Computes `rows` for as many times `P` lines as `columns` has, and returns the column after those.
    #[inline(never)]
    fn sized<const M: usize, const P: usize>(
        &mut self,
        path: VectorPath,
        rows: Range<usize>,
        columns: Range<usize>,
    ) -> usize {
        let end = columns.end - columns.len() % (P * LINE);
        path.run(OfSize::<_, M, P> { strips: self, rows, columns: columns.start..end });
        end
    }
}

struct OfSize<'s, T, const M: usize, const P: usize> {
    strips: &'s mut T,
    rows: Range<usize>,
    columns: Range<usize>,
}

impl<'a, L: Left<'a>, R: Right, const M: usize, const P: usize> Job
    for OfSize<'_, Strips<'a, '_, '_, L, R>, M, P>
{
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        if const { !Registers::new::<S>().hold(M, P) && (M > 2 || P > 1) } {
            unreachable!("the size was chosen to fit the registers");
        } else if const { S::F32_LANES == 16 } {
            self.each::<S, 1>(simd);
        } else if const { S::F32_LANES == 8 } {
            self.each::<S, 2>(simd);
        } else if const { S::F32_LANES == 4 } {
            self.each::<S, 4>(simd);
        } else {
            self.each::<S, LINE>(simd);
        }
    }
}

/// A loop over at most [`ROWS`] rows, written out: one that the compiler left rolled would move the sums
/// from registers to memory.
macro_rules! each_row {
    ($m:ident < $rows:ident => $body:expr) => {
        each_row!(@ $m $rows $body, 0 1 2 3 4 5)
    };
    (@ $m:ident $rows:ident $body:expr, $($index:literal)*) => {{$(
        if const { $index < $rows } {
            let $m = const { $index % $rows };
            $body;
        }
    )*}};
}

/// A loop over the vectors of a row. Counting by hand gives the compiler less to simplify than a range does.
macro_rules! each_vector {
    ($p:ident < $lines:ident, $v:ident < $vectors:ident => $body:expr) => {{
        let mut index = 0;
        while index < const { $lines * $vectors } {
            let ($p, $v) = (index / $vectors, index % $vectors);
            $body;
            index += 1;
        }
    }};
}

impl<'a, L: Left<'a>, R: Right, const M: usize, const P: usize> OfSize<'_, Strips<'a, '_, '_, L, R>, M, P> {
    #[inline(always)]
    fn each<S: Isa, const V: usize>(mut self, simd: S) {
        let mut column = self.columns.start;
        while column < self.columns.end {
            self.down::<S, V>(simd, column);
            column += P * LINE;
        }
    }

    /// Computes the strips of `P` lines from `column` on. A short depth leaves little work for each, so all that they
    /// share is worked out before the first.
    ///
    /// It is compiled some sixty times. So a short step that needs no vector instructions is a function that is
    /// merely `#[inline]`, which the compiler simplifies once before it makes the copies.
    #[inline(always)]
    fn down<S: Isa, const V: usize>(&mut self, simd: S, column: usize) {
        let Strips { product, output, top, depth, ahead, all_rows } = &mut *self.strips;
        let (product, depth, Range { start: mut row, end }) = (**product, depth.clone(), self.rows.clone());
        let (offset, zero) = (column - output.columns().start, simd.splat_f32s(0.0));
        let is_last = depth.end == product.depth;
        let (addend, relu) = (if is_last { product.addend } else { None }, product.relu && is_last);
        let (mut next_row, place) =
            (product.left.rows(row - *top, depth.clone()), product.left.places(depth.clone()));
        let read = product.right.reader::<P>(column, depth.clone());
        let (mut next, pace) = (*ahead, Registers::new::<S>().prefetch_pace(M, *all_rows));

        while row < end {
            let mut sums = [[[zero; V]; P]; M];
            match product.bias {
                _ if depth.start > 0 => {
                    each_row!(m < M => sums[m] = cast(*lines_in::<P>(output, row + m, offset)))
                }
                Bias::None => {}
                Bias::Columns(bias) => sums = [cast(*lines::<P>(bias, 0, 0, column)); M],
                Bias::Rows(bias) => {
                    let bias = &bias[row..][..M];
                    each_row!(m < M => sums[m] = [[simd.splat_f32s(bias[m]); V]; P]);
                }
            }
            if let Some(RowMajor { values, stride }) = addend {
                for line in 0..M * P {
                    simd.prefetch(
                        values.as_ptr().wrapping_add((row + line / P) * stride + column + line % P * LINE),
                    );
                }
            }

            let mut lefts: [&[f32]; M] = [&[]; M];
            each_row!(m < M => lefts[m] = next_row());
            for step in 0..depth.len() {
                let (right, place): ([[S::f32s; V]; P], _) = (cast(read(step)), place(step));
                if const { R::PREFETCHES && M >= PREFETCHING_ROWS } {
                    for _ in 0..const { P / Registers::new::<S>().lines_per_prefetch() } {
                        simd.prefetch_to_l2(next);
                        next = next.wrapping_add(pace);
                    }
                }
                each_row!(m < M => {
                    let left = simd.splat_f32s(lefts[m][place]);
                    each_vector!(p < P, v < V => sums[m][p][v] = simd.mul_add_e_f32s(left, right[p][v], sums[m][p][v]));
                });
            }

            if let Some(RowMajor { values, stride }) = addend {
                each_row!(m < M => {
                    let terms: [[S::f32s; V]; P] = cast(*lines::<P>(values, stride, row + m, column));
                    each_vector!(p < P, v < V => sums[m][p][v] = simd.add_f32s(sums[m][p][v], terms[p][v]));
                });
            }
            if relu {
                // A comparison keeps NaN, which `max` does not on every machine.
                each_row!(m < M => each_vector!(p < P, v < V => {
                    sums[m][p][v] = simd.select_f32s(simd.less_than_f32s(sums[m][p][v], zero), zero, sums[m][p][v]);
                }));
            }
            if let Some((values, stride)) = output.rows_from(row) {
                each_row!(m < M => *lines_mut::<P>(values, stride, m, offset) = cast(sums[m]));
            } else {
                each_row!(m < M => *lines_in::<P>(output, row + m, offset) = cast(sums[m]));
            }
            row += M;
        }
        *ahead = next;
    }
}

/// `P` lines from `column` on, in a `row` of a matrix whose rows begin `stride` apart.
#[inline]
fn lines<const P: usize>(values: &[f32], stride: usize, row: usize, column: usize) -> &[CacheLine; P] {
    values[row * stride + column..].as_chunks().0.first_chunk().expect("the lines are whole")
}

#[inline]
fn lines_mut<const P: usize>(
    values: &mut [f32],
    stride: usize,
    row: usize,
    column: usize,
) -> &mut [CacheLine; P] {
    values[row * stride + column..].as_chunks_mut().0.first_chunk_mut().expect("the lines are whole")
}

/// `P` lines in a `row` of `output`, `offset` past its first column. The compiler would find this too long to
/// inline, and a call moves all the sums to memory.
#[inline(always)]
fn lines_in<'a, const P: usize>(
    output: &'a mut Block<'_>,
    row: usize,
    offset: usize,
) -> &'a mut [CacheLine; P] {
    lines_mut(output.row_mut(row), 0, 0, offset)
}
