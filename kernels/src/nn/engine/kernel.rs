//! The work of one step: a [`Layer`] with any number of operands.

use std::fmt::Debug;

use crate::nn::product::Weights;
use crate::nn::{Activation, Block, Context, Cut, Error, Layer};

/// Attention has the most: queries, keys, values and two masks.
pub(in crate::nn) const MOST_OPERANDS: usize = 5;

/// What a step computes. Every buffer is counted in 32-bit words, of which an integer takes two.
pub(in crate::nn) trait Operation: Debug + Send + Sync {
    /// For messages and traces.
    fn name(&self) -> &'static str;

    /// How to cut an output of `len` words into tiles. No value may depend on the cut.
    fn cut(&self, len: usize, workers: usize) -> Cut;

    /// Writes one tile of the output.
    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>);

    /// The words that a tile needs as scratch, under any cut.
    fn scratch_len(&self) -> usize {
        0
    }

    /// Looks at the operands before the phase, for what only their values can tell.
    fn check(&self, _operands: Operands<'_>) -> Result<(), Error> {
        Ok(())
    }

    /// The words of output that are computed apart from all others, if the kernel serves any number of such
    /// items. Its operands then hold as many items, one after another.
    fn item_len(&self) -> Option<usize> {
        None
    }

    /// Offers the kernel what follows it, and says whether it now does that too. See [`Layer::absorb`].
    fn absorb(&mut self, _activation: Activation) -> bool {
        false
    }

    /// Offers the kernel one more operand, laid out as its output, to add to that.
    fn absorb_addend(&mut self) -> bool {
        false
    }

    /// The weights, if this is a dense layer.
    fn weights(&self) -> Option<&Weights> {
        None
    }

    /// Tells the kernel the weights of the next dense layer, which it may prefetch.
    fn precede(&mut self, _weights: &Weights) {}

    /// Offers the kernel a 2 x 2 max pool of its output, whose channels come last.
    fn absorb_halving(&mut self) -> bool {
        false
    }
}

/// The words of each operand, from its first on.
///
/// The first is held by value, so that a worker finds it in the lines that announce the phase.
#[derive(Clone, Copy, Debug)]
pub(in crate::nn) struct Operands<'a> {
    first: &'a [f32],
    all: &'a [&'a [f32]; MOST_OPERANDS],
}

impl<'a> Operands<'a> {
    pub(super) fn new(all: &'a [&'a [f32]; MOST_OPERANDS]) -> Self {
        Self { first: all[0], all }
    }

    #[inline]
    pub(in crate::nn) fn floats(self, index: usize) -> &'a [f32] {
        if index == 0 { self.first } else { self.all[index] }
    }

    pub(in crate::nn) fn integers(self, index: usize) -> &'a [i64] {
        bytemuck::cast_slice(self.floats(index))
    }
}

/// A connected layer as a kernel.
#[derive(Debug)]
pub(in crate::nn) struct OfLayer<L> {
    pub(in crate::nn) layer: L,
    /// The values in one sample of the output.
    pub(in crate::nn) sample_len: usize,
}

impl<L: Layer> Operation for OfLayer<L> {
    fn name(&self) -> &'static str {
        self.layer.name()
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        let cut = self.layer.cut(len / self.sample_len, workers);
        assert!(
            self.sample_len.is_multiple_of(cut.width),
            "the {} layer cuts an output of {} values into rows of {}",
            self.name(),
            self.sample_len,
            cut.width
        );
        cut
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        self.layer.compute(operands.floats(0), output, context);
    }

    fn scratch_len(&self) -> usize {
        self.layer.scratch_len()
    }

    fn item_len(&self) -> Option<usize> {
        Some(self.sample_len)
    }

    fn absorb(&mut self, activation: Activation) -> bool {
        self.layer.absorb(activation)
    }
}
