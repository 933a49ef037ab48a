//! The matrices that a product reads where they lie.

use std::ops::Range;

use super::{CacheLine, Left, Right};
use crate::nn::lines::LINE;

/// A row-major matrix whose rows begin `stride` apart.
#[derive(Clone, Copy)]
pub(in crate::nn) struct RowMajor<'a> {
    pub(in crate::nn) values: &'a [f32],
    pub(in crate::nn) stride: usize,
}

impl<'a> Left<'a> for RowMajor<'a> {
    #[inline(always)]
    fn rows(self, first: usize, depth: Range<usize>) -> impl FnMut() -> &'a [f32] {
        let mut start = first * self.stride + depth.start;
        #[inline]
        move || {
            let row = &self.values[start..][..depth.len()];
            start += self.stride;
            row
        }
    }

    #[inline(always)]
    fn places(self, _: Range<usize>) -> impl Fn(usize) -> usize {
        #[inline(always)]
        |step| step
    }
}

/// A matrix with a row for each position of a window on an image, and a column for each pixel under it.
#[derive(Clone, Copy)]
pub(in crate::nn) struct Patches<'a> {
    pub(in crate::nn) image: &'a [f32],
    /// The positions in a row of the output.
    pub(in crate::nn) width: usize,
    /// From the window's corner to that of the one below, and of the one beside it.
    pub(in crate::nn) strides: [usize; 2],
    /// From the corner to each pixel, and one more than the largest of these.
    pub(in crate::nn) offsets: &'a [u32],
    pub(in crate::nn) span: usize,
}

impl<'a> Left<'a> for Patches<'a> {
    #[inline(always)]
    fn rows(self, first: usize, _: Range<usize>) -> impl FnMut() -> &'a [f32] {
        let (mut top, x) = (first / self.width * self.strides[0], first % self.width);
        let (mut start, mut left) = (top + x * self.strides[1], self.width - x);
        let last = self.image.len().checked_sub(self.span).expect("the image holds a window");
        #[inline]
        move || {
            // One comparison, from which the compiler can prove the rest.
            assert!(start <= last);
            let row = &self.image[start..][..self.span];
            (start, left) = (start + self.strides[1], left - 1);
            if left == 0 {
                top += self.strides[0];
                (start, left) = (top, self.width);
            }
            row
        }
    }

    #[inline(always)]
    fn places(self, depth: Range<usize>) -> impl Fn(usize) -> usize {
        let offsets = &self.offsets[depth.start..][..depth.len()];
        #[inline(always)]
        move |step| offsets[step] as usize
    }
}

/// A right matrix whose row `k` begins at `values[starts[k]]`. Rows may overlap.
///
/// `values` must go on for a line past the last column. What lies there reaches no output.
#[derive(Clone, Copy)]
pub(in crate::nn) struct InPlace<'a> {
    pub(in crate::nn) values: &'a [f32],
    pub(in crate::nn) starts: &'a [usize],
}

impl Right for InPlace<'_> {
    #[inline(always)]
    fn reader<const P: usize>(self, column: usize, depth: Range<usize>) -> impl Fn(usize) -> [CacheLine; P] {
        let (values, starts) = (&self.values[column..], &self.starts[depth.start..][..depth.len()]);
        let last = values.len().checked_sub(P * LINE).expect("a line of slack follows the matrix");
        #[inline(always)]
        move |step| {
            // One comparison, from which the compiler can prove the rest.
            assert!(starts[step] <= last);
            let mut read = [[0.0; LINE]; P];
            read.as_flattened_mut().copy_from_slice(&values[starts[step]..][..P * LINE]);
            read
        }
    }
}
