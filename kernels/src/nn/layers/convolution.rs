//! 2D convolution as a matrix product that reads the image in place.
//!
//! A tile copies a band of the image into scratch, with its padding, and with the pixels dealt into one
//! plane for each remainder of the stride. There, the pixels that one tap meets at successive positions are
//! contiguous, even from one row to the next. So the filters multiply a matrix whose rows overlap, and no
//! pixel is copied once for each tap. The few positions that straddle two rows are computed and dropped.

use std::ops::Range;
use std::sync::Arc;

use super::window::{Axis, Window};
use crate::nn::error::refuse;
use crate::nn::layer::TILE_WORK;
use crate::nn::lines::LINE;
use crate::nn::product::{Bias, COLUMNS, InPlace, Product, ROWS, RowMajor};
use crate::nn::tensor::{MOST_VALUES, volume};
use crate::nn::vectorise::vectorise;
use crate::nn::{Activation, Block, Context, Cut, Error, Layer, Tensor};

/// The values of a band that stay in L2 beside the filters: 256 KiB.
const BAND_VALUES: usize = 1 << 16;
/// The most positions in a band, unless one row has more.
const BAND_POSITIONS: usize = 1024;
/// The filters whose sums are held in scratch at once.
const FILTERS: usize = 4 * ROWS;

/// A 2D convolution of `[channels, height, width]` samples, padded with zeros.
///
/// ```
/// use phasetree_kernels::nn::{Convolution, Network, Pool, Tensor, Window};
///
/// let edges = Tensor::new([1, 1, 1, 2], vec![-1.0, 1.0])?;
/// let mut network = Network::new([1, 2, 3])?;
/// network.push(Convolution::new(edges, &[], Window::new([1, 2]), 1)?)?.push(Pool::max(Window::new([2, 2])))?;
/// let image = Tensor::new([1, 2, 3], vec![0.0, 1.0, 1.0, 0.0, 0.0, 5.0])?;
/// assert_eq!(network.run(&phasetree::Runtime::new()?, &image)?.values(), [5.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Convolution {
    weights: Arc<Tensor>,
    bias: Vec<f32>,
    window: Window,
    groups: usize,
    relu: bool,
    band: Band,
}

/// The layout of a band in scratch: `[channel][remainder down][remainder across][row][column]`.
#[derive(Clone, Debug, Default)]
struct Band {
    axes: [Axis; 2],
    /// The remainders of the stride that some tap has, along each axis.
    remainders: [Vec<usize>; 2],
    /// The rows of output that a band yields.
    height: usize,
    /// The further rows that the lowest taps read.
    overhang: usize,
    width: usize,
    /// Where each tap of each channel finds the first position's pixel.
    starts: Vec<usize>,
    /// The values in a band, with the slack that the product needs.
    len: usize,
}

impl Convolution {
    /// Takes `weights` of shape `[filters, channels / groups, height, width]`. An empty `bias` is zero.
    ///
    /// # Errors
    /// If the weights, the bias, the window's size and the number of groups do not agree.
    pub fn new(weights: Tensor, bias: &[f32], window: Window, groups: usize) -> Result<Self, Error> {
        Self::sharing(weights.into(), bias, window, groups)
    }

    pub(in crate::nn) fn sharing(
        weights: Arc<Tensor>,
        bias: &[f32],
        window: Window,
        groups: usize,
    ) -> Result<Self, Error> {
        let shape = weights.shape();
        let (&[filters, _, height, width], [_, ..]) = (shape, weights.values()) else {
            refuse!("expected weights of shape [filters, channels, height, width], found {shape:?}");
        };
        if window.size() != [height, width] {
            refuse!("weights {shape:?} need a window of [{height}, {width}], found {:?}", window.size());
        }
        if !bias.is_empty() && bias.len() != filters {
            refuse!("weights {shape:?} need a bias of shape [{filters}], found [{}]", bias.len());
        }
        if !filters.is_multiple_of(groups) {
            refuse!("the {filters} filters of weights {shape:?} do not divide into {groups} groups");
        }
        let bias = if bias.is_empty() { vec![0.0; filters] } else { bias.to_vec() };
        Ok(Self { weights, bias, window, groups, relu: false, band: Band::default() })
    }

