//! The Lennard-Jones melt beside LAMMPS and GROMACS, in interleaved rounds.
//!
//! `cargo run --release -p phasetree-benches --bin melt [ROUNDS] [864] [32000] [3200000]`, and with
//! `--features mpi` also `[ranks]`

mod gromacs;
mod lammps;
#[cfg(feature = "mpi")]
mod ranks;

use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use phasetree::Runtime;
use phasetree_benches::rounds::{Spread, interleave};
use phasetree_kernels::VectorPath;
use phasetree_kernels::particles::{Precision, Settings, Simulation, System};

const CORES: usize = 2;
const PRECISIONS: [Precision; 2] = [Precision::F64, Precision::Mixed];
const LARGE: [usize; 3] = [80, 100, 100];

/// One way to run the melt. It returns the seconds of its loop.
struct Contestant<'a> {
    name: String,
    atom_steps: f64,
    run: Box<dyn Fn() -> Result<f64> + 'a>,
}

impl<'a> Contestant<'a> {
    /// `run` takes `system` through `steps` steps, and returns the seconds that took.
    fn new(name: String, system: &System, steps: u64, run: impl Fn() -> Result<f64> + 'a) -> Self {
        Self { name, atom_steps: system.ids().len() as f64 * steps as f64, run: Box::new(run) }
    }
}

/// What a peer is given, and what it must find.
struct Case<'a> {
    folder: &'a Path,
    system: &'a System,
    steps: u64,
    /// At the first step; a peer that finds another is not running the same system.
    potential_energy: f64,
}

impl Case<'_> {
    fn check_energy(&self, peer: &str, found: f64, tolerance: f64) -> Result<()> {
        let expected = self.potential_energy;
        ensure!(
            (found / expected - 1.0).abs() < tolerance,
            "{peer} starts at the energy {found}, not {expected}"
        );
        Ok(())
    }
}

/// The standard output of `command`, which must succeed.
fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot start {command:?}"))?;
    let [printed, complaints] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    ensure!(output.status.success(), "{command:?} failed:\n{printed}\n{complaints}");
    Ok(printed.into_owned())
}

/// The first number after `label` in `text`.
fn number_after(text: &str, label: &str) -> Result<f64> {
    let number = text
        .split_once(label)
        .and_then(|(_, rest)| rest.split_whitespace().find_map(|word| word.parse().ok()));
    number.with_context(|| format!("found no number after `{label}` in:\n{text}"))
}

/// The benchmark's crystal at its first step.
fn melting(runtime: &Runtime, cells: [usize; 3], precision: Precision) -> Result<Simulation<'_>> {
    let mut crystal = System::fcc(cells, 0.8442)?;
    crystal.set_temperature(1.44, 1)?;
    Ok(Simulation::new(runtime, crystal, Settings::default().with_precision(precision))?)
}

/// The benchmark's crystal after it has melted, and its potential energy.
fn melt(cells: [usize; 3], steps: u64) -> Result<(System, f64)> {
    let runtime = Runtime::builder().threads(CORES).build()?;
    let mut simulation = melting(&runtime, cells, Precision::F64)?;
    simulation.advance(steps)?;
    Ok((simulation.system().clone(), simulation.energies().potential()))
}

fn label(precision: Precision, path: VectorPath) -> String {
    format!("phasetree {}, {path}", precision.name())
}

fn ours(system: &System, steps: u64, precision: Precision, path: VectorPath) -> Contestant<'_> {
    let run = move || {
        let runtime = Runtime::builder().threads(CORES).build()?;
        let settings = Settings::default().with_precision(precision).with_vector_path(path);
        let mut simulation = Simulation::new(&runtime, system.clone(), settings)?;
        let start = Instant::now();
        simulation.advance(steps)?;
        Ok(start.elapsed().as_secs_f64())
    };
    Contestant::new(label(precision, path), system, steps, run)
}

/// Each contestant's million atom-steps a second, round by round.
struct Rates(Vec<(String, Vec<f64>)>);

