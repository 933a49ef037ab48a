//! `phasetree nn train`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use clap::builder::RangedU64ValueParser;
use phasetree::Runtime;
use phasetree_kernels::nn::{Dataset, Recipe, Tensor, Trainer};
use serde_json::json;

use crate::file::OutputFile;
use crate::observe::Observe;
use crate::options::Shared;
use crate::plot::LinePlot;
use crate::values::{at_least_one, positive};
use crate::{endings, interrupt, output, paths};

/// The most points in the plot. Each is the mean of a run of steps.
const POINTS: usize = 200;

#[derive(Debug, clap::Args)]
pub struct TrainArguments {
    /// A folder with train-images-idx3-ubyte, train-labels-idx1-ubyte and the same for t10k, each perhaps .gz
    dir: PathBuf,

    /// Where to write the weights, which `nn run` loads
    #[arg(long, value_name = "FILE", default_value = "trained.safetensors", value_parser = endings::data("safetensors"))]
    output: PathBuf,

    /// Where to plot the loss [default: beside the weights, ending in .loss.svg]
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"))]
    plot: Option<PathBuf>,

    /// Widths of the hidden layers, or none
    #[arg(long, value_name = "N,..", default_value = "256,128", value_parser = widths)]
    hidden: Box<[usize]>,

    /// Passes over the training set
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = count())]
    epochs: usize,

    /// Samples in a step
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = count())]
    batch: usize,

    /// Adam's learning rate at the first step; it falls to zero over the run
    #[arg(long, value_name = "X", default_value_t = 0.002, value_parser = positive)]
    learning_rate: f64,

    /// Seed of the first weights and of the samples' order
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

fn count() -> RangedU64ValueParser<usize> {
    (1..=u64::from(u32::MAX)).into()
}

fn widths(text: &str) -> Result<Box<[usize]>, String> {
    if text == "none" { Ok([].into()) } else { text.split(',').map(at_least_one).collect() }
}

/// What a run has found so far.
#[derive(Default)]
struct History {
    /// The loss of each step.
    losses: Vec<f64>,
    /// The mean training loss and the test accuracy of each whole epoch.
    epochs: Vec<(f64, f64)>,
    /// The time in the steps alone.
    seconds: f64,
}

pub fn run(arguments: &TrainArguments) -> Result<()> {
    let (train, test) = Dataset::load(&arguments.dir)?;
    let beside =
        paths::has_neighbours(&arguments.output).then(|| arguments.output.with_extension("loss.svg"));
    let plot_path = arguments.plot.clone().or(beside);
    let in_folder = arguments.dir.read_dir().into_iter().flatten().flatten();
    let sets = in_folder.filter(|entry| entry.file_name().to_string_lossy().contains("ubyte"));
    let sets: Vec<PathBuf> = sets.map(|entry| entry.path()).collect();
    let outputs = arguments.observe.trace.iter().chain([&arguments.output]).chain(&plot_path);
    paths::keep_apart(&sets, outputs, arguments.shared.json)?;
    let (mut model_file, plot_file) =
        (OutputFile::create(&arguments.output)?, plot_path.as_ref().map(OutputFile::create).transpose()?);
    let observer = arguments.observe.start(&arguments.shared)?;
    let recipe = (Recipe::new()
        .with_hidden(arguments.hidden.clone())
        .with_epochs(arguments.epochs)
        .with_batch(arguments.batch))
    .with_learning_rate(arguments.learning_rate)
    .with_seed(arguments.seed);
    let mut trainer = Trainer::new(observer.runtime(), &train, &recipe)?;

    let history = train_epochs(arguments, &mut trainer, &test, observer.runtime())?;
    let finished = history.epochs.len() == arguments.epochs;
    if finished {
        // No loss has been computed from the last step's weights.
        let bright = Tensor::new([train.features()], vec![1.0; train.features()])?;
        let logits = trainer.network()?.run(observer.runtime(), &bright)?;
        ensure!(
            logits.values().iter().all(|logit| logit.is_finite()),
            "the weights overflowed in the last step; use a smaller --learning-rate"
        );
        model_file.write_all(&trainer.to_safetensors())?;
        model_file.commit()?;
        if let Some(file) = plot_file {
            loss_plot(&history.losses, trainer.steps_per_epoch()).write(file)?;
        }
        if !arguments.shared.json {
            let plot = plot_path.as_ref().map(|path| format!(" and {}", path.display()));
            output::line(format_args!("wrote {}{}", arguments.output.display(), plot.unwrap_or_default()))?;
        }
    } else {
        output::note(format_args!("interrupted after {} steps; no model was written", history.losses.len()));
    }

    let last = history.epochs.last();
    let mut report = json!({
        "epochs": history.epochs.len(),
        "steps": history.losses.len(),
        "loss": last.map(|last| last.0),
        "test_accuracy": last.map(|last| last.1),
        "loop_seconds": history.seconds,
        "workers": observer.runtime().workers(),
        "model": finished.then(|| arguments.output.to_string_lossy()),
        "plot": plot_path.as_ref().filter(|_| finished).map(|path| path.to_string_lossy()),
    });
    observer.finish(&mut report)?;
    if arguments.shared.json { output::json(&report) } else { Ok(()) }
}

/// Trains until the last epoch or Ctrl-C, with a line for each epoch.
fn train_epochs(
    arguments: &TrainArguments,
    trainer: &mut Trainer<'_>,
    test: &Dataset,
    runtime: &Runtime,
) -> Result<History> {
    let (steps, epochs) = (trainer.steps_per_epoch(), arguments.epochs);
    let bar = output::progress((steps as u64).saturating_mul(epochs as u64), "steps");
    let mut history = History::default();
    while !interrupt::happened() {
        let start = Instant::now();
        let Some(loss) = trainer.advance() else { break };
        history.seconds += start.elapsed().as_secs_f64();
        history.losses.push(loss);
        if !loss.is_finite() {
            bail!("the loss became {loss} at step {}; use a smaller --learning-rate", history.losses.len());
        }
        bar.inc(1);
        if history.losses.len().is_multiple_of(steps) {
            let loss = mean(&history.losses[history.losses.len() - steps..]);
            let accuracy = test.accuracy(&trainer.network()?, runtime)?;
            history.epochs.push((loss, accuracy));
            let (epoch, percent, seconds) = (history.epochs.len(), 100.0 * accuracy, history.seconds);
            let line = format!(
                "epoch {epoch}/{epochs}: loss {loss:.4}, test accuracy {percent:.2}%, {seconds:.1} s"
            );
            if arguments.shared.json {
                bar.suspend(|| output::note(line));
            } else {
                bar.suspend(|| output::line(line))?;
            }
        }
    }
    Ok(history)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn loss_plot(losses: &[f64], steps_per_epoch: usize) -> LinePlot<'static> {
    let run = losses.len().div_ceil(POINTS);
    let point = |(index, losses): (usize, &[f64])| {
        ((index * run + losses.len()) as f64 / steps_per_epoch as f64, mean(losses))
    };
    let points = losses.chunks(run).enumerate().map(point).collect();
    LinePlot {
        title: "Training loss",
        x_label: "epoch",
        y_label: "cross-entropy",
        curves: vec![("loss", points)],
    }
}
