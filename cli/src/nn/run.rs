//! `phasetree nn run`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use phasetree_kernels::nn::{Arrays, Model, Port, Session};
use serde_json::json;

use super::{inputs, report};
use crate::file::OutputFile;
use crate::observe::Observe;
use crate::options::Shared;
use crate::{endings, interrupt, output, paths};

#[derive(Debug, clap::Args)]
pub struct RunArguments {
    /// An ONNX model, or a safetensors MLP with ReLU between its layers
    model: PathBuf,

    /// The inputs, named as in the model. One input may be a .npy file
    #[arg(long, value_name = "IN.npz")]
    input: PathBuf,

    /// Where to write the outputs, named as in the model. One output may go to a .npy file
    #[arg(long, value_name = "OUT.npz", value_parser = endings::data("npy npz"))]
    output: PathBuf,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

pub fn run(arguments: &RunArguments) -> Result<()> {
    let model = Model::load(&arguments.model)?;
    let (inputs, are_named) = inputs::read(&arguments.input, &model)?;
    let writes_archive = writes_archive(arguments, &model, are_named)?;
    let written = arguments.observe.trace.iter().chain([&arguments.output]);
    paths::keep_apart(model.files().iter().chain([&arguments.input]), written, arguments.shared.json)?;
    let mut file = OutputFile::create(&arguments.output)?;
    let observer = arguments.observe.start(&arguments.shared)?;
    let (mut session, is_timing) =
        (Session::new(observer.runtime(), &model), observer.runtime().statistics().is_some());
    if is_timing {
        session.start_timing();
    }

    let start = Instant::now();
    let outputs = session.run(&inputs).with_context(|| {
        format!("cannot run {} on {}", arguments.model.display(), arguments.input.display())
    })?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(!interrupt::happened(), "interrupted; nothing was written");
    match outputs.iter().next() {
        Some((_, only)) if !writes_archive => file.write_all(&only.to_npy())?,
        _ => file.write_all(&outputs.to_npz()?)?,
    }
    file.commit()?;
    warn_if_not_finite(outputs);

    let first_shape = |arrays: &Arrays| json!(arrays.iter().next().map(|(_, array)| array.shape()));
    let mut report = json!({
        "input_shape": first_shape(&inputs),
        "output_shape": first_shape(outputs),
        "input_shapes": report::shapes_json(&inputs),
        "output_shapes": report::shapes_json(outputs),
        "workers": observer.runtime().workers(),
        "loop_seconds": seconds,
    });
    if !arguments.shared.json {
        let ([from, to], path) = ([&inputs, outputs].map(report::shapes_text), arguments.output.display());
        output::note(format_args!("{from} -> {to} in {:.3} ms, written to {path}", seconds * 1e3));
    }
    let phases = session.phases(&inputs)?;
    report["phases"] = phases.len().into();
    if is_timing {
        report::phases(&phases, arguments.shared.json, &mut report)?;
    }
    observer.finish(&mut report)?;
    if arguments.shared.json { output::json(&report) } else { Ok(()) }
}

/// The output's ending decides. Without one, a single output comes as the input did.
fn writes_archive(arguments: &RunArguments, model: &Model, inputs_are_named: bool) -> Result<bool> {
    let names = Vec::from_iter(model.outputs().map(Port::name));
    if endings::has(&arguments.output, "npy") {
        ensure!(
            names.len() == 1,
            "a .npy file holds one array, and the model gives {names:?}; end the name in .npz"
        );
        return Ok(false);
    }
    Ok(endings::has(&arguments.output, "npz") || inputs_are_named || names.len() > 1)
}

fn warn_if_not_finite(outputs: &Arrays) {
    let values = || outputs.iter().filter_map(|(_, array)| array.floats()).flatten();
    let not_finite = values().filter(|value| !value.is_finite()).count();
    if not_finite > 0 {
        output::warning(format_args!("{not_finite} of the {} results are NaN or infinite", values().count()));
    }
}