impl Rates {
    fn measure(title: &str, rounds: usize, contestants: &[Contestant<'_>]) -> Result<Self> {
        let rate = |k: usize| (contestants[k].run)().map(|seconds| contestants[k].atom_steps / seconds / 1e6);
        println!("\n| {title} | million atom-steps a second |\n|---|--:|");
        let mut rates = Vec::new();
        for (contestant, samples) in contestants.iter().zip(interleave(rounds, contestants.len(), rate)) {
            let samples = samples.into_iter().collect::<Result<Vec<f64>>>()?;
            println!("| {} | {:.1} |", contestant.name, Spread::of(&samples));
            rates.push((contestant.name.clone(), samples));
        }
        println!("\n| ratio | measured |\n|---|--:|");
        Ok(Self(rates))
    }

    /// Of the contestants whose names start with `prefix`, the one with the highest median.
    fn best(&self, prefix: &str) -> Option<&[f64]> {
        let matching =
            self.0.iter().filter(|(name, _)| name.starts_with(prefix)).map(|(_, rates)| &rates[..]);
        matching.max_by(|a, b| Spread::of(a).median.total_cmp(&Spread::of(b).median))
    }

    fn compare(&self, title: &str, [above, below]: [&str; 2]) {
        if let Some((above, below)) = self.best(above).zip(self.best(below)) {
            println!("| {title} | {} |", Spread::of_ratio(above, below));
        }
    }
}

fn beside_peers(rounds: usize, cells: usize, steps: u64) -> Result<()> {
    let ((system, potential_energy), folder) = (melt([cells; 3], 200)?, tempfile::tempdir()?);
    let case = Case { folder: folder.path(), system: &system, steps, potential_energy };
    let best = VectorPath::best();
    let paths: Vec<_> =
        VectorPath::available().filter(|&path| path == best || path.name() != "portable").collect();
    let mut contestants = Vec::new();
    for precision in PRECISIONS {
        contestants.extend(paths.iter().map(|&path| ours(&system, steps, precision, path)));
    }
    contestants.extend(lammps::contestants(&case)?);
    contestants.extend(gromacs::contestants(&case)?);
    let rates =
        Rates::measure(&format!("{} atoms, {steps} steps", system.ids().len()), rounds, &contestants)?;
    for (precision, peer) in [(Precision::F64, "LAMMPS"), (Precision::Mixed, "GROMACS")] {
        let name = precision.name();
        for &path in &paths {
            let title = format!("{name} on {path} over the best {peer}");
            rates.compare(&title, [&label(precision, path), peer]);
        }
        let gain = second_worker_gain(&system, precision, 8 * rounds)?;
        println!("| {name}, two workers over one | {gain} |");
    }
    let mixed = label(Precision::Mixed, best);
    rates.compare("mixed over GROMACS with its default list", [&mixed, "GROMACS, list every 10"]);
    rates.compare("mixed over f64", [&mixed, &label(Precision::F64, best)]);
    Ok(())
}

/// Two runs follow the same trajectory in short turns, so each round compares the same work.
fn second_worker_gain(system: &System, precision: Precision, rounds: usize) -> Result<Spread> {
    let runtimes = [Runtime::builder().threads(1).build()?, Runtime::builder().threads(CORES).build()?];
    let settings = Settings::default().with_precision(precision);
    let start = |runtime| Simulation::new(runtime, system.clone(), settings);
    let mut simulations = [start(&runtimes[0])?, start(&runtimes[1])?];
    let steps = (200_000 / system.ids().len() as u64).max(10);
    let seconds = interleave(rounds, 2, |k| {
        let start = Instant::now();
        simulations[k].advance(steps).expect("the melt is stable");
        start.elapsed().as_secs_f64()
    });
    ensure!(simulations[0].energies() == simulations[1].energies(), "one and two workers disagree");
    Ok(Spread::of_ratio(&seconds[0], &seconds[1]))
}

/// Each size runs on from round to round, so that the large one is set up only once.
fn large(rounds: usize) -> Result<()> {
    let atoms = |cells: [usize; 3]| 4.0 * cells.iter().product::<usize>() as f64;
    println!("\n| at 3200000 atoms | measured |\n|---|--:|");
    for precision in PRECISIONS {
        // A fresh process, since the peak of this one includes everything else.
        let status = output_of(Command::new(env::current_exe()?).args(["peak-memory", precision.name()]))?;
        if let Ok(kilobytes) = number_after(&status, "VmHWM:") {
            println!("| {precision}, peak bytes an atom | {:.0} |", 1024.0 * kilobytes / atoms(LARGE));
        }
    }
    let (runtime, sizes) = (Runtime::builder().threads(CORES).build()?, [([20; 3], 400), (LARGE, 16)]);
    for precision in PRECISIONS {
        let mut simulations =
            [melting(&runtime, sizes[0].0, precision)?, melting(&runtime, LARGE, precision)?];
        simulations.iter_mut().try_for_each(|simulation| simulation.advance(30))?;
        let times = interleave(rounds, 2, |size| {
            let ((cells, steps), start) = (sizes[size], Instant::now());
            simulations[size].advance(steps).expect("the melt is stable");
            start.elapsed().as_secs_f64() / (atoms(cells) * steps as f64)
        });
        let ratio = Spread::of_ratio(&times[1], &times[0]);
        println!("| {precision}, time of an atom-step over that at 32000 | {ratio} |");
    }
    Ok(())
}

fn main() -> Result<()> {
    const PARTS: [&str; 4] = ["864", "32000", "3200000", "ranks"];
    let arguments: Vec<String> = env::args().skip(1).collect();
    let (mut rounds, mut parts) = (7, Vec::new());
    for argument in &arguments {
        match (argument.as_str(), argument.parse()) {
            ("peak-memory", _) if arguments.len() == 2 => {
                melting(&Runtime::builder().threads(CORES).build()?, LARGE, arguments[1].parse()?)?
                    .advance(40)?;
                print!("{}", fs::read_to_string("/proc/self/status").unwrap_or_default());
                return Ok(());
            }
            #[cfg(feature = "mpi")]
            (ranks::RANK, _) if arguments.len() == 3 => {
                ranks::run_as_rank(&arguments[1], &arguments[2]);
                return Ok(());
            }
            (part, _) if PARTS.contains(&part) => parts.push(part),
            (_, Ok(number @ 1..=100)) => rounds = number,
            _ => bail!("usage: melt [ROUNDS] [864] [32000] [3200000] [ranks]"),
        }
    }
    println!("Medians of {rounds} interleaved rounds, with quartiles.");
    for part in PARTS.into_iter().filter(|part| parts.is_empty() || parts.contains(part)) {
        match part {
            "864" => beside_peers(rounds, 6, 1000)?,
            "32000" => beside_peers(rounds, 20, 80)?,
            "3200000" => large(rounds)?,
            #[cfg(feature = "mpi")]
            "ranks" => ranks::compare(rounds)?,
            _ => println!("\nRanks are left out: build with `--features mpi`."),
        }
    }
    Ok(())
}
