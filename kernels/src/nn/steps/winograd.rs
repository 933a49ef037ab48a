//! 3 x 3 convolution by Winograd's minimal filtering, F(4 x 4, 3 x 3), which takes a quarter of the multiplications.
//!
//! The output is covered by squares of 4 x 4 pixels, counted from the image's corner so that no cut changes a bit.
//! A tile transforms the 6 x 6 pixels under each of its squares, multiplies each of the 36 results by its own matrix
//! of transformed filters, and transforms the sums back. The points of interpolation are 0, 1, -1, 2, -2 and
//! infinity. Channels come last, and both their counts are multiples of [`LINE`].

use std::ops::Range;
use std::sync::Arc;

use crate::aligned::Aligned;
use crate::nn::engine::{Operands, Operation};
use crate::nn::layers::Axis;
use crate::nn::lines::{self, LINE};
use crate::nn::product::{Bands, COLUMNS, Packing, Product, RowMajor, Strided, Weights};
use crate::nn::{Activation, Block, Context, Cut, Error};
use crate::simd::{Isa, Job, Pack};

const SQUARE: usize = 4;
const POINTS: usize = 6;
const PLANES: usize = POINTS * POINTS;
/// With fewer squares in an image, reading filters four times the size costs more than it saves.
const FEWEST_SQUARES: usize = 9;
/// The most squares in a tile, and the most transformed pixels, unless one row of squares has more.
const BAND_SQUARES: usize = 56;
const BAND_VALUES: usize = 1 << 18;

/// For each [`COLUMNS`] filters, one packed matrix for each of the 36 planes.
#[derive(Debug)]
pub(in crate::nn) struct Transformed(Aligned<f32>);

impl Transformed {
    pub(in crate::nn) fn new(weights: &Weights) -> Result<Self, Error> {
        /// Evaluates three taps of each of a line of filters.
        fn spread([a, b, c]: [&[f32; LINE]; 3]) -> [[f32; LINE]; POINTS] {
            let mut points = [[0.0; LINE]; POINTS];
            for lane in 0..LINE {
                let (a, b, c) = (a[lane], b[lane], c[lane]);
                let (even, odd) = (a / 24.0 + c / 6.0, b / 12.0);
                let values = [a / 4.0, -(a + c + b) / 6.0, -(a + c - b) / 6.0, even + odd, even - odd, c];
                points.iter_mut().zip(values).for_each(|(point, value)| point[lane] = value);
            }
            points
        }
        let (channels, filters, packed) =
            (weights.packing.depth / 9, weights.packing.columns, weights.parts().1);
        let mut store = lines::zeroed(PLANES * channels * filters)?;
        let mut planes = vec![[0.0; LINE]; PLANES * channels];
        for column in (0..filters).step_by(LINE) {
            for channel in 0..channels {
                let taps: [_; 9] = std::array::from_fn(|tap| packed.line(column, 9 * channel + tap));
                let rows = [0, 3, 6].map(|row| spread([&taps[row], &taps[row + 1], &taps[row + 2]]));
                for x in 0..POINTS {
                    for (y, line) in spread(rows.each_ref().map(|row| &row[x])).into_iter().enumerate() {
                        planes[channel * PLANES + y * POINTS + x] = line;
                    }
                }
            }
            for plane in 0..PLANES {
                let (packing, start) = Self::matrix(channels, filters, column, plane);
                let values = planes[plane..].as_flattened();
                let matrix = Strided { values, columns: LINE, depth_stride: PLANES * LINE, column_stride: 1 };
                packing.write(&mut store[start..], column % COLUMNS, matrix);
            }
        }
        Ok(Self(store))
    }

    /// The size and the start of the matrix of `plane` that holds the filter `column`.
    fn matrix(channels: usize, filters: usize, column: usize, plane: usize) -> (Packing, usize) {
        let left = column / COLUMNS * COLUMNS;
        let packing = Packing { depth: channels, columns: COLUMNS.min(filters - left) };
        (packing, PLANES * channels * left + plane * packing.len())
    }
}

#[derive(Debug)]
pub(in crate::nn) struct Winograd {
    weights: Weights,
    transformed: Arc<Transformed>,
    axes: [Axis; 2],
    channels: usize,
    /// The squares across the image, and the most rows of them in a tile.
    across: usize,
    band: usize,
    has_addend: bool,
    relu: bool,
}

impl Winograd {
    /// Whether the method applies and pays. The batch has no say, because the bits depend on the answer.
    pub(in crate::nn) fn suits(axes: [Axis; 2], channels: usize, filters: usize) -> bool {
        let is_plain = axes.iter().all(|axis| (axis.size, axis.stride, axis.dilation) == (3, 1, 1));
        let squares = axes[0].positions.div_ceil(SQUARE) * axes[1].positions.div_ceil(SQUARE);
        is_plain && squares >= FEWEST_SQUARES && channels.is_multiple_of(LINE) && filters.is_multiple_of(LINE)
    }

