//! `phasetree nn run`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use phasetree_kernels::nn::{Network, Tensor};
use serde_json::json;

use crate::file::OutputFile;
use crate::observe::Observe;
use crate::options::Shared;
use crate::{endings, interrupt, output, paths};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An ONNX chain of layers, or a safetensors MLP with ReLU between its layers
    model: PathBuf,

    /// The samples, with the batch as first axis, or one sample without that axis
    #[arg(long, value_name = "X.npy")]
    input: PathBuf,

    /// Where to write the results, as float32
    #[arg(long, value_name = "Y.npy", value_parser = endings::data("npy"))]
    output: PathBuf,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (network, input) = (Network::load(&arguments.model)?, Tensor::load(&arguments.input)?);
    let outputs = arguments.observe.trace.iter().chain([&arguments.output]);
    paths::keep_apart(network.files().iter().chain([&arguments.input]), outputs, arguments.shared.json)?;
    let mut file = OutputFile::create(&arguments.output)?;
    let observer = arguments.observe.start(&arguments.shared)?;

    let start = Instant::now();
    let result = (network.run(observer.runtime(), &input)).with_context(|| {
        format!("cannot run {} on {}", arguments.model.display(), arguments.input.display())
    })?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(!interrupt::happened(), "interrupted; nothing was written");
    file.write_all(&result.to_npy())?;
    file.commit()?;

    let not_finite = result.values().iter().filter(|value| !value.is_finite()).count();
    if not_finite > 0 {
        output::warning(format_args!(
            "{not_finite} of the {} results are NaN or infinite",
            result.values().len()
        ));
    }
    let mut report = json!({
        "input_shape": input.shape(),
        "output_shape": result.shape(),
        "phases": network.phases(),
        "workers": observer.runtime().workers(),
        "loop_seconds": seconds,
    });
    if !arguments.shared.json {
        let (from, to, path) = (input.shape(), result.shape(), arguments.output.display());
        output::note(format_args!("{from:?} -> {to:?} in {:.3} ms, written to {path}", seconds * 1e3));
    }
    observer.finish(&mut report)?;
    if arguments.shared.json { output::json(&report) } else { Ok(()) }
}
