//! Convolution as a product of an image's patches and packed filters, with the output's channels last.
//!
//! The patches are read in place, from the image or from a padded copy of a band of it. Each sum runs over
//! channels, then rows, then columns, so the bits are those of [`Convolution`](crate::nn::Convolution).

use std::ops::Range;

use crate::nn::engine::{Operands, Operation};
use crate::nn::error::refuse;
use crate::nn::layers::Axis;
use crate::nn::lines::LINE;
use crate::nn::product::{
    Bands, Bias, DEPTH, FEW_WEIGHTS, Packing, Patches, Pooled, Product, RowMajor, Weights,
};
use crate::nn::tensor::{MOST_VALUES, volume};
use crate::nn::{Activation, Block, Context, Cut, Error};

/// The values of a band that stay in L2 beside the filters: 384 KiB.
const BAND_VALUES: usize = 3 << 15;
/// The most positions in a band, unless two rows have more.
const BAND_POSITIONS: usize = 1024;

#[derive(Debug)]
pub(in crate::nn) struct Direct {
    weights: Weights,
    axes: [Axis; 2],
    channels: usize,
    /// Whether the input's channels come last.
    interleaved: bool,
    /// The most rows of the output in a tile. It is even.
    band: usize,
    /// The strides of channels, rows and columns where the patches are read.
    strides: [usize; 3],
    /// The length of the padded copy, or 0 if the image is read in place.
    padded_len: usize,
    offsets: Vec<u32>,
    has_addend: bool,
    relu: bool,
    /// Whether a 2 x 2 max pool follows.
    halves: bool,
}

impl Direct {
    pub(in crate::nn) fn new(
        weights: Weights,
        axes: [Axis; 2],
        channels: usize,
        interleaved: bool,
    ) -> Result<Self, Error> {
        let [down, across] = axes;
        let is_padded = axes.iter().any(|axis| axis.before + axis.after > 0);
        let width = across.before + across.len + across.after;
        // Pixels a large power of two apart would compete for the same few lines of L1.
        let pixel =
            if interleaved && is_padded && channels.is_multiple_of(128) { channels + LINE } else { channels };
        let copied = if is_padded { BAND_VALUES / pixel / width / down.stride } else { usize::MAX };
        let tallest = copied.min(BAND_POSITIONS / across.positions);
        let band = tallest.min(down.positions).max(1).next_multiple_of(2);
        let height = if is_padded { (band - 1) * down.stride + down.reach } else { down.len };
        let Some(len @ ..=MOST_VALUES) = volume(&[pixel, height, width]) else {
            refuse!("expected an image, window and padding that span at most {MOST_VALUES} values");
        };
        let strides = if interleaved { [1, width * pixel, pixel] } else { [height * width, width, 1] };
        let taps = down.size * across.size;
        let offset = |step: usize| {
            let (channel, y, x) = (step / taps, step % taps / across.size, step % across.size);
            (channel * strides[0] + y * down.dilation * strides[1] + x * across.dilation * strides[2]) as u32
        };
        let offsets = (0..channels * taps).map(offset).collect();
        let padded_len = if is_padded { len.next_multiple_of(LINE) } else { 0 };
        let (has_addend, relu, halves) = (false, false, false);
        Ok(Self {
            weights,
            axes,
            channels,
            interleaved,
            band,
            strides,
            padded_len,
            offsets,
            has_addend,
            relu,
            halves,
        })
    }

    /// The height and width of what is written.
    fn output_size(&self) -> [usize; 2] {
        self.axes.map(|axis| if self.halves { axis.positions / 2 } else { axis.positions })
    }

