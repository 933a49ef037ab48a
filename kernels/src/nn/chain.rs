//! The graphs that are a [`Network`]: those whose steps treat each sample alone, and so serve any batch.
//!
//! Such a graph is planned once, for one size of batch, and the lengths of its steps are divided by that.

use super::engine::{Source, Step};
use super::error::refuse;
use super::graph::{Builder, Graph, Port, Value};
use super::operators::{DENSE, Invocation, LAYER_NORM};
use super::plan::Plan;
use super::{Dimension, ElementType, Error, Network};
use crate::VectorPath;

/// The batch to plan a dynamic model for. It is a large prime, which no other length divides by chance.
const TRIAL_BATCH: usize = 65_521;

/// What may be done to samples, and what to the shapes that hold the size of the batch. Anything else might
/// give other steps for another batch.
const ON_SAMPLES: &str = "Add AveragePool Conv Dropout Flatten Gelu GlobalAveragePool GlobalMaxPool LayerNormalization \
    MaxPool Pad ReduceMean Relu Reshape Shape Sigmoid Softmax Tanh";
const ON_SHAPES: &str = "Cast Concat Gather Reshape Squeeze Unsqueeze";
const ADVICE: &str = "a Network is a chain of layers, so load this graph as a Model";

pub(super) fn network(graph: &Graph) -> Result<Network, Error> {
    let (input, output) = (the_only("input", &graph.inputs)?, the_only("output", &graph.outputs)?);
    let (batch, sample) =
        batch_and_sample(input).map_err(|error| error.at(format_args!("input {:?}", input.name)))?;
    let network = Network::new(&*sample)?;
    let shape = [batch.as_slice(), &sample].concat();
    let (samples, input_len) = (batch.unwrap_or(1), Value::check_shape(&shape)?);

    let inspect = |call: &Invocation<'_>, outputs: &[Value], steps: &[Step]| {
        let is_whole = |value: &Value| match value.source {
            Source::Input(_) => value.len() == input_len,
            Source::Step(step) => value.len() == steps[step].len,
            Source::Constant(_) => true,
        };
        let new_steps = steps.iter().rev().take_while(|step| step.node == call.node.name);
        if !(is_allowed(call)
            && outputs.iter().all(is_whole)
            && new_steps.into_iter().all(|step| serves_any_batch(step, samples)))
        {
            refuse!("this is unsupported in a layer, which takes the samples one by one; {ADVICE}");
        }
        Ok(())
    };
    let input = Value::dense(ElementType::Float32, shape, Source::Input(0));
    let Plan { mut program, outputs, .. } =
        Plan::new(graph, Builder::new(VectorPath::best(), &[]), vec![input], &inspect)?;
    let is_sound =
        !outputs[0].is_constant() && program.steps.iter().all(|step| serves_any_batch(step, samples));
    let Some(output) = outputs[0].shape.strip_prefix(batch.as_slice()).filter(|_| is_sound) else {
        refuse!("the output {:?} does not have the batch as its first axis; {ADVICE}", output.name);
    };
    for step in &mut program.steps {
        step.len /= samples;
        step.shape = match step.shape.strip_prefix(batch.as_slice()) {
            Some(sample) => sample.into(),
            None => vec![step.len],
        };
    }
    network.with_program(program, output)
}

fn the_only<'a, T>(role: &str, ports: &'a [(Port, T)]) -> Result<&'a Port, Error> {
    match ports {
        [(only, _)] => Ok(only),
        [] => refuse!("the graph has no {role}"),
        [(first, _), (second, _), ..] => {
            refuse!("the graph has several {role}s ({:?}, {:?}); {ADVICE}", first.name, second.name)
        }
    }
}

/// The batch to plan for, and the shape of a sample. An input of one axis is a single sample.
fn batch_and_sample(input: &Port) -> Result<(Option<usize>, Vec<usize>), Error> {
    let (Some(ElementType::Float32), Some(axes)) = (input.element, input.shape()) else {
        refuse!("expected float32 of a declared shape; {ADVICE}");
    };
    let batch = match axes {
        [] | [_] => None,
        [Dimension::Fixed(length @ 1..TRIAL_BATCH), ..] => Some(*length),
        _ => Some(TRIAL_BATCH),
    };
    let length = |(index, axis): (usize, &Dimension)| match axis {
        Dimension::Fixed(length) => Ok(*length),
        Dimension::Dynamic(name) => {
            refuse!("axis {index} ({name:?}) is dynamic, and not the batch; {ADVICE}")
        }
    };
    Ok((batch, axes.iter().enumerate().skip(batch.iter().len()).map(length).collect::<Result<_, _>>()?))
}

fn is_allowed(call: &Invocation<'_>) -> bool {
    let operator = &*call.node.operator;
    if call.inputs.iter().flatten().all(Value::is_constant) {
        return ON_SHAPES.split(' ').any(|name| name == operator);
    }
    ON_SAMPLES.split(' ').chain([DENSE, LAYER_NORM]).any(|name| name == operator)
}

/// Whether a step that was planned for `samples` computes each of them from that sample alone.
fn serves_any_batch(step: &Step, samples: usize) -> bool {
    let fills_samples = |item_len: usize| step.len.is_multiple_of(item_len.saturating_mul(samples));
    step.kernel.item_len().is_some_and(fills_samples)
        && step.operands.iter().all(|operand| !matches!(operand.source, Source::Constant(_)))
}
