//! `phasetree nn show`.

use anyhow::{Context, Result};
use phasetree_kernels::nn::{Dimension, Port};
use serde_json::{Value, json};

use super::report;
use super::trial::{Trial, TrialArguments};
use crate::output;

pub fn run(arguments: &TrialArguments) -> Result<()> {
    let (model, is_json) = (arguments.load()?, arguments.shared.json);
    // These come first, as they are what the user needs if the example does not fit.
    if !is_json {
        model.inputs().try_for_each(|port| output::line(format_args!("input   {port}")))?;
        model.outputs().try_for_each(|port| output::line(format_args!("output  {port}")))?;
    }
    let mut trial = Trial::start(arguments, &model)?;
    let cannot_plan = || format!("cannot plan {}", arguments.model.display());
    if trial.has_statistics() || arguments.observe.trace.is_some() {
        trial.measure(true).with_context(cannot_plan)?;
    }
    let phases = trial.phases().with_context(cannot_plan)?;

    let mut report = json!({
        "inputs": Value::from_iter(model.inputs().map(port_json)),
        "outputs": Value::from_iter(model.outputs().map(port_json)),
    });
    if !is_json {
        let (workers, shapes) = (trial.workers(), report::shapes_text(&trial.inputs));
        output::line(format_args!("\nphases {}, workers {workers}, for {shapes}", phases.len()))?;
    }
    report::phases(&phases, is_json, &mut report)?;
    trial.finish(&phases, report)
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