    pub(in crate::nn) fn new(weights: Weights, transformed: Arc<Transformed>, axes: [Axis; 2]) -> Self {
        let (channels, [down, across]) =
            (weights.packing.depth / 9, axes.map(|axis| axis.positions.div_ceil(SQUARE)));
        let band = (BAND_SQUARES.min(BAND_VALUES / PLANES / channels) / across).clamp(1, down);
        Self { weights, transformed, axes, channels, across, band, has_addend: false, relu: false }
    }

    /// The distance between planes of `squares` rows of `width`. The odd line keeps them in different sets of L1.
    fn plane_stride(squares: usize, width: usize) -> usize {
        (squares * width) | LINE
    }
}

impl Operation for Winograd {
    fn name(&self) -> &'static str {
        "Winograd convolution"
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        let ([down, across], packing) = (self.axes, self.weights.packing);
        let group = down.positions * across.positions;
        let bands = Bands {
            groups: len / packing.columns / group,
            group,
            unit: SQUARE * across.positions,
            most_units: self.band,
        };
        bands.cut(packing, workers)
    }

    fn scratch_len(&self) -> usize {
        let planes = |width| PLANES * (self.band * self.across * width + LINE);
        self.channels + planes(self.channels) + planes(COLUMNS)
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        let ([down, across], channels, path) = (self.axes, self.channels, context.path);
        let (filters, first_row) = (self.weights.packing.columns, output.rows().start / across.positions);
        let (image, top) = (first_row / down.positions, first_row % down.positions);
        let squares = (output.rows().len() / across.positions).div_ceil(SQUARE) * self.across;
        let stride = Self::plane_stride(squares, channels);
        let (zeros, rest) = context.scratch.split_at_mut(channels);
        let (pixels, sums) = rest.split_at_mut(PLANES * stride);
        zeros.fill(0.0);
        let image = &operands.floats(0)[image * down.len * across.len * channels..];
        path.run(Forward { layer: self, image, zeros, top, squares, planes: pixels });

        let mut column = output.columns().start;
        while column < output.columns().end {
            let columns = column..output.columns().end.min((column / COLUMNS + 1) * COLUMNS);
            let sums_stride = Self::plane_stride(squares, columns.len());
            for plane in 0..PLANES {
                let (packing, start) = Transformed::matrix(channels, filters, column, plane);
                let left = RowMajor { values: &pixels[plane * stride..], stride: channels };
                let within = column % COLUMNS..column % COLUMNS + columns.len();
                let mut block =
                    Block::contiguous(0..squares, within, &mut sums[plane * sums_stride..], columns.len());
                Product::new(left, packing.over(&self.transformed.0[start..]), channels)
                    .write(path, &mut block);
            }
            column = columns.end;
            let addend = self.has_addend.then(|| operands.floats(1));
            path.run(Backward { layer: self, planes: sums, squares, columns, addend, output });
        }
    }

    fn item_len(&self) -> Option<usize> {
        Some(self.axes[0].positions * self.axes[1].positions * self.weights.packing.columns)
    }

    fn absorb(&mut self, activation: Activation) -> bool {
        self.relu |= activation == Activation::Relu;
        activation == Activation::Relu
    }

    fn absorb_addend(&mut self) -> bool {
        self.has_addend = true;
        true
    }
}

/// Transforms the pixels under a band of squares, the first of which is at the output's row `top`.
struct Forward<'a> {
    layer: &'a Winograd,
    image: &'a [f32],
    /// A pixel of the padding.
    zeros: &'a [f32],
    top: usize,
    squares: usize,
    planes: &'a mut [f32],
}

