//! A tensor while a pass is planned: a strided view of an input, a constant or the output of a step.
//!
//! Reshaping, transposing, slicing and broadcasting only change the view. An image whose channels come last in
//! memory is such a view too, so every operator sees the shapes that the model gives.

use crate::aligned::Aligned;
use crate::nn::engine::{Operand, Source};
use crate::nn::error::refuse;
use crate::nn::lines;
use crate::nn::steps::Walk;
use crate::nn::tensor::volume;
use crate::nn::{ElementType, Error};

/// NumPy's limit.
const MOST_AXES: usize = 64;
/// No machine holds so many values, and products of this and small numbers are far from overflow.
const MOST_VALUES: u64 = 1 << 48;

#[derive(Clone, Debug)]
pub(in crate::nn) struct Value {
    pub(in crate::nn) element: ElementType,
    pub(in crate::nn) shape: Vec<usize>,
    /// In values, as is the offset.
    pub(in crate::nn) strides: Vec<usize>,
    pub(in crate::nn) offset: usize,
    pub(in crate::nn) source: Source,
    /// Whether only the node at hand will ever read the source, and may therefore have its step changed.
    pub(in crate::nn) is_exclusive: bool,
}

impl Value {
    /// All of `source`, in row-major order. The shape has passed [`check_shape`](Self::check_shape).
    pub(in crate::nn) fn dense(element: ElementType, shape: Vec<usize>, source: Source) -> Self {
        Self { element, strides: dense_strides(&shape), shape, offset: 0, source, is_exclusive: false }
    }

    pub(in crate::nn) fn constant(element: ElementType, shape: Vec<usize>, words: Aligned<f32>) -> Self {
        Self::dense(element, shape, Source::Constant(words.into()))
    }

    pub(in crate::nn) fn of_floats(shape: &[usize], values: &[f32]) -> Result<Self, Error> {
        Ok(Self::constant(ElementType::Float32, shape.into(), lines::copy_of(values)?))
    }

    pub(in crate::nn) fn of_integers(
        element: ElementType,
        shape: &[usize],
        values: &[i64],
    ) -> Result<Self, Error> {
        Ok(Self::constant(element, shape.into(), lines::copy_of(bytemuck::cast_slice(values))?))
    }

    pub(in crate::nn) fn zero(element: ElementType) -> Result<Self, Error> {
        Ok(Self::constant(element, Vec::new(), lines::zeroed(element.words())?))
    }

    /// The number of values in `shape`.
    pub(in crate::nn) fn check_shape(shape: &[usize]) -> Result<usize, Error> {
        let nonzero =
            shape.iter().fold(1_u64, |product, &length| product.saturating_mul(length.max(1) as u64));
        match volume(shape) {
            _ if shape.len() > MOST_AXES => refuse!("a shape of more than {MOST_AXES} axes is unsupported"),
            Some(len) if nonzero <= MOST_VALUES => Ok(len),
            _ => refuse!("no memory holds the shape {shape:?}"),
        }
    }

    pub(in crate::nn) fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub(in crate::nn) fn rank(&self) -> usize {
        self.shape.len()
    }

    pub(in crate::nn) fn is_constant(&self) -> bool {
        matches!(self.source, Source::Constant(_))
    }

    /// The words of a constant from its first on.
    pub(in crate::nn) fn words(&self) -> Option<&[f32]> {
        let Source::Constant(words) = &self.source else { return None };
        words.get(self.offset * self.element.words()..)
    }

    /// The value of a constant that is one float.
    pub(in crate::nn) fn scalar(&self) -> Option<f32> {
        self.words().filter(|_| self.element == ElementType::Float32 && self.len() == 1).map(|words| words[0])
    }

    pub(in crate::nn) fn operand(&self) -> Operand {
        Operand { source: self.source.clone(), offset: self.offset * self.element.words() }
    }

    pub(in crate::nn) fn walk(&self) -> Walk {
        Walk::new(&self.shape, &self.strides)
    }

    /// Whether the values lie side by side, in row-major order.
    pub(in crate::nn) fn is_contiguous(&self) -> bool {
        self.len() == 0 || self.has_strides(&dense_strides(&self.shape))
    }

    /// Whether its strides are these, where they matter.
    pub(in crate::nn) fn has_strides(&self, strides: &[usize]) -> bool {
        (0..self.rank()).all(|axis| self.shape[axis] == 1 || self.strides[axis] == strides[axis])
    }

