//! `phasetree nn bench`.

use anyhow::{Context, Result};
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Arrays, Model};
use serde_json::json;

use super::report;
use super::trial::{Trial, TrialArguments};
use crate::output;

pub fn run(arguments: &TrialArguments) -> Result<()> {
    let (model, is_json) = (arguments.load()?, arguments.shared.json);
    let mut trial = Trial::start(arguments, &model)?;
    let micros = trial
        .measure(trial.has_statistics())
        .with_context(|| format!("cannot run {}", arguments.model.display()))?;
    let [low, median, high] = [1, 2, 3].map(|quarters| micros[micros.len() * quarters / 4]);

    let (batch, phases) = (batch(&model, &trial.inputs), trial.phases()?);
    let (passes, workers, path) = (micros.len(), trial.workers(), VectorPath::best());
    let mut report = json!({
        "median_micros": median,
        "quartile_micros": [low, high],
        "batch": batch,
        "passes": passes,
        "vectors": path.name(),
    });
    if !is_json {
        if model.as_network().is_none() {
            output::line(format_args!("inputs {}", report::shapes_text(&trial.inputs)))?;
        }
        let rate = batch as f64 / median * 1e6;
        output::line(format_args!("batch {batch}, phases {}, workers {workers}, {path}", phases.len()))?;
        output::line(format_args!(
            "median {median:.2} us a pass (quartiles {low:.2} and {high:.2}, {passes} passes), {rate:.0} samples/s"
        ))?;
    }
    if trial.has_statistics() {
        report::phases(&phases, is_json, &mut report)?;
    }
    trial.finish(&phases, report)
}

/// The first axis of the first input, unless that is a chain's sample alone.
fn batch(model: &Model, inputs: &Arrays) -> usize {
    let shape =
        model.inputs().next().and_then(|port| inputs.get(port.name())).map_or(&[][..], |array| array.shape());
    let is_one_sample = model.as_network().is_some_and(|network| network.input_shape() == shape);
    shape.first().copied().filter(|_| !is_one_sample).unwrap_or(1)
}