impl Job for Forward<'_> {
    type Output = ();

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the loop takes a column from each row")]
    fn run<S: Isa>(self, simd: S) {
        let ([down, across], channels) = (self.layer.axes, self.layer.channels);
        let stride = Winograd::plane_stride(self.squares, channels);
        for square in 0..self.squares {
            let (top, left) =
                (self.top + square / self.layer.across * SQUARE, square % self.layer.across * SQUARE);
            let mut pixels = [[&self.zeros[..channels]; POINTS]; POINTS];
            for (y, row) in (top..).zip(&mut pixels) {
                for (x, pixel) in (left..).zip(row) {
                    let (y, x) = (y.wrapping_sub(down.before), x.wrapping_sub(across.before));
                    if y < down.len && x < across.len {
                        *pixel = &self.image[(y * across.len + x) * channels..][..channels];
                    }
                }
            }
            for channel in (0..channels).step_by(S::F32_LANES) {
                let mut rows = [[Pack::splat(simd, 0.0); POINTS]; POINTS];
                for (row, pixels) in rows.iter_mut().zip(&pixels) {
                    for (value, pixel) in row.iter_mut().zip(pixels) {
                        *value = Pack::load(simd, &pixel[channel..]);
                    }
                    *row = evaluate(simd, *row);
                }
                for x in 0..POINTS {
                    let column = evaluate(
                        simd,
                        [rows[0][x], rows[1][x], rows[2][x], rows[3][x], rows[4][x], rows[5][x]],
                    );
                    for (y, value) in column.iter().enumerate() {
                        value.store(
                            &mut self.planes[(y * POINTS + x) * stride + square * channels + channel..],
                        );
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn evaluate<S: Isa>(simd: S, [a, b, c, d, e, f]: [Pack<S, f32>; POINTS]) -> [Pack<S, f32>; POINTS] {
    let (two, minus_two) = (Pack::splat(simd, 2.0), Pack::splat(simd, -2.0));
    let (four, minus_four) = (Pack::splat(simd, 4.0), Pack::splat(simd, -4.0));
    let (even_at_one, odd_at_one) = (c.mul_add(minus_four, e), b.mul_add(minus_four, d));
    let (even_at_two, odd_at_two) = (e - c, d - b);
    [
        (a - c).mul_add(four, even_at_two),
        even_at_one + odd_at_one,
        even_at_one - odd_at_one,
        odd_at_two.mul_add(two, even_at_two),
        odd_at_two.mul_add(minus_two, even_at_two),
        odd_at_two.mul_add(minus_four, f - d),
    ]
}

/// Transforms the sums of some filters back, and finishes them with the bias, the addend and ReLU.
struct Backward<'a, 'b> {
    layer: &'a Winograd,
    planes: &'a [f32],
    squares: usize,
    columns: Range<usize>,
    addend: Option<&'a [f32]>,
    output: &'a mut Block<'b>,
}

impl Job for Backward<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Isa>(self, simd: S) {
        let (width, count, rows) = (self.layer.axes[1].positions, self.columns.len(), self.output.rows());
        let (stride, filters) =
            (Winograd::plane_stride(self.squares, count), self.layer.weights.packing.columns);
        let bias = &self.layer.weights.parts().0[self.columns.clone()];
        let offset = self.columns.start - self.output.columns().start;
        // Nothing is below minus infinity. A comparison keeps NaN, which `max` does not on every machine.
        let floor = simd.splat_f32s(if self.layer.relu { 0.0 } else { f32::NEG_INFINITY });
        let mut finished = [[[0.0; COLUMNS]; SQUARE]; SQUARE];
        for square in 0..self.squares {
            for filter in (0..count).step_by(S::F32_LANES) {
                let mut lines = [[Pack::splat(simd, 0.0); SQUARE]; POINTS];
                for (y, line) in lines.iter_mut().enumerate() {
                    let mut sums = [Pack::splat(simd, 0.0); POINTS];
                    for (x, sum) in sums.iter_mut().enumerate() {
                        *sum = Pack::load(
                            simd,
                            &self.planes[(y * POINTS + x) * stride + square * count + filter..],
                        );
                    }
                    *line = interpolate(simd, sums);
                }
                let bias = Pack::load(simd, &bias[filter..]);
                for x in 0..SQUARE {
                    let column =
                        [lines[0][x], lines[1][x], lines[2][x], lines[3][x], lines[4][x], lines[5][x]];
                    for (row, &value) in finished.iter_mut().zip(&interpolate(simd, column)) {
                        (value + bias).store(&mut row[x][filter..]);
                    }
                }
            }

            let (top, left) = (square / self.layer.across * SQUARE, square % self.layer.across * SQUARE);
            for (y, pixels) in (top..rows.len() / width).zip(&finished) {
                for (x, pixel) in (left..width).zip(pixels) {
                    let row = rows.start + y * width + x;
                    let target = &mut self.output.row_mut(row)[offset..][..count];
                    for filter in (0..count).step_by(S::F32_LANES) {
                        let mut value = Pack::<S, f32>::load(simd, &pixel[filter..]);
                        if let Some(addend) = self.addend {
                            value = value
                                + Pack::load(simd, &addend[row * filters + self.columns.start + filter..]);
                        }
                        let negative = simd.less_than_f32s(value.vector, floor);
                        value.vector = simd.select_f32s(negative, simd.splat_f32s(0.0), value.vector);
                        value.store(&mut target[filter..]);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn interpolate<S: Isa>(simd: S, [a, b, c, d, e, f]: [Pack<S, f32>; POINTS]) -> [Pack<S, f32>; SQUARE] {
    let (even_at_one, odd_at_one, even_at_two, odd_at_two) = (b + c, b - c, d + e, d - e);
    [
        a + even_at_one + even_at_two,
        odd_at_two.mul_add(Pack::splat(simd, 2.0), odd_at_one),
        even_at_two.mul_add(Pack::splat(simd, 4.0), even_at_one),
        odd_at_two.mul_add(Pack::splat(simd, 8.0), odd_at_one) + f,
    ]
}
