//! A product with constant weights, with its bias, residual and ReLU.

use crate::nn::engine::{Operands, Operation};
use crate::nn::product::{Bias, Product, RowMajor, Weights, dense_cut};
use crate::nn::{Activation, Block, Context, Cut};

#[derive(Clone, Debug)]
pub(in crate::nn) struct DenseStep {
    name: &'static str,
    pub(in crate::nn) weights: Weights,
    has_addend: bool,
    relu: bool,
}

impl DenseStep {
    pub(in crate::nn) fn new(name: &'static str, weights: Weights) -> Self {
        Self { name, weights, has_addend: false, relu: false }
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
        Product { bias: Bias::Columns(bias), addend, relu: self.relu, ..product }.write(context.path, output);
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

    fn absorb(&mut self, activation: Activation) -> bool {
        self.relu |= activation == Activation::Relu;
        activation == Activation::Relu
    }

    fn absorb_addend(&mut self) -> bool {
        self.has_addend = true;
        true
    }
}
