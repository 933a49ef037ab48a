//! Phases and barriers beside every peer that is installed.
//!
//! `cargo run --release -p phasetree-benches --features peers --bin phases -- --write target/measured`
//!
//! With `--report FILE` in place of `--write`, it sweeps from 2 threads to all that the machine has.

mod cases;
mod contestants;
mod native;
mod prediction;
mod report;
mod trial;
mod work;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use phasetree_benches::distance;
use phasetree_benches::process::undisturbed;
use phasetree_benches::rounds::interleave;
use phasetree_kernels::AtomicFile;

use cases::{Case, Group, Load};
use contestants::{ALL, Loop};
use report::Results;
use trial::{Sample, Trial};

#[derive(Parser)]
#[command(about = "Phases and barriers beside every peer that is installed")]
struct Arguments {
    /// Only the cases with these names
    #[arg(long, value_delimiter = ';')]
    cases: Vec<String>,
    /// Only the contestants with these names
    #[arg(long, value_delimiter = ';')]
    contestants: Vec<String>,
    /// Rounds of a quiet case; the shortest get three times as many, and the busy ones half
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Also write the tables and the chart into this folder
    #[arg(long)]
    write: Option<PathBuf>,
    /// Sweep from 2 threads to all instead, and write one report with the topology and the simulator's prediction
    #[arg(long, value_name = "FILE", conflicts_with_all = ["cases", "write"])]
    report: Option<PathBuf>,
    /// Measure one case and contestant, by number, and print the sample
    #[arg(long, hide = true, num_args = 2)]
    trial: Option<Vec<usize>>,
    /// Loop until standard input closes
    #[arg(long, hide = true)]
    busy: bool,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if arguments.busy {
        thread::spawn(|| {
            loop {
                std::hint::black_box(());
            }
        });
        return Ok(std::io::stdin().read_to_end(&mut Vec::new()).map(drop)?);
    }
    if let Some(&[case, contestant]) = arguments.trial.as_deref() {
        let case = &cases::all()[case];
        let trial = || {
            Trial::measure(case.work, case.threads, case.window(), |trial| match ALL[contestant].1 {
                Loop::Rust(run) => run(trial),
                Loop::Native(native) => native.run(trial),
            })
        };
        let (sample, crossing) = if case.is_sensitive() { distance::noted(trial) } else { (trial(), None) };
        return Ok(serde_json::to_writer(std::io::stdout(), &Sample { crossing, ..sample? })?);
    }

    let chosen = |names: &[String], name: &str| names.is_empty() || names.iter().any(|wanted| wanted == name);
    let mut installed = Vec::new();
    for (index, (name, run)) in
        ALL.iter().enumerate().filter(|(_, (name, _))| chosen(&arguments.contestants, name))
    {
        match run {
            Loop::Native(native) if !native.build()? => eprintln!("{name} is not installed"),
            _ => installed.push(index),
        }
    }
    let mut all = Vec::new();
    let is_wanted = |case: &Case| {
        (case.group == Group::Scaling) == arguments.report.is_some() && chosen(&arguments.cases, &case.name)
    };
    for (index, case) in cases::all().into_iter().enumerate().filter(|(_, case)| is_wanted(case)) {
        eprintln!("{}", case.name);
        all.push(measure(index, case, &installed, arguments.rounds.into())?);
    }
    ensure!(!all.is_empty(), "no case has such a name");
    match arguments.report {
        Some(file) => save(&file, &machine_report(&all)?),
        None => publish(&all, arguments.write.as_deref()),
    }
}

fn save(path: &Path, text: &str) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(text.as_bytes())?;
    Ok(file.commit()?)
}

