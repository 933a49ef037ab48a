//! A chain of layers whose shapes agree.

use std::any::Any;
use std::path::PathBuf;

use phasetree::Runtime;

use super::error::refuse;
use super::lines::Lines;
use super::tensor::volume;
use super::{Activation, Error, Layer, Runner, Tensor};

/// The most values in one sample at any layer: 1 GiB. A model's few bytes can claim any shape.
pub(super) const MOST_VALUES: usize = 1 << 28;

/// A chain of layers. Shapes are those of one sample, without the batch axis.
///
/// The [module's page](super) has an example.
#[derive(Debug)]
pub struct Network {
    input: Vec<usize>,
    output: Vec<usize>,
    pub(super) stages: Vec<Stage>,
    pub(super) files: Vec<PathBuf>,
}

/// One phase.
#[derive(Debug)]
pub(super) struct Stage {
    pub(super) layer: Box<dyn Layer>,
    /// The activations that the layer did not absorb.
    pub(super) activations: Vec<Activation>,
    /// The values in one sample of the output.
    pub(super) len: usize,
}

impl Network {
    /// A network without layers, for samples of the shape `input`.
    ///
    /// # Errors
    /// If the shape has no axis, no values, or more than 2^28.
    pub fn new(input: impl Into<Vec<usize>>) -> Result<Self, Error> {
        let input = input.into();
        sample_len(&input)?;
        Ok(Self { output: input.clone(), input, stages: Vec::new(), files: Vec::new() })
    }

    /// Appends a layer. An [`Activation`] joins the phase of the layer before it.
    ///
    /// # Errors
    /// If the layer cannot take the output so far. The network is then unchanged.
    pub fn push(&mut self, mut layer: impl Layer) -> Result<&mut Self, Error> {
        if let (Some(&activation), Some(last)) = ((&layer as &dyn Any).downcast_ref(), self.stages.last_mut())
        {
            if !(last.activations.is_empty() && last.layer.absorb(activation)) {
                last.activations.push(activation);
            }
            return Ok(self);
        }
        let place = format!("layer {} ({})", self.stages.len() + 1, layer.name());
        let output = (layer.connect(&self.output))
            .map_err(|error| Error::new(format!("{error}, found {:?}", self.output)).at(&place))?;
        let len = sample_len(&output).map_err(|error| error.at(&place))?;
        self.stages.push(Stage { layer: Box::new(layer), activations: Vec::new(), len });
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
        self.stages.len()
    }

    /// The output for a batch of any size, or for one sample with no batch axis, whose output has none either.
    ///
    /// To run many times, keep a [`Runner`].
    ///
    /// # Errors
    /// If `input` has another shape, or memory runs out.
    pub fn run(&self, runtime: &Runtime, input: &Tensor) -> Result<Tensor, Error> {
        // Larger batches only push the activations out of the caches.
        const BATCH: usize = 256;
        const BATCH_VALUES: usize = 1 << 22;

        let batch_axis = match input.shape().strip_suffix(&*self.input) {
            Some(batch_axis @ ([] | [_])) => batch_axis,
            _ => return Err(self.wrong_input(format_args!("{:?}", input.shape()))),
        };
        let samples: usize = batch_axis.iter().product();
        let mut output = Lines::zeroed(samples.saturating_mul(self.output_len()))?;
        let batch = (BATCH_VALUES / self.widest().max(1)).clamp(1, BATCH);
        let mut runner = Runner::new(runtime, self)?;
        let inputs = input.values().chunks(batch * self.input_len());
        for (input, output) in inputs.zip(output.chunks_mut(batch * self.output_len())) {
            output.copy_from_slice(runner.forward(input)?);
        }
        Tensor::new([batch_axis, &self.output].concat(), output.into_vec())
    }

    pub(super) fn wrong_input(&self, found: impl std::fmt::Display) -> Error {
        let first = self.stages.first().map(|first| format!("layer 1 ({})", first.layer.name()));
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

    /// The most values that a layer writes for one sample.
    pub(super) fn widest(&self) -> usize {
        self.stages.iter().map(|stage| stage.len).max().unwrap_or(0)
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
