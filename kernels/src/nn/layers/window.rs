//! The geometry of a window that slides over an image.

use std::ops::Range;

use crate::nn::Error;
use crate::nn::error::refuse;

/// How the window of a [`Convolution`](super::Convolution) or a [`Pool`](super::Pool) moves. Pairs are
/// `[vertical, horizontal]`.
///
/// ```
/// let halving = phasetree_kernels::nn::Window::new([3, 3]).with_stride([2, 2]).with_padding([1, 1], [1, 1]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    size: [usize; 2],
    stride: [usize; 2],
    dilation: [usize; 2],
    before: [usize; 2],
    after: [usize; 2],
    round_up: bool,
}

impl Window {
    /// A window of `size` taps that moves one pixel at a time and stays inside the image.
    pub fn new(size: [usize; 2]) -> Self {
        Self { size, stride: [1, 1], dilation: [1, 1], before: [0, 0], after: [0, 0], round_up: false }
    }

    /// The pixels between one position and the next.
    #[must_use]
    pub fn with_stride(self, stride: [usize; 2]) -> Self {
        Self { stride, ..self }
    }

    /// The pixels between one tap and the next.
    #[must_use]
    pub fn with_dilation(self, dilation: [usize; 2]) -> Self {
        Self { dilation, ..self }
    }

    /// The pixels added at `[top, left]` and at `[bottom, right]`.
    #[must_use]
    pub fn with_padding(self, before: [usize; 2], after: [usize; 2]) -> Self {
        Self { before, after, ..self }
    }

    /// Whether to keep a last position that hangs over the edge: PyTorch's `ceil_mode`.
    #[must_use]
    pub fn with_round_up(self, round_up: bool) -> Self {
        Self { round_up, ..self }
    }

    pub(in crate::nn) fn size(&self) -> [usize; 2] {
        self.size
    }

    /// The two axes of this window over images of `[height, width]`.
    pub(in crate::nn) fn over(&self, image: [usize; 2]) -> Result<[Axis; 2], Error> {
        // Keeps every product of two of these far from overflow.
        const MOST: usize = 1 << 20;
        let steps = [self.size, self.stride, self.dilation].concat();
        if steps.contains(&0) || steps.iter().chain(&self.before).chain(&self.after).any(|&n| n > MOST) {
            refuse!("expected sizes, strides and dilations of 1 to {MOST} and no more padding in {self:?}");
        }
        let axis = |i: usize| {
            let (size, stride, dilation) = (self.size[i], self.stride[i], self.dilation[i]);
            let (len, before, after) = (image[i], self.before[i], self.after[i]);
            let reach = (size - 1).saturating_mul(dilation).saturating_add(1);
            let spare = if self.round_up { stride - 1 } else { 0 };
            let Some(travel) = (before + len + after + spare).checked_sub(reach) else {
                refuse!(
                    "expected images that hold a window of {:?} with dilation {:?}",
                    self.size,
                    self.dilation
                );
            };
            let mut positions = travel / stride + 1;
            if self.round_up && (positions - 1) * stride >= before + len {
                positions -= 1;
            }
            Ok(Axis { len, size, stride, dilation, before, after, reach, positions })
        };
        Ok([axis(0)?, axis(1)?])
    }
}

/// A window along one axis of an image.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::nn) struct Axis {
    /// The pixels of the image.
    pub(in crate::nn) len: usize,
    pub(in crate::nn) size: usize,
    pub(in crate::nn) stride: usize,
    pub(in crate::nn) dilation: usize,
    pub(in crate::nn) before: usize,
    pub(in crate::nn) after: usize,
    /// The pixels from the first tap to the last.
    pub(in crate::nn) reach: usize,
    /// The pixels of the output.
    pub(in crate::nn) positions: usize,
}

impl Axis {
    /// The taps at `position` that fall in `span`, which counts from the start of the padding.
    #[inline(always)]
    pub(in crate::nn) fn taps_in(&self, position: usize, span: Range<usize>) -> Range<usize> {
        let start = position * self.stride;
        if span.start <= start && start + self.reach <= span.end {
            return 0..self.size;
        }
        let taps_before = |edge: usize| edge.saturating_sub(start).div_ceil(self.dilation).min(self.size);
        taps_before(span.start)..taps_before(span.end)
    }

    /// Of `count` places a stride apart, the first of them `start` pixels into the padding, those that are in
    /// the image, and the pixel at the first of these.
    #[inline(always)]
    pub(in crate::nn) fn inside(&self, start: usize, count: usize) -> (Range<usize>, usize) {
        let places_before = |edge: usize| edge.saturating_sub(start).div_ceil(self.stride).min(count);
        let places = places_before(self.before)..places_before(self.before + self.len);
        let first = (start + places.start * self.stride).saturating_sub(self.before);
        (places, first)
    }

    /// The pixels of the image under the window at `position`.
    #[inline(always)]
    pub(in crate::nn) fn pixels(self, position: usize) -> impl ExactSizeIterator<Item = usize> {
        (self.taps_in(position, self.before..self.before + self.len))
            .map(move |tap| position * self.stride + tap * self.dilation - self.before)
    }
}
