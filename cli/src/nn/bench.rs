//! `phasetree nn bench`.

use std::hint::black_box;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Network, Runner};
use serde_json::json;

use crate::observe::Observe;
use crate::options::Shared;
use crate::{interrupt, output, paths};

const WARM_UP: Duration = Duration::from_millis(100);
const TIMED: Duration = Duration::from_secs(1);
/// The most values in an input: 4 GiB.
const MOST_VALUES: usize = 1 << 30;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An ONNX chain of layers, or a safetensors MLP with ReLU between its layers
    model: PathBuf,

    /// Samples in a forward pass
    #[arg(long, value_name = "N", default_value = "1")]
    batch: NonZeroUsize,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (network, batch) = (Network::load(&arguments.model)?, arguments.batch.get());
    paths::keep_apart(network.files(), &arguments.observe.trace, arguments.shared.json)?;
    let sample = network.input_shape();
    let len = (batch.checked_mul(sample.iter().product()).filter(|&len| len <= MOST_VALUES)).with_context(
        || format!("{batch} samples of shape {sample:?} take over 4 GiB; use a smaller --batch"),
    )?;
    let input: Vec<f32> = (0..len).map(|index| (index % 251) as f32 / 251.0).collect();
    let observer = arguments.observe.start(&arguments.shared)?;
    let mut runner = Runner::new(observer.runtime(), &network)?;

    // Ctrl-C ends the timing early, with what has been measured.
    interrupt::flag();
    let mut time = |span: Duration, least: usize| -> Result<Vec<f64>> {
        let (mut micros, end) = (Vec::new(), Instant::now() + span);
        loop {
            let start = Instant::now();
            black_box(runner.forward(black_box(&input))?);
            micros.push(start.elapsed().as_secs_f64() * 1e6);
            if (micros.len() >= least && start >= end) || interrupt::happened() {
                return Ok(micros);
            }
        }
    };
    time(WARM_UP, 1)?;
    let mut micros = time(TIMED, 5)?;
    micros.sort_by(f64::total_cmp);
    let [low, median, high] = [1, 2, 3].map(|quarters| micros[micros.len() * quarters / 4]);

    let (passes, phases, workers) = (micros.len(), network.phases(), observer.runtime().workers());
    let (rate, path) = (batch as f64 / median * 1e6, VectorPath::best());
    let mut report = json!({
        "median_micros": median,
        "quartile_micros": [low, high],
        "batch": batch,
        "passes": passes,
        "phases": phases,
        "workers": workers,
        "vectors": path.name(),
    });
    if !arguments.shared.json {
        output::line(format_args!("batch {batch}, phases {phases}, workers {workers}, {path}"))?;
        output::line(format_args!(
            "median {median:.2} us a pass (quartiles {low:.2} and {high:.2}, {passes} passes), {rate:.0} samples/s"
        ))?;
    }
    observer.finish(&mut report)?;
    if arguments.shared.json { output::json(&report) } else { Ok(()) }
}
