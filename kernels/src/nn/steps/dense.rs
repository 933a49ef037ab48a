//! A product with constant weights, with its bias, residual and ReLU.

use crate::nn::engine::{Operands, Operation};
use crate::nn::layer::Division;
use crate::nn::product::{Bias, PREFETCHING_ROWS, Product, RowMajor, Weights, dense_cut};
use crate::nn::{Activation, Block, Context, Cut};

#[derive(Clone, Debug)]
pub(in crate::nn) struct DenseStep {
    name: &'static str,
    pub(in crate::nn) weights: Weights,
    /// Those of the next dense layer.
    following: Option<Weights>,
    has_addend: bool,
    relu: bool,
}

impl DenseStep {
    pub(in crate::nn) fn new(name: &'static str, weights: Weights) -> Self {
        Self { name, weights, following: None, has_addend: false, relu: false }
    }

    pub(in crate::nn) fn write(
        &self,
        input: &[f32],
        addend: Option<&[f32]>,
        output: &mut Block<'_>,
        context: &Context<'_>,
    ) {
        let ((bias, right), packing) = (self.weights.parts(), self.weights.packing);
        let left = RowMajor { values: input, stride: packing.depth };
        let addend = addend.map(|values| RowMajor { values, stride: packing.columns });
        let product = Product::new(left, right, packing.depth);
        let read_next = self.read_next(output, context.workers);
        Product { bias: Bias::Columns(bias), addend, relu: self.relu, read_next, ..product }
            .write(context.path, output);
    }

    /// If `tile` is the last in its worker's share, the weights with which that worker will begin the next layer.
    /// Those that follow the tile's own in memory are another worker's.
    fn read_next(&self, tile: &Block<'_>, workers: usize) -> Option<&[f32]> {
        let rows = tile.rows().len();
        let following = self.following.as_ref().filter(|_| rows >= PREFETCHING_ROWS)?;
        let strips = |weights: &Weights| match dense_cut(rows, weights.packing, workers).division {
            Division::Columns(width) => Some((width, weights.packing.columns.div_ceil(width))),
            _ => None,
        };
        let (width, count) = strips(&self.weights)?;
        let [worker, owner_of_next] =
            [0, 1].map(|ahead| (tile.columns().start / width + ahead) * workers / count);
        if owner_of_next == worker {
            return None;
        }
        let (width, count) = strips(following)?;
        following.starting_at((worker * count).div_ceil(workers) * width)
    }
}

impl Operation for DenseStep {
    fn name(&self) -> &'static str {
        self.name
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        dense_cut(len / self.weights.packing.columns, self.weights.packing, workers)
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        self.write(operands.floats(0), self.has_addend.then(|| operands.floats(1)), output, context);
    }

    fn item_len(&self) -> Option<usize> {
        Some(self.weights.packing.columns)
    }

    fn weights(&self) -> Option<&Weights> {
        Some(&self.weights)
    }

    fn precede(&mut self, weights: &Weights) {
        self.following = Some(weights.clone());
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
