//! Values with a shape.

use std::fmt;

use super::Error;
use super::error::refuse;

/// The most values in one sample at any layer of a chain: 1 GiB. A model's few bytes can claim any shape.
pub(super) const MOST_VALUES: usize = 1 << 28;

/// An array of `f32` in row-major order.
///
/// ```
/// let weights = phasetree_kernels::nn::Tensor::new([2, 3], vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0])?;
/// assert_eq!((weights.shape(), weights.values()[3]), (&[2, 3][..], 4.0));
/// # Ok::<(), phasetree_kernels::nn::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Tensor {
    shape: Vec<usize>,
    values: Vec<f32>,
}

impl Tensor {
    /// Gives `values` a shape.
    ///
    /// # Errors
    /// If the shape holds another number of values.
    pub fn new(shape: impl Into<Vec<usize>>, values: Vec<f32>) -> Result<Self, Error> {
        let shape = shape.into();
        if volume(&shape) != Some(values.len()) {
            refuse!("{} values do not fill the shape {shape:?}", values.len());
        }
        Ok(Self { shape, values })
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values, with the last axis varying fastest.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    pub(super) fn into_parts(self) -> (Vec<usize>, Vec<f32>) {
        (self.shape, self.values)
    }
}

impl fmt::Debug for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.values[..self.values.len().min(16)];
        let more = if shown.len() < self.values.len() { " and more" } else { "" };
        write!(f, "Tensor {:?} of {shown:?}{more}", self.shape)
    }
}

/// The number of values in `shape`, unless its axes overflow. An empty axis does not excuse the others.
pub(super) fn volume(shape: &[usize]) -> Option<usize> {
    let volume = shape.iter().try_fold(1_usize, |volume, &length| volume.checked_mul(length.max(1)))?;
    Some(if shape.contains(&0) { 0 } else { volume })
}
