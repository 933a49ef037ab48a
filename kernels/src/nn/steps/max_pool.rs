//! Max pooling of images whose channels come last, with the bits of [`Pool`](crate::nn::Pool).

use super::RowWise;
use crate::nn::layers::{Axis, lanes};
use crate::nn::vectorise::vectorise;

/// A row is one row of the pooled image.
pub(in crate::nn) fn max_pool([down, across]: [Axis; 2], channels: usize) -> RowWise {
    let (width, row_len) = (across.positions * channels, across.len * channels);
    let work = (4 * width).saturating_mul(down.size * across.size);
    RowWise::new("max pool", width, work, move |operands, rows, output, context| {
        let merged = &mut *context.scratch;
        vectorise(
            context.path,
            #[inline(always)]
            || {
                for (row, output) in rows.zip(output.chunks_exact_mut(width)) {
                    let image = &operands.floats(0)[row / down.positions * down.len * row_len..];
                    merged.fill(f32::NEG_INFINITY);
                    for y in down.pixels(row % down.positions) {
                        keep_larger(merged, &image[y * row_len..]);
                    }
                    output.fill(f32::NEG_INFINITY);
                    for (position, pixel) in output.chunks_exact_mut(channels).enumerate() {
                        for x in across.pixels(position) {
                            keep_larger(pixel, &merged[x * channels..]);
                        }
                    }
                }
            },
        );
    })
    .with_scratch(row_len)
    .with_item_len(Some(down.positions * width))
}

#[inline(always)]
fn keep_larger(kept: &mut [f32], others: &[f32]) {
    for (kept, &other) in kept.iter_mut().zip(others) {
        *kept = lanes::larger(*kept, other);
    }
}