    /// The order of the axes in memory, if the values lie side by side in any order.
    pub(in crate::nn) fn memory_order(&self) -> Option<Vec<usize>> {
        if self.is_contiguous() {
            return Some((0..self.rank()).collect());
        }
        let mut order: Vec<usize> = Vec::new();
        for (axis, &stride) in self.strides.iter().enumerate() {
            order.insert(order.partition_point(|&outer| self.strides[outer] >= stride), axis);
        }
        self.permuted(&order).is_contiguous().then_some(order)
    }

    fn with_axes(&self, shape: Vec<usize>, strides: Vec<usize>) -> Self {
        Self { shape, strides, source: self.source.clone(), ..*self }
    }

    /// The view whose axis `i` is this one's `order[i]`.
    pub(in crate::nn) fn permuted(&self, order: &[usize]) -> Self {
        let pick = |from: &[usize]| order.iter().map(|&axis| from[axis]).collect();
        self.with_axes(pick(&self.shape), pick(&self.strides))
    }

    /// Undoes [`permuted`](Self::permuted).
    pub(in crate::nn) fn unpermuted(&self, order: &[usize]) -> Self {
        let mut inverse = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &axis)| inverse[axis] = place);
        self.permuted(&inverse)
    }

    /// The `count` entries along `axis` that begin at `first` and lie `step` apart.
    pub(in crate::nn) fn sliced(&self, axis: usize, first: usize, count: usize, step: usize) -> Self {
        let mut view = self.clone();
        view.shape[axis] = count;
        if view.len() > 0 {
            view.offset += first * self.strides[axis];
        }
        if count > 1 {
            view.strides[axis] *= step;
        }
        view
    }

    /// Parts of these `sizes` along `axis`.
    pub(in crate::nn) fn split(&self, axis: usize, sizes: &[usize]) -> Vec<Self> {
        let part = |first: &mut usize, &size: &usize| {
            *first += size;
            Some(self.sliced(axis, *first - size, size, 1))
        };
        sizes.iter().scan(0, part).collect()
    }

    /// Repeats the values to fill `shape`, by NumPy's rule.
    pub(in crate::nn) fn broadcast_to(&self, shape: &[usize]) -> Result<Self, Error> {
        let fits = |(&own, &wanted): (&usize, &usize)| own == wanted || own == 1;
        if self.rank() > shape.len() || !self.shape.iter().rev().zip(shape.iter().rev()).all(fits) {
            refuse!("expected a shape that broadcasts to {shape:?}, found {:?}", self.shape);
        }
        Self::check_shape(shape)?;
        let mut strides = vec![0; shape.len() - self.rank()];
        strides.extend(
            self.shape.iter().zip(&self.strides).map(|(&own, &stride)| if own == 1 { 0 } else { stride }),
        );
        Ok(self.with_axes(shape.into(), strides))
    }

    /// The view without its repeats: each axis that was broadcast has length 1 again.
    pub(in crate::nn) fn without_repeats(&self) -> Self {
        let length = |(&length, &stride): (&usize, &usize)| if stride == 0 { length.min(1) } else { length };
        self.with_axes(self.shape.iter().zip(&self.strides).map(length).collect(), self.strides.clone())
    }

    /// The same values in `shape`, which holds as many, if a view can show that.
    pub(in crate::nn) fn reshaped(&self, shape: &[usize]) -> Option<Self> {
        if self.is_contiguous() {
            return Some(self.with_axes(shape.into(), dense_strides(shape)));
        }
        let mut old = self.shape.iter().zip(&self.strides).rev().filter(|&(&length, _)| length != 1);
        // The evenly spaced entries that the new axes have not used up, and their spacing.
        let (mut left, mut stride) = (1_usize, 1);
        let mut strides = vec![0; shape.len()];
        for (axis, &length) in shape.iter().enumerate().rev() {
            while !left.is_multiple_of(length) {
                let (&old_length, &old_stride) = old.next()?;
                if left == 1 {
                    stride = old_stride;
                } else if old_stride != left * stride {
                    return None;
                }
                left *= old_length;
            }
            strides[axis] = stride;
            (left, stride) = (left / length, stride * length);
        }
        Some(self.with_axes(shape.into(), strides))
    }
}

fn dense_strides(shape: &[usize]) -> Vec<usize> {
    let mut strides = vec![1; shape.len()];
    for axis in (1..shape.len()).rev() {
        strides[axis - 1] = strides[axis] * shape[axis].max(1);
    }
    strides
}
