//! Forward passes beside ONNX Runtime, and beside the same kernels on rayon.
//!
//! `nn [MODEL...] [BATCH...] [VECTOR_PATH] [--rounds=N]`, where a model is `mlp`, `deep` or `conv`.

mod on_rayon;
mod onnx_runtime;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use on_rayon::OnRayon;
use onnx_runtime::OnnxRuntime;
use phasetree::Runtime;
use phasetree_benches::rounds::{Spread, interleave, quantile};
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Network, Runner, Tensor};

const MODELS: [&str; 3] = ["mlp", "deep", "conv"];
/// Each batch size, with the most that an MLP may take of ONNX Runtime's time.
const TARGETS: [(usize, f64); 3] = [(1, 0.6), (16, 0.8), (256, 1.0)];
/// The least that a second worker must give an MLP at batch 1.
const SPEEDUP_TARGET: f64 = 1.6;
/// One contestant's turn in a round.
const TURN: Duration = Duration::from_millis(12);

struct Options {
    models: Vec<String>,
    batches: Vec<usize>,
    path: VectorPath,
    rounds: usize,
}

fn options() -> Result<Options> {
    let mut options =
        Options { models: Vec::new(), batches: Vec::new(), path: VectorPath::best(), rounds: 21 };
    for argument in std::env::args().skip(1) {
        if MODELS.contains(&&*argument) {
            options.models.push(argument);
        } else if let Ok(batch @ 1..) = argument.parse() {
            options.batches.push(batch);
        } else if let Some(Ok(rounds @ 1..)) = argument.strip_prefix("--rounds=").map(str::parse) {
            options.rounds = rounds;
        } else {
            options.path =
                argument.parse().context("usage: nn [mlp|deep|conv]... [BATCH]... [PATH] [--rounds=N]")?;
        }
    }
    if options.models.is_empty() {
        options.models = MODELS.map(String::from).to_vec();
    }
    if options.batches.is_empty() {
        options.batches = TARGETS.map(|(batch, _)| batch).to_vec();
    }
    Ok(options)
}

/// The median of a turn's passes, of which there are at least 7, as in the Python peer.
fn median_micros(mut pass: impl FnMut() -> Result<()>) -> Result<f64> {
    let (mut samples, end) = (Vec::new(), Instant::now() + TURN);
    while samples.len() < 7 || Instant::now() < end {
        let start = Instant::now();
        pass()?;
        samples.push(start.elapsed().as_secs_f64() * 1e6);
    }
    Ok(quantile(&samples, 0.5))
}

fn main() -> Result<()> {
    let options = options()?;
    // The peers start first, so that they cannot inherit a pinned thread's affinity.
    let peers: Vec<OnnxRuntime> =
        options.models.iter().map(|model| OnnxRuntime::start(model)).collect::<Result<_>>()?;
    let rayon = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    let runtimes = [Runtime::builder().threads(1).build()?, Runtime::builder().threads(2).build()?];

    println!(
        "phasetree on {}, ONNX Runtime (ORT) {}, {} rounds.",
        options.path, peers[0].version, options.rounds
    );
    println!(
        "Times are medians in microseconds; ratios have their quartiles. \"Net\" takes an empty call off ORT's time.\n"
    );
    println!(
        "| model | batch | 1 worker | 2 workers | rayon 2 | ORT 1 | ORT 2 | 2 workers / best ORT | net | 1 / 2 workers | 2 workers / rayon |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|---|---|---|---|");
    for (model, mut peer) in options.models.iter().zip(peers) {
        let network = Network::load(peer.file("model.onnx"))?;
        for &batch in &options.batches {
            let empty_call = peer.prepare(batch)?;
            let (input, expected) = (Tensor::load(peer.file("x.npy"))?, Tensor::load(peer.file("y.npy"))?);
            let runner =
                |runtime| Runner::new(&network, runtime).map(|runner| runner.vector_path(options.path));
            let mut runners = [runner(&runtimes[0])?, runner(&runtimes[1])?, runner(&runtimes[0])?];

            let input = input.values();
            let output = runners[1].forward(input)?.to_vec();
            let agrees =
                output.iter().zip(expected.values()).all(|(a, b)| (a - b).abs() <= 1e-4 * b.abs().max(1.0));
            ensure!(agrees && output.len() == expected.values().len(), "{model} disagrees with ONNX Runtime");
            ensure!(
                rayon.install(|| runners[2].forward_with(&OnRayon, input))? == output,
                "rayon's tiles disagree"
            );

            let times = interleave(options.rounds, 5, |contestant| match contestant {
                0 | 1 => median_micros(|| Ok(runners[contestant].forward(input).map(drop)?)),
                2 => rayon
                    .install(|| median_micros(|| Ok(runners[2].forward_with(&OnRayon, input).map(drop)?))),
                _ => peer.median_micros(contestant - 2, TURN),
            });
            let times: Vec<Vec<f64>> = times.into_iter().map(Result::from_iter).collect::<Result<_>>()?;
            println!(
                "| {model} | {batch} | {} |",
                row(&times, empty_call, (model != "conv").then_some(batch)).join(" | ")
            );
        }
    }
    Ok(())
}

/// The cells for the five contestants' times. The targets of `batch` apply, if it is given and has any.
fn row(times: &[Vec<f64>], empty_call: f64, batch: Option<usize>) -> Vec<String> {
    let medians: Vec<f64> = times.iter().map(|times| quantile(times, 0.5)).collect();
    let best_peer = if medians[3] < medians[4] { &times[3] } else { &times[4] };
    let (share, speedup) = (Spread::of_ratio(&times[1], best_peer), Spread::of_ratio(&times[0], &times[1]));
    let verdict = |met: bool, target: f64| format!(", {} {target:.1}", if met { "meets" } else { "MISSES" });
    let most = TARGETS.iter().find(|(size, _)| Some(*size) == batch);
    let share_verdict = most.map(|&(_, most)| verdict(share.median <= most, most));
    let speedup_verdict =
        (batch == Some(1)).then(|| verdict(speedup.median >= SPEEDUP_TARGET, SPEEDUP_TARGET));

    let mut cells: Vec<String> = medians.iter().map(|median| format!("{median:.1}")).collect();
    cells.push(format!("{share}{}", share_verdict.unwrap_or_default()));
    let net: Vec<f64> = best_peer.iter().map(|time| time - empty_call).collect();
    cells.push(format!("{:.2}", Spread::of_ratio(&times[1], &net).median));
    cells.push(format!("{speedup}{}", speedup_verdict.unwrap_or_default()));
    cells.push(Spread::of_ratio(&times[1], &times[2]).to_string());
    cells
}
