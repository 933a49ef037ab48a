//! Published networks beside ONNX Runtime, OpenVINO and rten, all on two threads.
//!
//! `nn_models FOLDER [CASE...] [--rounds=N] [--rten=PROGRAM]`. A case is chosen by the start of its name, such as
//! `resnet` or `minilm-1x16`. The book's page says how to fill the folder.

use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use phasetree::Runtime;
use phasetree_benches::peer::Peer;
use phasetree_benches::rounds::{Spread, interleave, quantile};
use phasetree_kernels::nn::{Array, Arrays, ElementType, Model, Port, Session};

/// Each case's name, model, and the shape of its inputs.
const CASES: [(&str, &str, &[usize]); 13] = [
    ("minilm-1x16", "minilm", &[1, 16]),
    ("minilm-1x128", "minilm", &[1, 128]),
    ("minilm-16x128", "minilm", &[16, 128]),
    ("distilbert-1x16", "distilbert-torchscript", &[1, 16]),
    ("vit-1", "vit-torchscript", &[1, 3, 224, 224]),
    ("resnet18-1", "resnet18-torchscript", &[1, 3, 224, 224]),
    ("resnet18-8", "resnet18-torchscript", &[8, 3, 224, 224]),
    ("resnet50-1", "resnet50-torchscript", &[1, 3, 224, 224]),
    ("resnet50-8", "resnet50-torchscript", &[8, 3, 224, 224]),
    ("conv-1", "conv", &[1, 1, 28, 28]),
    ("conv-16", "conv", &[16, 1, 28, 28]),
    ("conv-256", "conv", &[256, 1, 28, 28]),
    (BUSY, "minilm", &[1, 16]),
];
/// The case that runs beside a process which never sleeps. It takes means, since a median would hide the stalls.
const BUSY: &str = "busy-minilm-1x16";
/// The case that times loading, and measures the memory of a process that loads and runs.
const LOAD: &str = "load-minilm";
/// The least length of one contestant's turn in a round.
const TURN: Duration = Duration::from_millis(60);
const BUSY_TURN: Duration = Duration::from_millis(250);

struct Options {
    folder: PathBuf,
    cases: Vec<String>,
    rounds: usize,
    rten: Option<String>,
}

impl Options {
    fn includes(&self, case: &str) -> bool {
        self.cases.is_empty() || self.cases.iter().any(|start| case.starts_with(start))
    }
}

fn main() -> Result<()> {
    let mut arguments = env::args().skip(1);
    let folder =
        arguments.next().context("usage: nn_models FOLDER [CASE...] [--rounds=N] [--rten=PROGRAM]")?;
    let mut options = Options { folder: folder.into(), cases: Vec::new(), rounds: 15, rten: None };
    let runtime = Runtime::builder().threads(2).build()?;
    for argument in arguments {
        match argument.split_once('=') {
            Some(("--rounds", rounds)) => options.rounds = rounds.parse()?,
            Some(("--rten", program)) => options.rten = Some(program.into()),
            Some(("--peak", model)) => return print_peak(&runtime, model.as_ref()),
            _ => options.cases.push(argument),
        }
    }
    println!("Milliseconds a pass, and ratios with their quartiles over {} rounds.\n", options.rounds);
    println!(
        "| case | phasetree | ONNX Runtime | OpenVINO | rten | over the better of ONNX Runtime and OpenVINO | over rten |"
    );
    println!("|---|--:|--:|--:|--:|---|---|");
    for (case, model, shape) in CASES.into_iter().filter(|(case, ..)| options.includes(case)) {
        let times = compare(&options, &runtime, case, &options.folder.join(format!("{model}.onnx")), shape)?;
        let median = |contestant: usize| times.get(contestant).map(|times| quantile(times, 0.5) / 1e3);
        let better = if median(1) < median(2) { 1 } else { 2 };
        let medians = [0, 1, 2, 3]
            .map(|contestant| median(contestant).map(|time| format!("{time:.3}")).unwrap_or_default());
        let ratio =
            |peer: usize| times.get(peer).map(|theirs| Spread::of_ratio(&times[0], theirs).to_string());
        println!(
            "| {case} | {} | {} |",
            medians.join(" | "),
            [better, 3].map(|peer| ratio(peer).unwrap_or_default()).join(" | ")
        );
    }
    if options.includes(LOAD) { compare_loading(&options, &runtime) } else { Ok(()) }
}

fn example(model: &Model, shape: &[usize]) -> Result<Arrays> {
    let indices = || 0..shape.iter().product::<usize>();
    let array = |port: &Port| match (port.element_type(), port.name()) {
        (Some(ElementType::Float32), _) => {
            Array::from_floats(shape, indices().map(|i| (i * 7919 % 509) as f32 / 128.0 - 2.0).collect())
        }
        (_, "input_ids") => {
            Array::from_integers(shape, indices().map(|i| (1000 + i * 7919 % 20_000) as i64).collect())
        }
        (_, name) => Array::from_integers(shape, indices().map(|_| name.contains("mask").into()).collect()),
    };
    model.inputs().map(|port| Ok((port.name(), array(port)?))).collect()
}

fn python_peer(engine: &str, model: &Path) -> Result<Peer> {
    Peer::start(Peer::python(include_str!("../../peers/engines.py")).arg(engine).arg(model))
}

