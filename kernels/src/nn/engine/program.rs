//! Steps in the order in which they run.

use std::sync::Arc;

use super::{Operands, Operation};
use crate::aligned::Aligned;
use crate::nn::{Activation, Block, Context};

/// Where values come from.
#[derive(Clone, Debug)]
pub(in crate::nn) enum Source {
    /// The input of this number.
    Input(usize),
    /// The output of the step of this number.
    Step(usize),
    Constant(Arc<Aligned<f32>>),
}

/// The words of a source from `offset` on.
#[derive(Clone, Debug)]
pub(in crate::nn) struct Operand {
    pub(in crate::nn) source: Source,
    pub(in crate::nn) offset: usize,
}

impl From<Source> for Operand {
    fn from(source: Source) -> Self {
        Self { source, offset: 0 }
    }
}

/// One phase.
#[derive(Debug)]
pub(in crate::nn) struct Step {
    pub(in crate::nn) kernel: Box<dyn Operation>,
    pub(in crate::nn) operands: Vec<Operand>,
    /// The words of the output, for a batch of one if the program takes any batch.
    pub(in crate::nn) len: usize,
    /// The activations that the kernel did not absorb.
    pub(in crate::nn) activations: Vec<Activation>,
    /// What has joined the kernel's phase, in order, for people to read.
    pub(in crate::nn) fused: Vec<&'static str>,
    /// The node that the step comes from, and the shape of its result, for people to read.
    pub(in crate::nn) node: Arc<str>,
    pub(in crate::nn) shape: Vec<usize>,
}

impl Step {
    pub(in crate::nn) fn new(kernel: Box<dyn Operation>, operands: Vec<Operand>, len: usize) -> Self {
        let (activations, fused, node, shape) = Default::default();
        Self { kernel, operands, len, activations, fused, node, shape }
    }

    /// Makes `activation` part of this phase.
    pub(in crate::nn) fn append(&mut self, activation: Activation) {
        if !(self.activations.is_empty() && self.kernel.absorb(activation)) {
            self.activations.push(activation);
        }
        self.fused.push(activation.name());
    }

    #[inline]
    pub(super) fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        self.kernel.compute(operands, output, context);
        for activation in &self.activations {
            output.for_each_run(|run| activation.apply(context.path, run));
        }
    }
}

/// Steps, and the values that are read after the last.
#[derive(Debug, Default)]
pub(in crate::nn) struct Program {
    pub(in crate::nn) steps: Vec<Step>,
    pub(in crate::nn) results: Vec<Operand>,
}

impl Program {
    pub(in crate::nn) fn new(mut steps: Vec<Step>, results: Vec<Operand>) -> Self {
        let mut following = None;
        for step in steps.iter_mut().rev() {
            if let Some(weights) = &following {
                step.kernel.precede(weights);
            }
            following = step.kernel.weights().cloned().or(following);
        }
        Self { steps, results }
    }

    pub(in crate::nn) fn scratch_len(&self) -> usize {
        self.steps.iter().map(|step| step.kernel.scratch_len()).max().unwrap_or(0)
    }
}
