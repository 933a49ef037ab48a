//! `phasetree nn bench`.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Arrays, Model, Session};
use serde_json::json;

use super::inputs::Example;
use super::report;
use crate::observe::Observe;
use crate::options::Shared;
use crate::{interrupt, output, paths};

const WARM_UP: Duration = Duration::from_millis(100);
const TIMED: Duration = Duration::from_secs(1);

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
    let model = Model::load(&arguments.model)?;
    let read = model.files().iter().chain(&arguments.example.input);
    paths::keep_apart(read, &arguments.observe.trace, arguments.shared.json)?;
    let inputs = arguments.example.arrays(&model)?;
    let observer = arguments.observe.start(&arguments.shared)?;
    let (mut session, is_timing) =
        (Session::new(observer.runtime(), &model), observer.runtime().statistics().is_some());
    let micros = measure(&mut session, &inputs, is_timing)
        .with_context(|| format!("cannot run {}", arguments.model.display()))?;
    let [low, median, high] = [1, 2, 3].map(|quarters| micros[micros.len() * quarters / 4]);

    let (batch, phases) = (batch(&model, &inputs), session.phases(&inputs)?);
    let (passes, workers, path) = (micros.len(), observer.runtime().workers(), VectorPath::best());
    let mut report = json!({
        "median_micros": median,
        "quartile_micros": [low, high],
        "batch": batch,
        "input_shapes": report::shapes_json(&inputs),
        "passes": passes,
        "phases": phases.len(),
        "workers": workers,
        "vectors": path.name(),
    });
    if !arguments.shared.json {
        if model.as_network().is_none() {
            output::line(format_args!("inputs {}", report::shapes_text(&inputs)))?;
        }
        let rate = batch as f64 / median * 1e6;
        output::line(format_args!("batch {batch}, phases {}, workers {workers}, {path}", phases.len()))?;
        output::line(format_args!(
            "median {median:.2} us a pass (quartiles {low:.2} and {high:.2}, {passes} passes), {rate:.0} samples/s"
        ))?;
    }
    if is_timing {
        report::phases(&phases, arguments.shared.json, &mut report)?;
    }
    observer.finish(&mut report)?;
    if arguments.shared.json { output::json(&report) } else { Ok(()) }
}

/// The sorted microseconds of a second's warm passes. Ctrl-C ends them early, with what has been measured.
pub fn measure(session: &mut Session, inputs: &Arrays, times_phases: bool) -> Result<Vec<f64>> {
    interrupt::flag();
    let time = |session: &mut Session, span: Duration, least: usize| -> Result<Vec<f64>> {
        let (mut micros, end) = (Vec::new(), Instant::now() + span);
        loop {
            let start = Instant::now();
            black_box(session.run(black_box(inputs))?);
            micros.push(start.elapsed().as_secs_f64() * 1e6);
            if (micros.len() >= least && start >= end) || interrupt::happened() {
                return Ok(micros);
            }
        }
    };
    time(session, WARM_UP, 1)?;
    if times_phases {
        session.start_timing();
    }
    let mut micros = time(session, TIMED, 5)?;
    micros.sort_by(f64::total_cmp);
    Ok(micros)
}

/// The first axis of the first input, unless that is a chain's sample alone.
fn batch(model: &Model, inputs: &Arrays) -> usize {
    let shape =
        model.inputs().next().and_then(|port| inputs.get(port.name())).map_or(&[][..], |array| array.shape());
    let is_one_sample = model.as_network().is_some_and(|network| network.input_shape() == shape);
    shape.first().copied().filter(|_| !is_one_sample).unwrap_or(1)
}
