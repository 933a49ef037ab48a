//! A convolution with its 2 x 2 max pool. The four sums under each square of the pool stay in registers, and only
//! the largest is stored.

use std::ops::Range;

use bytemuck::cast;

use super::weights::PackedMatrix;
use super::{CacheLine, Patches, Right};
use crate::nn::Block;
use crate::nn::lines::LINE;
use crate::simd::{Isa, Job};

/// From this depth of the filters on, two squares are computed at once. Shorter sums overlap in the core by themselves.
const PAIRED_DEPTH: usize = 32;

/// One tile. A row of `output` is a square, and the first lies at the corner of `patches`.
///
/// The filters are at most [`DEPTH`](super::DEPTH) deep, and are read anew for each square.
pub(in crate::nn) struct Pooled<'a, 'b> {
    pub(in crate::nn) patches: Patches<'a>,
    pub(in crate::nn) filters: PackedMatrix<'a>,
    pub(in crate::nn) bias: &'a [f32],
    pub(in crate::nn) relu: bool,
    pub(in crate::nn) output: &'a mut Block<'b>,
}

impl Job for Pooled<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(mut self, simd: S) {
        let (mut column, end) = (self.output.columns().start, self.output.columns().end);
        while column < end {
            column += if const { S::F32_LANES == 16 } {
                if end - column > LINE {
                    self.lines::<S, 2, 2>(simd, column)
                } else {
                    self.lines::<S, 1, 1>(simd, column)
                }
            } else if const { S::F32_LANES == 8 } {
                self.lines::<S, 1, 2>(simd, column)
            } else if const { S::F32_LANES == 4 } {
                self.lines::<S, 1, 4>(simd, column)
            } else {
                self.lines::<S, 1, LINE>(simd, column)
            };
        }
    }
}

impl Pooled<'_, '_> {
    /// Computes `P` lines of filters, which are `V` vectors, from `column` on. Returns how many filters that is.
    #[inline(always)]
    fn lines<S: Isa, const P: usize, const V: usize>(&mut self, simd: S, column: usize) -> usize {
        let (count, mut paired) = (self.output.rows().len(), 0);
        // The sums of one square are too few to keep two 512-bit multipliers busy.
        if const { S::F32_LANES == 16 } && self.patches.offsets.len() >= PAIRED_DEPTH {
            paired = count / 2 * 2;
            self.squares::<S, P, V, 2>(simd, column, 0..paired);
        }
        self.squares::<S, P, V, 1>(simd, column, paired..count);
        P * LINE
    }

    /// Computes the tile's squares with these `numbers`, `N` at a time.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "one count lets the compiler drop the bounds checks")]
    fn squares<S: Isa, const P: usize, const V: usize, const N: usize>(
        &mut self,
        simd: S,
        column: usize,
        numbers: Range<usize>,
    ) {
        let Patches { image, width, strides: [down, across], offsets, span } = self.patches;
        let read = self.filters.reader::<P>(column, 0..offsets.len());
        let bias: [S::f32s; V] = cast::<[CacheLine; P], _>(
            *self.bias[column..].as_chunks().0.first_chunk().expect("the bias is padded"),
        );
        let (first, count) = (column - self.output.columns().start, self.output.columns().end - column);
        // Nothing is below minus infinity.
        let floor = simd.splat_f32s(if self.relu { 0.0 } else { f32::NEG_INFINITY });
        let (first_row, in_a_row) = (self.output.rows().start, width / 2);
        let (mut top, mut x) = (numbers.start / in_a_row * 2 * down, numbers.start % in_a_row * 2);
        for number in numbers.step_by(N) {
            let mut windows = [[&image[..span]; 4]; N];
            for n in 0..N {
                let corner = top + x * across;
                let window = |start: usize| &image[corner + start..][..span];
                windows[n] = [window(0), window(down), window(across), window(down + across)];
                x += 2;
                if x + 2 > width {
                    (top, x) = (top + 2 * down, 0);
                }
            }
            let mut sums = [[bias; 4]; N];
            for step in 0..offsets.len() {
                let (weights, place): ([S::f32s; V], _) = (cast(read(step)), offsets[step] as usize);
                for n in 0..N {
                    for pixel in 0..4 {
                        add_product(simd, &mut sums[n][pixel], windows[n][pixel][place], weights);
                    }
                }
            }
            for n in 0..N {
                let largest: [CacheLine; P] = cast(largest_of_square(simd, floor, sums[n]));
                let target = &mut self.output.row_mut(first_row + number + n)[first..];
                match target.as_chunks_mut().0.first_chunk_mut() {
                    Some(whole) => *whole = largest,
                    None => target.copy_from_slice(&largest.as_flattened()[..count]),
                }
            }
        }
    }
}

#[inline(always)]
fn largest_of_square<S: Isa, const V: usize>(
    simd: S,
    floor: S::f32s,
    [mut a, b, c, d]: [[S::f32s; V]; 4],
) -> [S::f32s; V] {
    for v in 0..V {
        let (left, right) = (larger(simd, floor, [a[v], b[v]]), larger(simd, floor, [c[v], d[v]]));
        a[v] = larger_or_nan(simd, left, right);
    }
    a
}

#[inline(always)]
fn add_product<S: Isa, const V: usize>(simd: S, sums: &mut [S::f32s; V], pixel: f32, weights: [S::f32s; V]) {
    for v in 0..V {
        sums[v] = simd.mul_add_e_f32s(simd.splat_f32s(pixel), weights[v], sums[v]);
    }
}

/// The larger of two sums, after those below `floor` have become zero.
#[inline(always)]
fn larger<S: Isa>(simd: S, floor: S::f32s, [a, b]: [S::f32s; 2]) -> S::f32s {
    let zero = simd.splat_f32s(0.0);
    let a = simd.select_f32s(simd.less_than_f32s(a, floor), zero, a);
    larger_or_nan(simd, a, simd.select_f32s(simd.less_than_f32s(b, floor), zero, b))
}

/// [`larger`](crate::nn::layers::lanes::larger), for vectors.
#[inline(always)]
fn larger_or_nan<S: Isa>(simd: S, a: S::f32s, b: S::f32s) -> S::f32s {
    let ordered = simd.select_f32s(simd.less_than_f32s(a, b), b, a);
    simd.select_f32s(simd.equal_f32s(b, b), ordered, b)
}
