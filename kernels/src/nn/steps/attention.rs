//! Scaled dot-product attention as one phase. A tile is some queries of one head of one sample.
//!
//! It reads queries, keys and values where their product left them, and writes the heads side by side, as the
//! next product wants them. The scores never leave the worker's scratch.

use std::f32::consts::LOG2_E;

use crate::nn::engine::{Operands, Operation};
use crate::nn::lines::LINE;
use crate::nn::product::{Bands, Packing, Product, ROWS, RowMajor, Strided};
use crate::nn::vectorise::vectorise;
use crate::nn::{Block, Context, Cut};
use crate::simd::{Isa, Job, Pack};

/// The queries whose scores are held at once.
const QUERIES: usize = 4 * ROWS;

/// The strides of an operand of shape `[sample, head, row, column]`.
#[derive(Clone, Copy, Debug)]
pub(in crate::nn) struct Heads(pub(in crate::nn) [usize; 4]);

/// `softmax(scale * Q K + masks) V`, where `K` is already transposed.
#[derive(Debug)]
pub(in crate::nn) struct Attention {
    /// `Q`, `K`, `V` and then the masks. The column stride of `Q` is 1, and that of a mask 0 or 1.
    pub(in crate::nn) operands: Vec<Heads>,
    pub(in crate::nn) heads: usize,
    pub(in crate::nn) queries: usize,
    /// The sizes of one head's `K` and `V`.
    pub(in crate::nn) keys: Packing,
    pub(in crate::nn) values: Packing,
    pub(in crate::nn) scale: f32,
    /// Whether a query whose weights are NaN, as when all its keys are masked, gives zeros.
    pub(in crate::nn) zeroes_nan: bool,
}

impl Attention {
    /// The distance between the scores of two queries.
    fn score_stride(&self) -> usize {
        self.keys.columns.next_multiple_of(LINE)
    }
}

impl Operation for Attention {
    fn name(&self) -> &'static str {
        "attention"
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        let (head_width, width) = (self.values.columns, self.heads * self.values.columns);
        let samples = len / width / self.queries;
        let tiling =
            Bands::plain(samples, self.queries).tiling(width, head_width, 2 * self.keys.columns, workers);
        Cut::grid(width, samples, tiling)
    }

    fn scratch_len(&self) -> usize {
        self.keys.len().saturating_add(self.values.len()).saturating_add(QUERIES * self.score_stride())
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        let (sample, top) = (output.rows().start / self.queries, output.rows().start % self.queries);
        let head = output.columns().start / self.values.columns;
        let matrix = |operand: usize, row: usize| {
            let Heads([sample_stride, head_stride, row_stride, _]) = self.operands[operand];
            let start = sample * sample_stride + head * head_stride + row * row_stride;
            RowMajor { values: &operands.floats(operand)[start..], stride: row_stride }
        };
        let (path, stride) = (context.path, self.score_stride());
        let (keys, rest) = context.scratch.split_at_mut(self.keys.len());
        let (values, scores) = rest.split_at_mut(self.values.len());
        for (operand, packing, target) in [(1, self.keys, &mut *keys), (2, self.values, &mut *values)] {
            let Heads([.., depth_stride, column_stride]) = self.operands[operand];
            let source = Strided {
                values: matrix(operand, 0).values,
                columns: packing.columns,
                depth_stride,
                column_stride,
            };
            vectorise(
                path,
                #[inline(always)]
                || packing.write(target, 0, source),
            );
        }

        output.renumber_from_zero();
        for first in output.rows().step_by(QUERIES) {
            let count = QUERIES.min(output.rows().end - first);
            let scores = &mut scores[..count * stride];
            Product::new(matrix(0, top + first), self.keys.over(keys), self.keys.depth)
                .write(path, &mut Block::contiguous(0..count, 0..stride, scores, stride));
            let mask = |operand| {
                let Heads([.., column_stride]) = *self.operands.get(operand)?;
                Some((matrix(operand, top + first), column_stride))
            };
            let factors = path.run(Weigh { attention: self, scores, masks: [mask(3), mask(4)] });
            let weights = RowMajor { values: scores, stride };
            let product = Product::new(weights, self.values.over(values), self.values.depth);
            product.write_rows(path, output, first..first + count, first);
            vectorise(
                path,
                #[inline(always)]
                || {
                    for (row, &factor) in factors[..count].iter().enumerate() {
                        output.row_mut(first + row).iter_mut().for_each(|value| *value *= factor);
                    }
                },
            );
        }
    }
}

