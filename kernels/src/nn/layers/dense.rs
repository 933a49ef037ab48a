//! The fully connected layer.

use crate::nn::engine::Operation;
use crate::nn::error::refuse;
use crate::nn::product::{Packing, Strided, Weights, dense_cut};
use crate::nn::steps::DenseStep;
use crate::nn::{Activation, Block, Context, Cut, Error, Layer, Tensor};

/// `y = W x + b` along the last axis.
#[derive(Clone, Debug)]
pub struct Dense {
    step: DenseStep,
    /// The rows in one sample: the product of the other axes.
    rows: usize,
}

impl Dense {
    /// Packs `weights` of shape `[outputs, inputs]`, as PyTorch holds them. An empty `bias` is zero.
    ///
    /// # Errors
    /// If the weights are not a matrix, or the bias has not one value for each output.
    pub fn new(weights: &Tensor, bias: &[f32]) -> Result<Self, Error> {
        let (&[outputs, inputs], [_, ..]) = (weights.shape(), weights.values()) else {
            refuse!("expected weights of shape [outputs, inputs], found {:?}", weights.shape());
        };
        if !bias.is_empty() && bias.len() != outputs {
            refuse!("weights {:?} need a bias of shape [{outputs}], found [{}]", weights.shape(), bias.len());
        }
        let matrix =
            Strided { values: weights.values(), columns: outputs, depth_stride: 1, column_stride: inputs };
        Ok(Self { step: DenseStep::new("dense", Weights::new(inputs, matrix, bias)?), rows: 1 })
    }
}

impl Layer for Dense {
    fn name(&self) -> &'static str {
        self.step.name()
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        let Packing { depth: inputs, columns: outputs } = self.step.weights.packing;
        let Some(leading) = input.strip_suffix(&[inputs]) else {
            refuse!("weights [{outputs}, {inputs}] need samples whose shape ends in [{inputs}]");
        };
        self.rows = leading.iter().product();
        Ok([leading, &[outputs]].concat())
    }

    fn cut(&self, batch: usize, workers: usize) -> Cut {
        dense_cut(batch * self.rows, self.step.weights.packing, workers)
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        self.step.write(input, None, output, context);
    }

    fn absorb(&mut self, activation: Activation) -> bool {
        self.step.absorb(activation)
    }
}
