//! Softmax.

use super::lanes;
use crate::nn::activation::decay;
use crate::nn::vectorise::vectorise;
use crate::nn::{Block, Context, Cut, Error, Layer};

/// Turns the last axis into probabilities. A NaN makes its whole row NaN.
#[derive(Clone, Debug, Default)]
pub struct Softmax {
    width: usize,
}

impl Softmax {
    /// A softmax over the last axis.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Layer for Softmax {
    fn name(&self) -> &'static str {
        "softmax"
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        self.width = input.last().copied().unwrap_or(1);
        Ok(input.to_vec())
    }

    fn cut(&self, _batch: usize, _workers: usize) -> Cut {
        Cut::rows_costing(self.width, 32 * self.width + 1024)
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        vectorise(
            context.path,
            #[inline(always)]
            || {
                for row in output.rows() {
                    let (input, output) = (&input[row * self.width..][..self.width], output.row_mut(row));
                    let largest = lanes::reduce(input, f32::NEG_INFINITY, |x| x, lanes::larger);
                    for (y, x) in output.iter_mut().zip(input) {
                        *y = decay(x - largest);
                    }
                    let total = lanes::sum(output, |y| y) as f32;
                    for y in output {
                        *y /= total;
                    }
                }
            },
        );
    }
}