/// The microseconds of each round, for phasetree and then each peer.
fn compare(
    options: &Options,
    runtime: &Runtime,
    case: &str,
    path: &Path,
    shape: &[usize],
) -> Result<Vec<Vec<f64>>> {
    let model = Model::load(path)?;
    let (inputs, mut session) = (example(&model, shape)?, Session::new(runtime, &model));
    let ours = session
        .run(&inputs)?
        .iter()
        .find_map(|(_, array)| array.floats())
        .context("no floats came out")?
        .to_vec();
    let mut peers = vec![python_peer("onnxruntime", path)?, python_peer("openvino", path)?];
    if let Some(program) = &options.rten {
        peers.push(Peer::start(Command::new(program).arg(path).env("RTEN_NUM_THREADS", "2"))?);
    }
    peers.iter_mut().try_for_each(|peer| prepare(peer, &inputs, &ours))?;

    let busy = (case == BUSY).then(BusyProcess::start).transpose()?;
    let (statistic, turn) = if busy.is_some() { ("mean", BUSY_TURN) } else { ("median", TURN) };
    let times = interleave(options.rounds, 1 + peers.len(), |contestant| {
        if let Some(peer) = contestant.checked_sub(1) {
            return peers[peer].ask(&format!("{statistic} {}", turn.as_secs_f64()));
        }
        let (mut micros, end) = (Vec::new(), Instant::now() + turn);
        while micros.is_empty() || Instant::now() < end {
            let start = Instant::now();
            session.run(&inputs)?;
            micros.push(start.elapsed().as_secs_f64() * 1e6);
        }
        Ok(if busy.is_some() {
            micros.iter().sum::<f64>() / micros.len() as f64
        } else {
            quantile(&micros, 0.5)
        })
    });
    times.into_iter().map(|times| times.into_iter().collect()).collect()
}

/// Gives `peer` the inputs, and checks that its first output is `ours` to 1e-4 of the largest value.
fn prepare(peer: &mut Peer, inputs: &Arrays, ours: &[f32]) -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    for (name, array) in inputs.iter() {
        let floats = array.floats().unwrap_or_default().iter().flat_map(|value| value.to_ne_bytes());
        let integers = array.integers().unwrap_or_default().iter().flat_map(|value| value.to_ne_bytes());
        fs::write(&file, Vec::from_iter(floats.chain(integers)))?;
        let shape = Vec::from_iter(array.shape().iter().map(usize::to_string)).join(",");
        peer.ask(&format!("input {name} {} {shape} {}", array.element_type(), file.path().display()))?;
    }
    peer.ask(&format!("output {}", file.path().display()))?;
    let theirs = Vec::from_iter(fs::read(&file)?.as_chunks().0.iter().map(|&word| f32::from_ne_bytes(word)));
    let tolerance = 1e-4 * theirs.iter().fold(0.0, |largest, value| value.abs().max(largest));
    let agrees =
        theirs.len() == ours.len() && theirs.iter().zip(ours).all(|(a, b)| (a - b).abs() <= tolerance);
    ensure!(agrees, "the output disagrees with that of {}", peer.greeting);
    Ok(())
}

struct BusyProcess(Child);

impl BusyProcess {
    fn start() -> Result<Self> {
        Ok(Self(Command::new("sh").args(["-c", "while :; do :; done"]).spawn()?))
    }
}

impl Drop for BusyProcess {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// phasetree's time includes planning for 1 x 16 tokens.
fn compare_loading(options: &Options, runtime: &Runtime) -> Result<()> {
    let path = options.folder.join("minilm.onnx");
    let mut peer = python_peer("onnxruntime", &path)?;
    let load = || -> Result<f64> {
        let start = Instant::now();
        let model = Model::load(&path)?;
        Session::new(runtime, &model).phases(&example(&model, &[1, 16])?)?;
        Ok(start.elapsed().as_secs_f64() * 1e6)
    };
    let times =
        interleave(options.rounds, 2, |contestant| if contestant == 0 { load() } else { peer.ask("load") });
    let times: Vec<Vec<f64>> =
        times.into_iter().map(|times| times.into_iter().collect()).collect::<Result<_>>()?;
    let [ours, theirs] = [0, 1].map(|contestant| quantile(&times[contestant], 0.5) / 1e3);
    println!(
        "\nMiniLM loads in {ours:.0} ms, and in {} in {theirs:.0}: {}.",
        peer.greeting,
        Spread::of_ratio(&times[0], &times[1])
    );
    let measured = Command::new(env::current_exe()?)
        .arg(&options.folder)
        .arg(format!("--peak={}", path.display()))
        .status()?;
    ensure!(measured.success(), "the process that measures memory failed");
    Ok(())
}

fn print_peak(runtime: &Runtime, path: &Path) -> Result<()> {
    let model = Model::load(path)?;
    let (mut session, file) = (Session::new(runtime, &model), path.metadata()?.len() as f64);
    for shape in [[1, 128], [16, 128]] {
        session.run(&example(&model, &shape)?)?;
        let status = fs::read_to_string("/proc/self/status")?;
        let kibibytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        let peak = kibibytes.context("the system reports no peak")?.parse::<f64>()? * 1024.0;
        println!(
            "A process that runs it on {shape:?} peaks at {:.0} MB, {:.2} times the file.",
            peak / 1e6,
            peak / file
        );
    }
    Ok(())
}