/// Turns rows of scores into the numerators of their softmax, and gives what each row's are to be multiplied by.
struct Weigh<'a> {
    attention: &'a Attention,
    scores: &'a mut [f32],
    /// Each with its column stride.
    masks: [Option<(RowMajor<'a>, usize)>; 2],
}

impl Job for Weigh<'_> {
    type Output = [f32; QUERIES];

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) -> [f32; QUERIES] {
        let (keys, lanes) = (self.attention.keys.columns, S::F32_LANES);
        let scale = Pack::splat(simd, self.attention.scale);
        let mut factors = [0.0; QUERIES];
        for (query, row) in self.scores.chunks_exact_mut(self.attention.score_stride()).enumerate() {
            for scores in row.chunks_exact_mut(lanes) {
                (Pack::load(simd, scores) * scale).store(scores);
            }
            for &(mask, column_stride) in self.masks.iter().flatten() {
                add_mask(simd, &mut row[..keys], &mask.values[query * mask.stride..], column_stride);
            }
            row[keys..].fill(f32::NEG_INFINITY);

            // A NaN may get past this, but not past the sum.
            let mut largest = simd.splat_f32s(f32::NEG_INFINITY);
            for scores in row.chunks_exact(lanes) {
                largest = simd.max_f32s(largest, Pack::<S, f32>::load(simd, scores).vector);
            }
            let largest = Pack::splat(simd, simd.reduce_max_f32s(largest));
            // The sum has the shape of `lanes::reduce`, which does not depend on the vector width.
            let mut sums = [0.0_f32; LINE];
            for line in row.as_chunks_mut::<LINE>().0 {
                for lane in (0..LINE).step_by(lanes) {
                    let weights = decay(simd, Pack::load(simd, &line[lane..]) - largest);
                    weights.store(&mut line[lane..]);
                    (Pack::load(simd, &sums[lane..]) + weights).store(&mut sums[lane..]);
                }
            }
            for half in [8, 4, 2, 1] {
                for lane in 0..half {
                    sums[lane] += sums[lane + half];
                }
            }
            if self.attention.zeroes_nan && sums[0].is_nan() {
                row.fill(0.0);
            } else {
                factors[query] = 1.0 / sums[0];
            }
        }
        factors
    }
}

#[inline(always)]
fn add_mask<S: Isa>(simd: S, scores: &mut [f32], mask: &[f32], column_stride: usize) {
    let (vectors, rest) = scores.split_at_mut(scores.len() / S::F32_LANES * S::F32_LANES);
    for (index, scores) in vectors.chunks_exact_mut(S::F32_LANES).enumerate() {
        let mask = if column_stride == 0 {
            Pack::splat(simd, mask[0])
        } else {
            Pack::load(simd, &mask[index * S::F32_LANES..])
        };
        (Pack::load(simd, scores) + mask).store(scores);
    }
    for (index, score) in rest.iter_mut().enumerate() {
        *score += mask[(vectors.len() + index) * column_stride];
    }
}

/// `exp(x)` for `x` up to 0. It keeps NaN.
#[inline(always)]
fn decay<S: Isa>(simd: S, x: Pack<S, f32>) -> Pack<S, f32> {
    // Adding this rounds to an integer, and leaves that plus the bias of an exponent in the low bits.
    const ROUNDER: f32 = 12_582_912.0 + 127.0;
    // Smaller weights count for nothing, and their products would be subnormal, which is slow.
    const NEGLIGIBLE: f32 = -60.0;
    // The series of 2^r. With |r| at most 1/2, the next term is 1.2e-7.
    const SERIES: [f32; 7] =
        [1.540_353e-4, 1.333_355_8e-3, 9.618_129e-3, 5.550_411e-2, 0.240_226_5, std::f32::consts::LN_2, 1.0];

    let (rounder, log2_e) = (Pack::splat(simd, ROUNDER), Pack::splat(simd, LOG2_E));
    let shifted = x.mul_add(log2_e, rounder);
    let r = x.mul_add(log2_e, rounder - shifted);
    let mut result = Pack::splat(simd, SERIES[0]);
    for &coefficient in &SERIES[1..] {
        result = result.mul_add(r, Pack::splat(simd, coefficient));
    }
    let exponent = simd.wrapping_dyn_shl_u32s(bytemuck::cast(shifted.vector), simd.splat_u32s(23));
    let value = simd.mul_f32s(result.vector, bytemuck::cast(exponent));
    let negligible = simd.less_than_f32s(x.vector, simd.splat_f32s(NEGLIGIBLE));
    result.vector = simd.select_f32s(negligible, simd.splat_f32s(0.0), value);
    result
}
