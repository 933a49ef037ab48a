//! Max and average pooling.

use super::lanes;
use super::window::{Axis, Window};
use crate::nn::error::refuse;
use crate::nn::vectorise::vectorise;
use crate::nn::{Block, Context, Cut, Error, Layer};

/// The maximum or the average under a window, in each channel of `[channels, height, width]` samples.
///
/// [`Convolution`](super::Convolution) has an example.
#[derive(Clone, Debug)]
pub struct Pool {
    kind: Pooling,
    window: Window,
    axes: [Axis; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Pooling {
    Max,
    Average,
    AverageWithPadding,
}

impl Pool {
    /// The maximum, or NaN if the window holds one.
    pub fn max(window: Window) -> Self {
        Self::new(Pooling::Max, window)
    }

    /// The average of the pixels that are inside the image.
    pub fn average(window: Window) -> Self {
        Self::new(Pooling::Average, window)
    }

    /// The average with the padding counted as zeros, which is PyTorch's default.
    pub fn average_with_padding(window: Window) -> Self {
        Self::new(Pooling::AverageWithPadding, window)
    }

    fn new(kind: Pooling, window: Window) -> Self {
        Self { kind, window, axes: Default::default() }
    }

    /// Pools one channel. `finish` gets the combined pixels and the number to average over.
    #[inline(always)]
    fn plane(
        &self,
        (image, output, merged): (&[f32], &mut [f32], &mut [f32]),
        identity: f32,
        combine: impl Fn(f32, f32) -> f32,
        finish: impl Fn(f32, usize) -> f32,
    ) {
        let [down, across] = self.axes;
        if self.window == Window::new([down.len, across.len]) {
            output[0] = finish(lanes::reduce(image, identity, |x| x, combine), image.len());
            return;
        }
        if self.window == Window::new([2, 2]).with_stride([2, 2]) {
            return match across.positions {
                8.. => halve::<8>(image, across.len, output, combine, finish),
                4.. => halve::<4>(image, across.len, output, combine, finish),
                _ => halve::<1>(image, across.len, output, combine, finish),
            };
        }
        let count = |axis: Axis, position| match self.kind {
            Pooling::AverageWithPadding => {
                axis.taps_in(position, 0..axis.before + axis.len + axis.after).len()
            }
            _ => axis.pixels(position).len(),
        };
        for (y, output) in output.chunks_exact_mut(across.positions).enumerate() {
            merged.fill(identity);
            for row in down.pixels(y) {
                for (merged, &pixel) in merged.iter_mut().zip(&image[row * across.len..]) {
                    *merged = combine(*merged, pixel);
                }
            }
            let height = count(down, y);
            for (x, output) in output.iter_mut().enumerate() {
                let total = across.pixels(x).fold(identity, |total, column| combine(total, merged[column]));
                *output = finish(total, height * count(across, x));
            }
        }
    }
}

/// Pools the 2 x 2 squares of an image, `N` at a time. A row's last `N` may overlap those before them, which
/// spares narrow images a scalar tail.
#[inline(always)]
fn halve<const N: usize>(
    image: &[f32],
    width: usize,
    output: &mut [f32],
    combine: impl Fn(f32, f32) -> f32,
    finish: impl Fn(f32, usize) -> f32,
) {
    let positions = width / 2;
    for piece in 0..positions.div_ceil(N) {
        let start = (positions - N).min(piece * N);
        for (rows, output) in image.chunks_exact(2 * width).zip(output.chunks_exact_mut(positions)) {
            let upper = rows[2 * start..][..2 * N].as_chunks::<2>().0;
            let lower = rows[width + 2 * start..][..2 * N].as_chunks::<2>().0;
            let mut pooled = [0.0; N];
            for x in 0..N {
                pooled[x] =
                    finish(combine(combine(upper[x][0], lower[x][0]), combine(upper[x][1], lower[x][1])), 4);
            }
            output[start..][..N].copy_from_slice(&pooled);
        }
    }
}

impl Layer for Pool {
    fn name(&self) -> &'static str {
        if self.kind == Pooling::Max { "max pool" } else { "average pool" }
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        let &[channels, height, width] = input else {
            refuse!("expected samples of shape [channels, height, width]");
        };
        self.axes = self.window.over([height, width])?;
        if self.axes.iter().any(|axis| axis.before.max(axis.after) >= axis.reach) {
            refuse!("expected less padding than the window's size in {:?}", self.window);
        }
        Ok(vec![channels, self.axes[0].positions, self.axes[1].positions])
    }

    fn cut(&self, _batch: usize, _workers: usize) -> Cut {
        let [down, across] = self.axes;
        Cut::rows_costing(down.positions * across.positions, 16 * down.len * across.len)
    }

    fn scratch_len(&self) -> usize {
        self.axes[1].len
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        let pixels = self.axes[0].len * self.axes[1].len;
        vectorise(
            context.path,
            #[inline(always)]
            || {
                for plane in output.rows() {
                    let data =
                        (&input[plane * pixels..][..pixels], output.row_mut(plane), &mut *context.scratch);
                    if self.kind == Pooling::Max {
                        self.plane(data, f32::NEG_INFINITY, lanes::larger, |largest, _| largest);
                    } else {
                        self.plane(data, 0.0, |a, b| a + b, |total, count| total / count as f32);
                    }
                }
            },
        );
    }
}
