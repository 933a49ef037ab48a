//! `phasetree tune`: measures this machine's best settings, or predicts another machine's.

use std::time::Duration;

use anyhow::Result;
use phasetree::Builder;
use phasetree::tune::{self, Finding, Tuner, Tuning, Verdict};
use serde_json::{Value, json};

use crate::machine::{self, Machine};
use crate::options::Shared;
use crate::{interrupt, output};

const EXAMPLES: &str = "\
Examples:
  phasetree tune                     measure, and save the result for every later runtime of this size
  phasetree tune --threads 16        the same for runtimes of 16 workers
  phasetree tune --xml server.xml    rank trees for another machine by the cost model

The result goes to PHASETREE_PROFILE, or to phasetree/profile.toml in your configuration folder.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct TuneArguments {
    /// Measure for at most this long [default: 25]
    #[arg(long, value_name = "S", value_parser = seconds, conflicts_with_all = ["other_machine", "predict"])]
    seconds: Option<Duration>,

    /// Also measure how much cache a stencil's wavefront should fill; needs memory of four times the L3 caches
    #[arg(long, conflicts_with_all = ["other_machine", "predict"])]
    cache: bool,

    /// Measure, but leave the profile as it is
    #[arg(long, conflicts_with = "force")]
    dry_run: bool,

    /// Rename a damaged or newer profile and start a new one
    #[arg(long, conflicts_with_all = ["other_machine", "predict"])]
    force: bool,

    /// Rank trees by the cost model, and measure nothing; implied for another machine
    #[arg(long)]
    predict: bool,

    #[command(flatten)]
    machine: Machine,

    #[command(flatten)]
    shared: Shared,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= 86_400.0);
    seconds.map(Duration::from_secs_f64).ok_or("expected a number of seconds above 0, up to a day")
}

pub fn run(args: &TuneArguments) -> Result<()> {
    let builder = args.machine.builder(&args.shared)?;
    if args.predict || args.machine.is_described() {
        return predict(&builder, args.shared.json);
    }
    let tuning = measure(builder, args)?;
    tuning.warnings().iter().for_each(output::warning);
    if args.shared.json { output::json(&report(&tuning)?) } else { print(&tuning) }
}

fn measure(builder: Builder, args: &TuneArguments) -> Result<Tuning> {
    let limit = args.seconds.unwrap_or(Tuner::DEFAULT_TIME_LIMIT);
    let bar = output::progress(limit.as_secs_f64().ceil() as u64, "s at most");
    let progress = |setting: &str, used: Duration| {
        if bar.message() != setting {
            // A log file gets a line for each setting, since it cannot show the bar.
            if bar.is_hidden() {
                output::note(format_args!("measuring {setting}"));
            }
            bar.set_message(setting.to_owned());
        }
        bar.set_position(used.as_secs());
    };
    let tuner = Tuner::new(builder)
        .measure_cache(args.cache)
        .time_limit(limit)
        .on_progress(progress)
        .cancelled_by(interrupt::flag());
    Ok(if args.dry_run { tuner.run()? } else { tuner.replace_unreadable(args.force).run_and_save()? })
}

/// The verdict as a JSON value and in words.
fn verdict(finding: &Finding) -> (&'static str, String) {
    match (finding.verdict(), finding.name()) {
        (Verdict::Improved, _) => ("improved", format!("beats the default, {}", finding.default_value())),
        (Verdict::NoDifference, "spin") => ("no_difference", "only one worker runs at a time".into()),
        (Verdict::NoDifference, "release") => {
            ("no_difference", "both styles do the same on this plan".into())
        }
        (Verdict::NoDifference, _) => ("no_difference", "all fan-outs give the same tree".into()),
        (Verdict::Fixed, _) => ("fixed", "set by an option or variable, so not tuned".into()),
        (Verdict::TooFewRounds, _) => ("too_few_rounds", "the default; too few rounds to tell".into()),
        _ => ("default_kept", "the default; nothing beats it by more than the noise".into()),
    }
}

fn print(tuning: &Tuning) -> Result<()> {
    output::line(format_args!("machine: {}\nworkers: {}\n", tuning.machine(), tuning.workers()))?;
    if tuning.workers() == 1 {
        output::line(format_args!("{:16} {:7} all fan-outs give the same tree", "fan-out", "any"))?;
    }
    for finding in tuning.findings() {
        output::line(format_args!("{:16} {:7} {}", finding.name(), finding.value(), verdict(finding).1))?;
        for trial in finding.trials() {
            let interval =
                trial.interval().map(|(low, high)| format!(" ({low:.2}-{high:.2} with 99% confidence)"));
            let (value, ratio, interval) = (trial.value(), trial.ratio(), interval.unwrap_or_default());
            output::line(format_args!("{:19}{value:7} {ratio:.2} x the default's cost{interval}", ""))?;
        }
    }
    match tuning.saved_in() {
        Some(path) => output::line(format_args!("\nsaved in {}", path.display())),
        None if tuning.was_cancelled() => output::line("\ninterrupted; not saved"),
        None => output::line("\nnot saved"),
    }
}

fn report(tuning: &Tuning) -> Result<Value> {
    let settings = tuning.findings().iter().map(|finding| {
        let trials = finding.trials().iter();
        let trials =
            trials.map(|t| json!({ "value": t.value(), "ratio": t.ratio(), "interval": t.interval() }));
        let fields = json!({
            "value": finding.value(),
            "default": finding.default_value(),
            "verdict": verdict(finding).0,
            "trials": Value::from_iter(trials),
        });
        (finding.name(), fields)
    });
    Ok(json!({
        "machine": machine::json(tuning.builder().preview()?.topology()),
        "machine_name": tuning.machine(),
        "workers": tuning.workers(),
        "settings": Value::from_iter(settings),
        "saved_in": tuning.saved_in().map(|path| path.to_string_lossy()),
        "interrupted": tuning.was_cancelled(),
    }))
}

fn predict(builder: &Builder, as_json: bool) -> Result<()> {
    let preview = builder.preview()?;
    preview.warnings().iter().for_each(output::warning);
    let (machine, workers) = (preview.topology(), preview.plan().workers());
    let predictions = tune::predict(builder)?;
    if as_json {
        let predictions = predictions.iter().map(|prediction| {
            json!({
                "shape": prediction.shape().to_string(),
                "fan_out": prediction.fan_out(),
                "release": prediction.release().to_string(),
                "predicted_nanos": prediction.nanos().round(),
                "planned": prediction.is_planned(),
            })
        });
        let (machine, predictions) = (machine::json(machine), Value::from_iter(predictions));
        return output::json(&json!({ "machine": machine, "workers": workers, "predictions": predictions }));
    }
    output::line(format_args!(
        "machine: {machine}\nworkers: {workers}\n\n\
         The cost model's predictions for an empty phase. Nothing was measured or saved.\n\n\
         predicted ns  tree      release  fan-out"
    ))?;
    predictions.iter().try_for_each(|prediction| {
        let (nanos, shape, release) = (prediction.nanos(), prediction.shape(), prediction.release());
        let mark = if prediction.is_planned() { "  <- planned" } else { "" };
        output::line(format_args!("{nanos:12.0}  {shape:8}  {release:7}  {}{mark}", prediction.fan_out()))
    })
}
