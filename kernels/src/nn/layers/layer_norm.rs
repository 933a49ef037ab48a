//! Layer normalisation.

use super::lanes;
use crate::nn::error::refuse;
use crate::nn::vectorise::vectorise;
use crate::nn::{Block, Context, Cut, Error, Layer, Tensor};

/// Brings the last axes to mean 0 and variance 1, then scales and shifts each value.
///
/// ```
/// use phasetree_kernels::nn::{LayerNorm, Network, Tensor};
///
/// let pair = |a, b| Tensor::new([2], vec![a, b]);
/// let mut network = Network::new([2])?;
/// network.push(LayerNorm::new(pair(1.0, 1.0)?, pair(0.0, 10.0)?, 0.0)?)?;
/// assert_eq!(network.run(&phasetree::Runtime::new()?, &pair(3.0, 7.0)?)?.values(), [-1.0, 11.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct LayerNorm {
    scale: Tensor,
    bias: Tensor,
    epsilon: f32,
    /// The rows in one sample: the product of the other axes.
    rows: usize,
}

impl LayerNorm {
    /// Normalises over the axes that `scale` and `bias` have. `epsilon` is added to the variance.
    ///
    /// # Errors
    /// If the two shapes differ.
    pub fn new(scale: Tensor, bias: Tensor, epsilon: f32) -> Result<Self, Error> {
        if scale.shape() != bias.shape() {
            refuse!("a scale of shape {:?} needs a bias like it, found {:?}", scale.shape(), bias.shape());
        }
        Ok(Self { scale, bias, epsilon, rows: 1 })
    }
}

impl Layer for LayerNorm {
    fn name(&self) -> &'static str {
        "layer norm"
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        let Some(leading) = input.strip_suffix(self.scale.shape()) else {
            refuse!("expected samples whose shape ends in {:?}", self.scale.shape());
        };
        self.rows = leading.iter().product();
        Ok(input.to_vec())
    }

    fn cut(&self, batch: usize, workers: usize) -> Cut {
        let width = self.scale.values().len();
        Cut::rows_shared(width, batch * self.rows, 48 * width + 4096, workers)
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        let (scale, bias) = (self.scale.values(), self.bias.values());
        let width = scale.len();
        vectorise(
            context.path,
            #[inline(always)]
            || {
                for row in output.rows() {
                    let input = &input[row * width..][..width];
                    let mean = lanes::sum(input, |x| x) / width as f64;
                    let variance = lanes::sum(input, |x| (x - mean) * (x - mean)) / width as f64;
                    let factor = 1.0 / (variance + f64::from(self.epsilon)).sqrt();
                    for (((y, &x), scale), bias) in
                        output.row_mut(row).iter_mut().zip(input).zip(scale).zip(bias)
                    {
                        *y = ((f64::from(x) - mean) * factor) as f32 * scale + bias;
                    }
                }
            },
        );
    }
}
