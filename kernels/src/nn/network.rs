//! A chain of layers whose shapes agree.

use std::any::Any;
use std::path::PathBuf;

use phasetree::Runtime;

use super::engine::{OfLayer, Program, Source, Step};
use super::error::refuse;
use super::tensor::{MOST_VALUES, volume};
use super::{Array, ElementType, Error, Layer, Runner, Tensor};

/// A chain of layers. Shapes are those of one sample, without the batch axis.
///
/// The [module's page](super) has an example.
#[derive(Debug)]
pub struct Network {
    input: Vec<usize>,
    output: Vec<usize>,
    /// For a batch of one. Its one result is the output of its last step, if it has any.
    pub(super) program: Program,
    pub(super) files: Vec<PathBuf>,
}

impl Network {
    /// A network without layers, for samples of the shape `input`.
    ///
    /// # Errors
    /// If the shape has no axis, no values, or more than 2^28.
    pub fn new(input: impl Into<Vec<usize>>) -> Result<Self, Error> {
        let input = input.into();
        sample_len(&input)?;
        let program = Program { steps: Vec::new(), results: vec![Source::Input(0).into()] };
        Ok(Self { output: input.clone(), input, program, files: Vec::new() })
    }

    /// A network with this one's input, and steps that were planned from a graph.
    pub(super) fn with_program(self, program: Program, output: &[usize]) -> Result<Self, Error> {
        for step in &program.steps {
            sample_len(&[step.len]).map_err(|error| error.at(format_args!("node {:?}", step.node)))?;
        }
        sample_len(output)?;
        Ok(Self { program, output: output.into(), ..self })
    }

    /// Appends a layer. An [`Activation`](super::Activation) joins the phase of the layer before it.
    ///
    /// # Errors
    /// If the layer cannot take the output so far. The network is then unchanged.
    pub fn push(&mut self, mut layer: impl Layer) -> Result<&mut Self, Error> {
        let Program { steps, results } = &mut self.program;
        if let (Some(&activation), Some(last)) = ((&layer as &dyn Any).downcast_ref(), steps.last_mut()) {
            last.append(activation);
            return Ok(self);
        }
        let name = format!("layer {}", steps.len() + 1);
        let place = format!("{name} ({})", layer.name());
        let output = (layer.connect(&self.output))
            .map_err(|error| Error::new(format!("{error}, found {:?}", self.output)).at(&place))?;
        let len = sample_len(&output).map_err(|error| error.at(&place))?;
        let operands = std::mem::replace(results, vec![Source::Step(steps.len()).into()]);
        let step = Step::new(Box::new(OfLayer { layer, sample_len: len }), operands, len);
        steps.push(Step { node: name.into(), shape: output.clone(), ..step });
        self.output = output;
        Ok(self)
    }

    /// Gives the output so far another shape. This costs no phase.
    ///
    /// # Errors
    /// If `shape` holds another number of values.
    pub fn reshape(&mut self, shape: impl Into<Vec<usize>>) -> Result<&mut Self, Error> {
        let shape = shape.into();
        if sample_len(&shape)? != self.output_len() {
            refuse!("cannot reshape samples of shape {:?} to {shape:?}", self.output);
        }
        self.output = shape;
        Ok(self)
    }

    /// Joins the axes of the output so far into one. This costs no phase.
    pub fn flatten(&mut self) -> &mut Self {
        self.output = vec![self.output_len()];
        self
    }

    /// The shape of one sample of the input.
    pub fn input_shape(&self) -> &[usize] {
        &self.input
    }

    /// The shape of one sample of the output.
    pub fn output_shape(&self) -> &[usize] {
        &self.output
    }

    /// The phases in a forward pass.
    pub fn phases(&self) -> usize {
        self.program.steps.len()
    }

    /// The output for a batch of any size, or for one sample with no batch axis, whose output has none either.
    ///
    /// To run many times, keep a [`Runner`].
    ///
    /// # Errors
    /// If `input` has another shape, or memory runs out.
    pub fn run(&self, runtime: &Runtime, input: &Tensor) -> Result<Tensor, Error> {
        let mut output = Array::empty(ElementType::Float32);
        output.resize(self.batch_axis(input.shape())?.into_iter().chain(self.output.iter().copied()))?;
        let (mut runner, batch) = (Runner::new(runtime, self)?, self.best_batch());
        let inputs = input.values().chunks(batch * self.input_len());
        for (input, output) in inputs.zip(output.words_mut().chunks_mut(batch * self.output_len())) {
            output.copy_from_slice(runner.forward(input)?);
        }
        output.try_into()
    }

    /// The length of the batch axis in an input of this shape, if it has one.
    pub(super) fn batch_axis(&self, shape: &[usize]) -> Result<Option<usize>, Error> {
        match shape.strip_suffix(&*self.input) {
            Some(batch_axis @ ([] | [_])) => Ok(batch_axis.first().copied()),
            _ => Err(self.wrong_input(format_args!("{shape:?}"))),
        }
    }

    /// The samples to take at a time. More only push the activations out of the caches.
    pub(super) fn best_batch(&self) -> usize {
        const BATCH: usize = 256;
        const BATCH_VALUES: usize = 1 << 22;
        let widest = self.program.steps.iter().map(|step| step.len).max().unwrap_or(1);
        (BATCH_VALUES / widest).clamp(1, BATCH)
    }

    pub(super) fn wrong_input(&self, found: impl std::fmt::Display) -> Error {
        let first = self.program.steps.first().map(|first| format!("layer 1 ({})", first.kernel.name()));
        let axes: Vec<String> = self.input.iter().map(usize::to_string).collect();
        let (first, axes) = (first.as_deref().unwrap_or("the network"), axes.join(", "));
        Error::new(format!("{first}: expected an input of shape [batch, {axes}] or [{axes}], found {found}"))
    }

    pub(super) fn input_len(&self) -> usize {
        self.input.iter().product()
    }

    pub(super) fn output_len(&self) -> usize {
        self.output.iter().product()
    }
}

fn sample_len(shape: &[usize]) -> Result<usize, Error> {
    match volume(shape) {
        _ if !(1..=16).contains(&shape.len()) => {
            refuse!("a sample needs 1 to 16 axes, found {}", shape.len())
        }
        Some(0) => refuse!("a sample of shape {shape:?} holds no values"),
        Some(len @ ..=MOST_VALUES) => Ok(len),
        _ => refuse!("a sample of shape {shape:?} holds more than {MOST_VALUES} values"),
    }
}