/// The machine, the settings, and the times from 2 threads to all, measured and predicted.
fn machine_report(all: &[Results]) -> Result<String> {
    let (preview, results) = (phasetree::Builder::default().preview()?, Vec::from_iter(all));
    let settings: String = preview
        .settings()
        .iter()
        .map(|setting| format!("| {} | {} |\n", setting.name(), setting.value()))
        .collect();
    let predictions = prediction::table(all).unwrap_or_else(|error| format!("There are none: {error:#}\n"));
    let text = format!(
        "# Phases on this machine\n\n{}\n\n| setting | value |\n|---|---|\n{settings}\n\
         ## Microseconds for a phase\n\n{}\n## Ratios, as the median (quartiles)\n\n{}\n\
         ## The simulator's predictions\n\n{predictions}",
        preview.topology(),
        report::figures(&results, |sample| sample.nanos, true),
        report::ratios(&results),
    );
    print!("{text}");
    Ok(text)
}

fn measure(index: usize, case: Case, installed: &[usize], rounds: usize) -> Result<Results> {
    let entered: Vec<usize> =
        installed.iter().copied().filter(|&contestant| case.includes(ALL[contestant].0)).collect();
    let again = |arguments: &[&str]| -> Result<Child> {
        let mut command = Command::new(env::current_exe()?);
        // Binding more threads than there are cores would hurt OpenMP.
        let bind = case.threads <= thread::available_parallelism()?.get();
        Ok(command
            .args(arguments)
            .env("OMP_PROC_BIND", bind.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?)
    };
    let (busy, copies, rounds) = match case.load {
        Load::Quiet
            if case.is_sensitive() || matches!(case.work, work::Work::Stencil(_)) && case.threads == 2 =>
        {
            (0, 1, 3 * rounds)
        }
        Load::Quiet => (0, 1, rounds),
        Load::Busy(processes) => (processes, 1, rounds.div_ceil(2)),
        Load::Twice => (0, 2, rounds.div_ceil(2)),
    };
    let busy = (0..busy).map(|_| again(&["--busy"])).collect::<Result<Vec<_>>>()?;
    let sample = |turn: usize| -> Result<Sample> {
        let start = |_| again(&["--trial", &index.to_string(), &entered[turn].to_string()]);
        let finish = |copy: Child| Ok(serde_json::from_slice::<Sample>(&copy.wait_with_output()?.stdout)?);
        let copies = (0..copies).map(start).collect::<Result<Vec<_>>>()?;
        let samples = copies.into_iter().map(finish).collect::<Result<Vec<_>>>();
        // Of two copies, the slower one counts.
        let slowest = samples?.into_iter().max_by(|a, b| a.nanos.total_cmp(&b.nanos));
        slowest.context("no copy ran")
    };
    let samples = interleave(rounds, entered.len(), |turn| undisturbed(|| sample(turn)));
    for mut process in busy {
        process.wait()?;
    }
    let named = entered.iter().zip(samples).map(|(&contestant, samples)| {
        let name = ALL[contestant].0;
        Ok((name, samples.into_iter().collect::<Result<_>>().with_context(|| format!("{name} failed"))?))
    });
    Ok(Results { samples: named.collect::<Result<_>>()?, case })
}

fn publish(all: &[Results], folder: Option<&Path>) -> Result<()> {
    let save = |name: &str, text: &str| -> Result<()> {
        let Some(folder) = folder else { return Ok(()) };
        fs::create_dir_all(folder)?;
        save(&folder.join(name), text)
    };
    for (group, prefix) in
        [(Group::Runtimes, "runtimes"), (Group::Barriers, "barriers"), (Group::Sweep, "sweep")]
    {
        let results: Vec<&Results> = all.iter().filter(|results| results.case.group == group).collect();
        if results.is_empty() {
            continue;
        }
        let mut tables = vec![
            ("times", report::figures(&results, |sample| sample.nanos, true)),
            ("ratios", report::ratios(&results)),
        ];
        if group == Group::Sweep {
            save("efficiency.svg", &report::efficiency(&results)?)?;
        } else {
            tables.push(("p99", report::figures(&results, |sample| sample.p99_nanos, false)));
            tables.push(("cpu", report::figures(&results, |sample| sample.cpu_nanos, false)));
        }
        for (name, table) in tables {
            println!("{prefix}: {name}\n\n{table}");
            save(&format!("{prefix}-{name}.md"), &table)?;
        }
    }
    Ok(())
}
