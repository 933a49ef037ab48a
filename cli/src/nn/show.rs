//! `phasetree nn show`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use phasetree_kernels::nn::{Dimension, Model, Port, Session};
use serde_json::{Value, json};

use super::inputs::Example;
use super::{bench, report};
use crate::observe::Observe;
use crate::options::Shared;
use crate::{output, paths};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An ONNX model, or a safetensors MLP with ReLU between its layers
    model: PathBuf,

    #[command(flatten)]
    example: Example,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (model, is_json) = (Model::load(&arguments.model)?, arguments.shared.json);
    paths::keep_apart(
        model.files().iter().chain(&arguments.example.input),
        &arguments.observe.trace,
        is_json,
    )?;
    // These come first, as they are what the user needs if the example does not fit.
    if !is_json {
        model.inputs().try_for_each(|port| output::line(format_args!("input   {port}")))?;
        model.outputs().try_for_each(|port| output::line(format_args!("output  {port}")))?;
    }
    let inputs = arguments.example.arrays(&model)?;
    let observer = arguments.observe.start(&arguments.shared)?;
    let mut session = Session::new(observer.runtime(), &model);
    let is_observed = observer.runtime().statistics().is_some() || arguments.observe.trace.is_some();
    let mut plan = || -> Result<_> {
        if is_observed {
            bench::measure(&mut session, &inputs, true)?;
        }
        Ok(session.phases(&inputs)?)
    };
    let phases = plan().with_context(|| format!("cannot plan {}", arguments.model.display()))?;

    let workers = observer.runtime().workers();
    let mut report = json!({
        "inputs": Value::from_iter(model.inputs().map(port_json)),
        "outputs": Value::from_iter(model.outputs().map(port_json)),
        "input_shapes": report::shapes_json(&inputs),
        "phases": phases.len(),
        "workers": workers,
    });
    if !is_json {
        output::line(format_args!(
            "\nphases {}, workers {workers}, for {}",
            phases.len(),
            report::shapes_text(&inputs)
        ))?;
    }
    report::phases(&phases, is_json, &mut report)?;
    observer.finish(&mut report)?;
    if is_json { output::json(&report) } else { Ok(()) }
}

fn port_json(port: &Port) -> Value {
    let length = |axis: &Dimension| match axis {
        Dimension::Fixed(length) => json!(length),
        dynamic => json!(dynamic.to_string()),
    };
    json!({
        "name": port.name(),
        "type": port.element_type().map(|element| element.to_string()),
        "shape": port.shape().map(|axes| Value::from_iter(axes.iter().map(length))),
    })
}