    /// The channels that one filter reads.
    fn channels(&self) -> usize {
        self.weights.shape()[1]
    }
}

impl Band {
    fn new(axes: [Axis; 2], channels: usize) -> Result<Self, Error> {
        let remainders = axes.map(|axis| {
            let mut remainders: Vec<usize> =
                (0..axis.size).map(|tap| tap * axis.dilation % axis.stride).collect();
            remainders.sort_unstable();
            remainders.dedup();
            remainders
        });
        let [down, across] = axes;
        let [overhang, beyond] = axes.map(|axis| (axis.reach - 1) / axis.stride);
        let width = across.positions + beyond;
        let planes = channels * remainders[0].len() * remainders[1].len();
        let tallest = (BAND_VALUES / planes / width).min(BAND_POSITIONS / width).max(1);
        let height = down.positions.div_ceil(down.positions.div_ceil(tallest));
        let Some(len @ ..=MOST_VALUES) = volume(&[planes, height + overhang, width]) else {
            refuse!("expected a window and padding that span at most {MOST_VALUES} values");
        };

        // A tap's plane along one axis, and its shift within that plane.
        let place = |i: usize, tap: usize| {
            let offset = tap * axes[i].dilation;
            (remainders[i].partition_point(|&r| r < offset % axes[i].stride), offset / axes[i].stride)
        };
        let taps = down.size * across.size;
        let start = |step: usize| {
            let ((plane_y, y), (plane_x, x)) =
                (place(0, step % taps / across.size), place(1, step % across.size));
            let plane = (step / taps * remainders[0].len() + plane_y) * remainders[1].len() + plane_x;
            (plane * (height + overhang) + y) * width + x
        };
        let starts = (0..channels * taps).map(start).collect();
        Ok(Self {
            axes,
            remainders,
            height,
            overhang,
            width,
            starts,
            len: (len + LINE).next_multiple_of(LINE),
        })
    }

    /// Copies what the output's `rows` need from each channel of `image`.
    #[inline(always)]
    fn fill(&self, band: &mut [f32], image: &[f32], rows: Range<usize>) {
        let [down, across] = self.axes;
        let plane_len = (self.height + self.overhang) * self.width;
        let channel_len = self.remainders[0].len() * self.remainders[1].len() * plane_len;
        let mut plane = 0;
        for &remainder_y in &self.remainders[0] {
            let (ys, first_y) =
                down.inside(rows.start * down.stride + remainder_y, rows.len() + self.overhang);
            for &remainder_x in &self.remainders[1] {
                let (xs, first_x) = across.inside(remainder_x, self.width);
                for (channel, image) in image.chunks_exact(down.len * across.len).enumerate() {
                    let plane = &mut band[channel * channel_len + plane * plane_len..][..plane_len];
                    plane.fill(0.0);
                    if ys.is_empty() || xs.is_empty() {
                        continue;
                    }
                    let target = &mut plane[ys.start * self.width + xs.start..];
                    let (source, source_stride) =
                        (&image[first_y * across.len + first_x..], down.stride * across.len);
                    if across.stride == 1 {
                        copy_rows((target, self.width), (source, source_stride), [ys.len(), xs.len()]);
                        continue;
                    }
                    for y in 0..ys.len() {
                        for (x, target) in target[y * self.width..][..xs.len()].iter_mut().enumerate() {
                            *target = source[y * source_stride + x * across.stride];
                        }
                    }
                }
                plane += 1;
            }
        }
    }

    /// The distance between the sums of two filters in scratch.
    fn sums_stride(&self) -> usize {
        (self.height * self.width).next_multiple_of(LINE)
    }
}

