//! A model made ready for inputs of one shape.

use std::sync::Arc;
use std::time::Duration;

use super::inputs;
use crate::VectorPath;
use crate::nn::engine::{Placement, Program, Source};
use crate::nn::graph::{Builder, Value};
use crate::nn::plan::Plan;
use crate::nn::{Array, Arrays, ElementType, Error, Model, Network};

#[derive(Debug)]
pub(super) struct Shaped {
    input_shapes: Vec<Vec<usize>>,
    /// The inputs whose values the program depends on, by their numbers.
    inputs_read: Vec<(usize, Array)>,
    body: Body,
    pub(super) placement: Placement,
    pub(super) outputs: Vec<(ElementType, Vec<usize>)>,
    /// The total time of each step, and the passes that it is from.
    pub(super) times: Vec<Duration>,
    pub(super) timed_passes: u32,
}

#[derive(Debug)]
enum Body {
    Graph(Program),
    /// With the axis of the batch, if the input has one.
    Chain(Arc<Network>, Option<usize>),
}

impl Shaped {
    pub(super) fn new(model: &Model, path: VectorPath, inputs: &Arrays) -> Result<Self, Error> {
        let arrays: Vec<&Array> = model.inputs().map(|port| inputs::array(inputs, port)).collect();
        let (body, outputs, inputs_read) = match model.network() {
            Some(network) => {
                let batch = network.batch_axis(arrays[0].shape())?;
                let output = (ElementType::Float32, [batch.as_slice(), network.output_shape()].concat());
                (Body::Chain(network.clone(), batch), vec![output], Vec::new())
            }
            None => {
                inputs::check_shapes(model, inputs)?;
                let plan = plan(model, path, &arrays)
                    .map_err(|error| error.at(format_args!("for {}", inputs::describe(inputs))))?;
                let outputs = plan.outputs.into_iter().map(|output| (output.element, output.shape)).collect();
                (Body::Graph(plan.program), outputs, plan.inputs_read)
            }
        };
        let mut shaped = Self {
            input_shapes: arrays.iter().map(|array| array.shape().into()).collect(),
            inputs_read: inputs_read.into_iter().map(|index| (index, arrays[index].clone())).collect(),
            body,
            placement: Placement::default(),
            outputs,
            times: Vec::new(),
            timed_passes: 0,
        };
        shaped.placement = Placement::of(shaped.program());
        shaped.times = vec![Duration::ZERO; shaped.program().steps.len()];
        Ok(shaped)
    }

    /// Whether this is the plan for `inputs`, whose names have been checked.
    pub(super) fn serves(&self, model: &Model, inputs: &Arrays) -> bool {
        let array = |index: usize| inputs::array(inputs, &model.graph().inputs[index].0);
        self.input_shapes.iter().enumerate().all(|(index, shape)| array(index).shape() == shape)
            && self.inputs_read.iter().all(|(index, read)| bytes(array(*index)) == bytes(read))
    }

    pub(super) fn program(&self) -> &Program {
        match &self.body {
            Body::Graph(program) => program,
            Body::Chain(network, _) => &network.program,
        }
    }

    /// How many times the program's inputs fit in the given ones, and how many of those one run of it takes.
    pub(super) fn batches(&self) -> (usize, usize) {
        match &self.body {
            Body::Graph(_) => (1, 1),
            Body::Chain(network, batch) => {
                (batch.unwrap_or(1), network.best_batch().min(batch.unwrap_or(1)).max(1))
            }
        }
    }

    /// The axis that the shapes of the program's steps lack.
    pub(super) fn batch_axis(&self) -> Option<usize> {
        match self.body {
            Body::Graph(_) => None,
            Body::Chain(_, batch) => batch,
        }
    }

    /// The bytes that a pass on `workers` needs. This saturates.
    pub(super) fn memory(&self, workers: usize) -> usize {
        let words = |(element, shape): &(ElementType, Vec<usize>)| {
            shape.iter().fold(element.words(), |words, &length| words.saturating_mul(length))
        };
        let working = [
            self.placement.len.saturating_mul(self.batches().1),
            self.program().scratch_len().saturating_mul(workers),
        ];
        self.outputs
            .iter()
            .map(words)
            .chain(working)
            .fold(0, usize::saturating_add)
            .saturating_mul(size_of::<f32>())
    }
}

fn bytes(array: &Array) -> &[u8] {
    bytemuck::cast_slice(array.words())
}

fn plan(model: &Model, path: VectorPath, arrays: &[&Array]) -> Result<Plan, Error> {
    let mut values = Vec::new();
    for (index, (port, array)) in model.inputs().zip(arrays).enumerate() {
        Value::check_shape(array.shape())?;
        let element = port.element_type().unwrap_or(array.element_type());
        values.push(Value::dense(element, array.shape().into(), Source::Input(index)));
    }
    Plan::new(model.graph(), Builder::new(path, arrays), values, &|_, _, _| Ok(()))
}