    /// Copies what the output's `rows` read of `image`, with its padding.
    fn pad(&self, image: &[f32], rows: Range<usize>, padded: &mut [f32]) {
        let ([down, across], [plane_stride, row_stride, pixel]) = (self.axes, self.strides);
        let (planes, depth) = if self.interleaved { (1, self.channels) } else { (self.channels, 1) };
        for plane in 0..planes {
            let read = rows.start * down.stride..(rows.end - 1) * down.stride + down.reach;
            let targets = &mut padded[plane * plane_stride..][..read.len() * row_stride];
            // Short rows do not repay a call for each of their borders.
            let is_cleared = row_stride <= 16 * LINE;
            if is_cleared {
                targets.fill(0.0);
            }
            for (y, target) in read.zip(targets.chunks_exact_mut(row_stride)) {
                let Some(y) = y.checked_sub(down.before).filter(|&y| y < down.len) else {
                    target.fill(0.0);
                    continue;
                };
                let source = &image[(plane * down.len + y) * across.len * depth..][..across.len * depth];
                let (left, rest) = target.split_at_mut(across.before * pixel);
                let (middle, right) = rest.split_at_mut(across.len * pixel);
                if !is_cleared {
                    left.fill(0.0);
                    right.fill(0.0);
                }
                if pixel == depth {
                    middle.copy_from_slice(source);
                } else {
                    for (target, source) in middle.chunks_exact_mut(pixel).zip(source.chunks_exact(depth)) {
                        target[..depth].copy_from_slice(source);
                    }
                }
            }
        }
    }
}

impl Operation for Direct {
    fn name(&self) -> &'static str {
        "convolution"
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        let ([height, width], packing) = (self.output_size(), self.weights.packing);
        let (most_units, sums) = if self.halves { (self.band / 2, 4) } else { (self.band, 1) };
        let groups = len / packing.columns / (height * width);
        let bands = Bands { groups, group: height * width, unit: width, most_units };
        bands.cut(Packing { depth: sums * packing.depth, ..packing }, workers)
    }

    fn scratch_len(&self) -> usize {
        self.padded_len
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        let ([down, across], [height, width], path) = (self.axes, self.output_size(), context.path);
        let (image, top) = (output.rows().start / (height * width), output.rows().start / width % height);
        let scale = if self.halves { 2 } else { 1 };
        let rows = top * scale..(top + output.rows().len() / width) * scale;
        let image = &operands.floats(0)[image * self.channels * down.len * across.len..];
        let padded = &mut context.scratch[..self.padded_len];
        let image = if padded.is_empty() {
            &image[rows.start * down.stride * self.strides[1]..]
        } else {
            self.pad(image, rows, padded);
            &*padded
        };

        let ((bias, filters), packing) = (self.weights.parts(), self.weights.packing);
        let patches = Patches {
            image,
            width: across.positions,
            strides: [down.stride * self.strides[1], across.stride * self.strides[2]],
            offsets: &self.offsets,
            span: self.offsets.last().map_or(0, |&last| last as usize + 1),
        };
        if self.halves {
            return path.run(Pooled { patches, filters, bias, relu: self.relu, output });
        }
        let addend =
            self.has_addend.then(|| RowMajor { values: operands.floats(1), stride: packing.columns });
        let product = Product::new(patches, filters, packing.depth);
        let product = Product { bias: Bias::Columns(bias), addend, relu: self.relu, ..product };
        product.write_rows(path, output, output.rows(), output.rows().start);
    }

    fn item_len(&self) -> Option<usize> {
        let [height, width] = self.output_size();
        Some(height * width * self.weights.packing.columns)
    }

    fn absorb(&mut self, activation: Activation) -> bool {
        let takes = activation == Activation::Relu && !self.halves;
        self.relu |= takes;
        takes
    }

    fn absorb_addend(&mut self) -> bool {
        self.has_addend = true;
        true
    }

    fn absorb_halving(&mut self) -> bool {
        // Beside a convolution with more weights, a phase for the pool costs little.
        let is_small = self.weights.packing.depth <= DEPTH && self.weights.packing.len() <= FEW_WEIGHTS;
        let takes = is_small && !self.has_addend && !self.halves;
        self.halves |= takes;
        takes
    }
}
