//! Forward passes beside ONNX Runtime, and beside the same kernels on rayon.
//!
//! `nn [MODEL...] [BATCH...] [VECTOR_PATH] [--rounds=N]`, where a model is `mlp`, `deep` or `conv`.

mod on_rayon;
mod onnx_runtime;

use std::ops::Range;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use on_rayon::OnRayon;
use onnx_runtime::OnnxRuntime;
use phasetree::Runtime;
use phasetree_benches::distance::{self, FEWEST_SAMPLES};
use phasetree_benches::rounds::{Spread, interleave, quantile};
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Network, Runner, Tensor};

const MODELS: [&str; 3] = ["mlp", "deep", "conv"];
const BATCHES: [usize; 3] = [1, 16, 256];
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
        options.batches = BATCHES.to_vec();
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

/// The microseconds a pass of each contestant, by round.
struct Times {
    one: Vec<f64>,
    two: Vec<f64>,
    rayon: Vec<f64>,
    peer: [Vec<f64>; 2],
    /// Two threads that each run whole passes of their own. No way of sharing a pass has more hardware.
    apart: Vec<f64>,
    /// How far apart the cores were during the turn of two workers, in nanoseconds.
    crossings: Vec<Option<f64>>,
    /// The peer's call of a model that does nothing.
    empty_call: f64,
}

struct Contestants {
    rayon: rayon::ThreadPool,
    alone: [Runtime; 2],
    pair: Runtime,
}

impl Contestants {
    fn measure(&self, options: &Options, peer: &mut OnnxRuntime, batch: usize) -> Result<Times> {
        let empty_call = peer.prepare(batch)?;
        let network = Network::load(peer.file("model.onnx"))?;
        let (input, expected) = (Tensor::load(peer.file("x.npy"))?, Tensor::load(peer.file("y.npy"))?);
        let (input, expected) = (input.values(), expected.values());
        let runner =
            |runtime| Runner::new(runtime, &network).map(|runner| runner.with_vector_path(options.path));
        let (mut two, mut on_rayon) = (runner(&self.pair)?, runner(&self.alone[0])?);
        let alone = [Mutex::new(runner(&self.alone[0])?), Mutex::new(runner(&self.alone[1])?)];

        let output = two.forward(input)?.to_vec();
        let agrees = output.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-4 * b.abs().max(1.0));
        ensure!(agrees && output.len() == expected.len(), "the output disagrees with ONNX Runtime's");
        ensure!(
            self.rayon.install(|| on_rayon.forward_with(&OnRayon, input))? == output,
            "rayon's tiles disagree"
        );

        let time = |runner: &mut Runner<'_>| median_micros(|| Ok(runner.forward(input).map(drop)?));
        let mut crossings = Vec::new();
        let mut times = interleave(options.rounds, 6, |contestant| match contestant {
            0 => time(&mut alone[0].lock().expect("no pass panics")),
            1 => {
                let (micros, crossing) = distance::noted(|| time(&mut two));
                crossings.push(crossing);
                micros
            }
            2 => (self.rayon)
                .install(|| median_micros(|| Ok(on_rayon.forward_with(&OnRayon, input).map(drop)?))),
            3 => peer.median_micros(1, TURN),
            4 => peer.median_micros(2, TURN),
            _ => {
                // Passes over wall time, because a median would hide two threads taking turns on one core.
                let start = Instant::now();
                let passes = self.pair.team(|worker| {
                    let (mut runner, mut passes) = (alone[worker.index()].lock().expect("no pass panics"), 0);
                    while passes < 7 || start.elapsed() < TURN {
                        runner.forward(input)?;
                        passes += 1;
                    }
                    Ok(passes)
                })?;
                Ok(start.elapsed().as_secs_f64() * 1e6 / f64::from(passes.into_iter().sum::<Result<u32>>()?))
            }
        })
        .into_iter();
        let mut next = || times.next().into_iter().flatten().collect::<Result<Vec<f64>>>();
        Ok(Times {
            one: next()?,
            two: next()?,
            rayon: next()?,
            peer: [next()?, next()?],
            apart: next()?,
            crossings,
            empty_call,
        })
    }
}

const HEADING: &str = "\
Times are medians in microseconds; ratios have their quartiles. \"Net\" takes an empty call off ORT's time.
\"Cores\" is what two independent threads achieve over one: well under 2, the machine lacks a second core.

| model | batch | 1 worker | 2 workers | rayon 2 | ORT 1 | ORT 2 | 2 workers / best ORT | net | 1 / 2 workers | cores | 2 workers / rayon |
|---|--:|--:|--:|--:|--:|--:|---|--:|---|--:|---|";

fn main() -> Result<()> {
    let options = options()?;
    let runtime = |threads| Runtime::builder().threads(threads).build();
    let rayon = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    let contestants = Contestants { rayon, alone: [runtime(1)?, runtime(1)?], pair: runtime(2)? };
    for (index, model) in options.models.iter().enumerate() {
        let mut peer = OnnxRuntime::start(model)?;
        if index == 0 {
            let Options { path, rounds, .. } = options;
            println!(
                "phasetree on {path}, ONNX Runtime (ORT) {}, {rounds} rounds.\n{HEADING}",
                peer.version()
            );
        }
        for &batch in &options.batches {
            let times = contestants.measure(&options, &mut peer, batch)?;
            let row = |label: &str, times: &Times| {
                let cells = times.cells();
                println!("| {model} | {batch}{label} | {} |", cells.join(" | "));
            };
            row("", &times);
            let crossings: Vec<f64> = times.crossings.iter().flatten().copied().collect();
            for (band, label) in distance::bands(&crossings) {
                let part = times.within(&band);
                if part.two.len() >= FEWEST_SAMPLES {
                    row(&format!(", {label}, {} rounds", part.two.len()), &part);
                }
            }
        }
    }
    Ok(())
}

impl Times {
    /// The rounds in which the distance between the cores was in `band`.
    fn within(&self, band: &Range<f64>) -> Self {
        let belongs = |crossing: &Option<f64>| crossing.is_some_and(|crossing| band.contains(&crossing));
        let keep = |times: &Vec<f64>| {
            let rounds = times.iter().zip(&self.crossings);
            rounds.filter(|(_, crossing)| belongs(crossing)).map(|(&time, _)| time).collect()
        };
        Self {
            one: keep(&self.one),
            two: keep(&self.two),
            rayon: keep(&self.rayon),
            peer: self.peer.each_ref().map(keep),
            apart: keep(&self.apart),
            crossings: self.crossings.iter().copied().filter(belongs).collect(),
            empty_call: self.empty_call,
        }
    }

    fn cells(&self) -> Vec<String> {
        let median = |times: &[f64]| quantile(times, 0.5);
        let Self { one, two, rayon, peer, apart, empty_call, .. } = self;
        let best_peer = &peer[usize::from(median(&peer[1]) < median(&peer[0]))];
        let net: Vec<f64> = best_peer.iter().map(|time| time - empty_call).collect();
        let (share, speedup) = (Spread::of_ratio(two, best_peer), Spread::of_ratio(one, two));

        let mut cells =
            [one, two, rayon, &peer[0], &peer[1]].map(|times| format!("{:.1}", median(times))).to_vec();
        cells.extend([
            share.to_string(),
            format!("{:.2}", Spread::of_ratio(two, &net).median),
            speedup.to_string(),
            format!("{:.2}", Spread::of_ratio(one, apart).median),
            Spread::of_ratio(two, rayon).to_string(),
        ]);
        cells
    }
}