/// Copies `height` rows of `width` values, which begin the given strides apart. Rows are too short to repay a
/// call to `memcpy`, so they go in pieces of a fixed size, of which the last overlaps the one before.
#[inline(always)]
fn copy_rows(target: (&mut [f32], usize), source: (&[f32], usize), [height, width]: [usize; 2]) {
    #[inline(always)]
    fn pieces<const N: usize>(
        target: (&mut [f32], usize),
        source: (&[f32], usize),
        [height, width]: [usize; 2],
    ) {
        for piece in 0..width.div_ceil(N) {
            let start = (width - N).min(piece * N);
            for row in 0..height {
                let (to, from) = (row * target.1 + start, row * source.1 + start);
                target.0[to..to + N].copy_from_slice(&source.0[from..from + N]);
            }
        }
    }
    match width {
        16.. => pieces::<16>(target, source, [height, width]),
        8.. => pieces::<8>(target, source, [height, width]),
        4.. => pieces::<4>(target, source, [height, width]),
        _ => pieces::<1>(target, source, [height, width]),
    }
}

impl Layer for Convolution {
    fn name(&self) -> &'static str {
        "convolution"
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        let channels = self.channels() * self.groups;
        let image = match *input {
            [found, height, width] if found == channels => [height, width],
            _ => refuse!(
                "weights {:?} need samples of shape [{channels}, height, width]",
                self.weights.shape()
            ),
        };
        let axes = self.window.over(image)?;
        self.band = Band::new(axes, self.channels())?;
        Ok(vec![self.bias.len(), axes[0].positions, axes[1].positions])
    }

    /// A row of the matrix is one filter's image for one sample.
    fn cut(&self, batch: usize, workers: usize) -> Cut {
        let ([down, across], filters) = (self.band.axes, self.bias.len());
        let positions = down.positions * across.positions;
        let work = self.weights.values().len().saturating_mul(positions);
        if batch >= 4 * workers || batch.is_multiple_of(workers) || work < 2 * TILE_WORK {
            Cut::rows(positions, filters * TILE_WORK.div_ceil(work))
        } else if positions / workers >= filters.max(COLUMNS) {
            // The image outweighs the filters, so it is the one to divide.
            Cut::columns(positions, down.positions.div_ceil(workers).min(self.band.height) * across.positions)
        } else {
            Cut::rows(positions, filters.div_ceil(workers).next_multiple_of(2))
        }
    }

    fn scratch_len(&self) -> usize {
        self.band.len + FILTERS.min(self.bias.len()) * self.band.sums_stride()
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        let (band, path) = (&self.band, context.path);
        let [down, across] = band.axes;
        let (filters, width, stride) = (self.bias.len(), across.positions, band.sums_stride());
        let (group_filters, group_len) = (filters / self.groups, self.channels() * down.len * across.len);
        let (pixels, sums) = context.scratch.split_at_mut(band.len);
        let (planes, rows) = (output.rows(), output.columns().start / width..output.columns().end / width);

        // Groups are counted through the whole batch, as the input and the output both lie.
        for group in planes.start / group_filters..planes.end.div_ceil(group_filters) {
            let planes = planes.start.max(group * group_filters)..planes.end.min((group + 1) * group_filters);
            for top in rows.clone().step_by(band.height) {
                let height = band.height.min(rows.end - top);
                vectorise(
                    path,
                    #[inline(always)]
                    || band.fill(pixels, &input[group * group_len..][..group_len], top..top + height),
                );
                let columns = 0..((height - 1) * band.width + width).next_multiple_of(LINE);
                for plane in planes.clone().step_by(FILTERS) {
                    let (first, count) = (plane % filters, FILTERS.min(planes.end - plane));
                    let (depth, right) =
                        (band.starts.len(), InPlace { values: pixels, starts: &band.starts });
                    let product =
                        Product::new(RowMajor { values: self.weights.values(), stride: depth }, right, depth);
                    let product = Product { bias: Bias::Rows(&self.bias), relu: self.relu, ..product };
                    product.write(
                        path,
                        &mut Block::contiguous(first..first + count, columns.clone(), sums, stride),
                    );
                    vectorise(
                        path,
                        #[inline(always)]
                        || {
                            for filter in 0..count {
                                let image = &mut output.row_mut(plane + filter)[(top - rows.start) * width..];
                                copy_rows(
                                    (image, width),
                                    (&sums[filter * stride..], band.width),
                                    [height, width],
                                );
                            }
                        },
                    );
                }
            }
        }
    }

    fn absorb(&mut self, activation: Activation) -> bool {
        self.relu |= activation == Activation::Relu;
        activation == Activation::Relu
    }
}
