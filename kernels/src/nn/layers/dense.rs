//! The fully connected layer.

use crate::nn::error::refuse;
use crate::nn::layer::TILE_WORK;
use crate::nn::lines::{LINE, Lines};
use crate::nn::product::{Bias, COLUMNS, Packed, Product, ROWS};
use crate::nn::{Activation, Block, Context, Cut, Error, Layer, Tensor};

/// `y = W x + b` along the last axis.
#[derive(Clone, Debug)]
pub struct Dense {
    weights: Packed,
    bias: Lines,
    inputs: usize,
    outputs: usize,
    /// The rows in one sample: the product of the other axes.
    rows: usize,
    relu: bool,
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
        let mut padded = Lines::zeroed(outputs.next_multiple_of(LINE))?;
        padded[..bias.len()].copy_from_slice(bias);
        let weights = Packed::transposing(weights.values(), inputs)?;
        Ok(Self { weights, bias: padded, inputs, outputs, rows: 1, relu: false })
    }
}

impl Layer for Dense {
    fn name(&self) -> &'static str {
        "dense"
    }

    fn connect(&mut self, input: &[usize]) -> Result<Vec<usize>, Error> {
        let Some(leading) = input.strip_suffix(&[self.inputs]) else {
            refuse!("weights [{}, {1}] need samples whose shape ends in [{1}]", self.outputs, self.inputs);
        };
        self.rows = leading.iter().product();
        Ok([leading, &[self.outputs]].concat())
    }

    fn cut(&self, batch: usize, workers: usize) -> Cut {
        let rows = batch * self.rows;
        // Reading a weight from L2 takes as long as two multiply-adds.
        let column_work = self.inputs.saturating_mul(rows.max(2));
        let lines = self.outputs.div_ceil(LINE);
        if workers == 1 || column_work.saturating_mul(lines * LINE) < 2 * TILE_WORK {
            return Cut::rows(self.outputs, rows);
        }
        if rows >= ROWS * workers && lines < 2 * workers {
            // Too few columns to share, so there are few weights, and every worker can hold them all.
            let least = TILE_WORK.div_ceil(self.inputs * lines * LINE);
            return Cut::rows(self.outputs, least.max(rows.div_ceil(workers).min(8 * ROWS)));
        }
        // By columns, so that a worker reads the same weights in every pass and no other worker reads them.
        let share = self.outputs.div_ceil(workers);
        // A share that takes only microseconds is over before adopting a part of it could help.
        let share =
            if share.saturating_mul(column_work) <= 16 * TILE_WORK { share } else { share.min(COLUMNS) };
        Cut::columns(self.outputs, share.next_multiple_of(LINE))
    }

    fn compute(&self, input: &[f32], output: &mut Block<'_>, context: &mut Context<'_>) {
        let bias = Bias::Columns(&self.bias);
        Product { left: input, right: &self.weights, depth: self.inputs, bias, relu: self.relu }
            .write(context.path, output);
    }

    fn absorb(&mut self, activation: Activation) -> bool {
        self.relu |= activation == Activation::Relu;
        activation == Activation::Relu
    }
}
