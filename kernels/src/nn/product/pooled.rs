//! A convolution with its 2 x 2 max pool. The four sums under each square of the pool stay in registers, and only
//! the largest is stored.

use bytemuck::cast;

use super::weights::PackedMatrix;
use super::{CacheLine, Patches, Right};
use crate::nn::Block;
use crate::nn::lines::LINE;
use crate::simd::{Isa, Job};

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
        let Patches { image, width, strides: [down, across], offsets, span } = self.patches;
        let read = self.filters.reader::<P>(column, 0..offsets.len());
        let bias: [S::f32s; V] = cast::<[CacheLine; P], _>(
            *self.bias[column..].as_chunks().0.first_chunk().expect("the bias is padded"),
        );
        let (first, count) = (column - self.output.columns().start, self.output.columns().end - column);
        // Nothing is below minus infinity.
        let floor = simd.splat_f32s(if self.relu { 0.0 } else { f32::NEG_INFINITY });
        let (mut top, mut x) = (0, 0);
        for row in self.output.rows() {
            let corner = top + x * across;
            let window = |start: usize| &image[corner + start..][..span];
            let windows = [window(0), window(down), window(across), window(down + across)];
            let [mut a, mut b, mut c, mut d] = [bias; 4];
            #[expect(
                clippy::needless_range_loop,
                reason = "one count lets the compiler drop the bounds checks"
            )]
            for step in 0..offsets.len() {
                let (weights, place): ([S::f32s; V], _) = (cast(read(step)), offsets[step] as usize);
                add_product(simd, &mut a, windows[0][place], weights);
                add_product(simd, &mut b, windows[1][place], weights);
                add_product(simd, &mut c, windows[2][place], weights);
                add_product(simd, &mut d, windows[3][place], weights);
            }
            for v in 0..V {
                let (left, right) = (larger(simd, floor, [a[v], b[v]]), larger(simd, floor, [c[v], d[v]]));
                a[v] = larger_or_nan(simd, left, right);
            }
            let (largest, target): ([CacheLine; P], _) = (cast(a), &mut self.output.row_mut(row)[first..]);
            match target.as_chunks_mut().0.first_chunk_mut() {
                Some(whole) => *whole = largest,
                None => target.copy_from_slice(&largest.as_flattened()[..count]),
            }
            x += 2;
            if x + 2 > width {
                (top, x) = (top + 2 * down, 0);
            }
        }
        P * LINE
    }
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
