//! Runs with a reach beside loops with a barrier, on stencils from L1 to ten times L3.
//!
//! `cargo run --release -p phasetree-benches --features stencils --bin stencils -- --help`

mod chart;
mod kernels;
mod peers;
mod problem;

use std::io::Read;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Result, ensure};
use clap::Parser;
use peers::{Devito, OpenMp};
use phasetree::Runtime;
use phasetree_benches::heap::{Counting, peak_bytes};
use phasetree_benches::process::undisturbed;
use phasetree_benches::rounds::{Spread, interleave};
use problem::{Grid, Kind, Problem};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const SIDES: [(Kind, &[usize]); 5] = [
    (Kind::Jacobi1d, &[1024, 8192]),
    (Kind::Jacobi2d, &[32, 90, 256, 512, 1024, 2048, 4600]),
    (Kind::Fdtd2d, &[32, 90, 256, 512, 1024, 2048, 3750]),
    (Kind::Heat3d, &[12, 24, 48, 96, 160, 256, 384]),
    (Kind::Boltzmann, &[32, 128, 500, 1000]),
];
/// The parts for each thread where they are dealt out dynamically.
const FINE: usize = 16;

#[derive(Parser)]
struct Arguments {
    /// Only the problems whose names start with one of these, such as `heat-3d` or `jacobi-2d 2048`
    problems: Vec<String>,
    /// Only the contestants whose names start with one of these
    #[arg(long, value_delimiter = ';')]
    contestants: Vec<String>,
    /// Rounds of a large problem; a small one gets three times as many
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The phases of a sample, at least
    #[arg(long, default_value_t = 48, value_parser = clap::value_parser!(u16).range(1..))]
    phases: u16,
    /// Run beside this many processes that never wait
    #[arg(long, default_value_t = 0)]
    busy: usize,
    /// Add Devito, from the Python in PHASETREE_PYTHON
    #[arg(long)]
    devito: bool,
    /// Measure nothing, and print an SVG chart of time a cell against size from the table in this file
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Loop until standard input closes
    #[arg(long, hide = true)]
    hog: bool,
}

/// Runs some phases, and returns their seconds.
type Contestant<'a> = Box<dyn FnMut(&mut Grid, usize) -> Result<f64> + 'a>;

/// Each contestant's nanoseconds a cell and phase, round by round.
struct Results {
    problem: Problem,
    samples: Vec<(String, Vec<f64>)>,
    /// The most heap memory that a run with a reach takes besides the grid.
    extra_bytes: f64,
}

impl Results {
    /// The samples with the lowest median among the contestants that `is_meant`.
    fn best(&self, is_meant: impl Fn(&str) -> bool) -> Option<&(String, Vec<f64>)> {
        let meant = self.samples.iter().filter(|(name, _)| is_meant(name));
        meant.min_by(|a, b| Spread::of(&a.1).median.total_cmp(&Spread::of(&b.1).median))
    }

    /// The better of the variants of one contestant.
    fn of(&self, contestant: &str) -> Option<&[f64]> {
        self.best(|name| name.starts_with(contestant)).map(|(_, samples)| &samples[..])
    }
}

const REACH: &str = "reach";
const NO_REACH: &str = "no reach";
const FLOOR: &str = "floor";
const COLUMNS: [&str; 7] = [REACH, NO_REACH, FLOOR, "GCC OpenMP", "LLVM OpenMP", "rayon", "Devito"];

struct Bench {
    arguments: Arguments,
    runtime: Runtime,
    rayon: rayon::ThreadPool,
    openmp: Vec<(&'static str, OpenMp)>,
}

fn seconds(work: impl FnOnce()) -> Result<f64> {
    let start = Instant::now();
    work();
    Ok(start.elapsed().as_secs_f64())
}

fn peer<'a>(problem: Problem, run: impl Fn(&problem::Shared) -> f64 + 'a) -> Contestant<'a> {
    Box::new(move |grid, phases| {
        let mut seconds = 0.0;
        problem.lend(grid, phases, |shared| seconds = run(shared));
        Ok(seconds)
    })
}

impl Bench {
    /// Those that run the benchmark's own kernels. All but the floor have a static and a dynamic variant.
    fn contestants(&self, problem: Problem) -> Vec<(String, Contestant<'_>)> {
        let (runtime, threads) = (&self.runtime, self.runtime.workers());
        let mut all: Vec<(String, Contestant)> = vec![
            (
                REACH.into(),
                Box::new(move |grid, phases| seconds(|| problem.run_with_reach(runtime, grid, phases))),
            ),
            (FLOOR.into(), peer(problem, move |grid| peers::floor(grid, threads))),
        ];
        for (variant, parts) in [("static", threads), ("dynamic", (FINE * threads).min(problem.side))] {
            let ours = move |grid: &mut _, phases| {
                seconds(|| problem.run_without_reach(runtime, grid, phases, parts))
            };
            all.push((format!("{NO_REACH}, {variant}"), Box::new(ours)));
            all.push((
                format!("rayon, {variant}"),
                peer(problem, move |grid| peers::rayon(grid, &self.rayon, parts)),
            ));
            for (name, openmp) in &self.openmp {
                all.push((
                    format!("{name}, {variant}"),
                    peer(problem, move |grid| openmp.run(grid, threads, parts)),
                ));
            }
        }
        let wanted = &self.arguments.contestants;
        all.retain(|(name, _)| wanted.is_empty() || wanted.iter().any(|start| name.starts_with(start)));
        all
    }

    fn measure(&self, problem: Problem) -> Result<Results> {
        let mut contestants = self.contestants(problem);
        if problem.bytes() < 1 << 26 {
            check_bits(problem, &mut contestants)?;
        }
        if self.arguments.devito && matches!(problem.kind, Kind::Jacobi2d | Kind::Fdtd2d | Kind::Heat3d) {
            let mut devito = Devito::start(problem, self.runtime.workers())?;
            contestants.push(("Devito".into(), Box::new(move |_, phases| devito.run(phases))));
        }
        // About 10 ms of work, at least.
        let (fewest, filling) =
            (usize::from(self.arguments.phases), 800_000_000 / (problem.bytes() + 40_000));
        let rounds = usize::from(self.arguments.rounds) * if filling > fewest { 3 } else { 1 };
        let (phases, mut grid) = (fewest.max(filling), problem.start());
        let samples = interleave(rounds, contestants.len(), |turn| {
            // The threads of the last contestant fall asleep.
            thread::sleep(Duration::from_millis(1));
            Ok(undisturbed(|| contestants[turn].1(&mut grid, phases))? * 1e9
                / (phases * problem.cells()) as f64)
        });
        let extra_bytes = peak_bytes(1, &mut || problem.run_with_reach(&self.runtime, &mut grid, phases));
        let named = contestants.into_iter().zip(samples);
        let samples =
            named.map(|((name, _), samples)| Ok((name, samples.into_iter().collect::<Result<_>>()?)));
        Ok(Results { problem, extra_bytes, samples: samples.collect::<Result<_>>()? })
    }
}

fn check_bits(problem: Problem, contestants: &mut [(String, Contestant)]) -> Result<()> {
    let mut expected = None;
    for (name, run) in contestants {
        let mut grid = problem.start();
        run(&mut grid, 5)?;
        ensure!(*expected.get_or_insert(grid.hash()) == grid.hash(), "{name} has other bits on {problem}");
    }
    Ok(())
}

fn print_row(results: &Results) {
    let time = |name| results.of(name).map_or("".into(), |times| format!("{:.3}", Spread::of(times).median));
    let over = |other: Option<&[f64]>| {
        results
            .of(REACH)
            .zip(other)
            .map_or("".into(), |(ours, other)| Spread::of_ratio(ours, other).to_string())
    };
    let best_peer = results.best(|name| !name.contains(REACH)).map(|(_, samples)| &samples[..]);
    let ratios = [best_peer, results.of(FLOOR), results.of(NO_REACH)].map(over);
    let (problem, mebibytes) = (results.problem, results.problem.bytes() as f64 / f64::from(1 << 20));
    println!(
        "| {problem} | {mebibytes:.3} | {} | {} | {} |",
        COLUMNS.map(time).join(" | "),
        ratios.join(" | "),
        results.extra_bytes
    );
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if arguments.hog {
        thread::spawn(|| {
            loop {
                std::hint::black_box(());
            }
        });
        return Ok(std::io::stdin().read_to_end(&mut Vec::new()).map(drop)?);
    }
    if let Some(table) = arguments.chart {
        print!("{}", chart::draw(&fs::read_to_string(table)?)?);
        return Ok(());
    }
    std::sync::LazyLock::force(&peers::CORES);
    let runtime = Runtime::new()?;
    let rayon = rayon::ThreadPoolBuilder::new().num_threads(runtime.workers()).build()?;
    let mut openmp = Vec::new();
    for (name, compiler) in [("GCC OpenMP", "gcc"), ("LLVM OpenMP", "clang")] {
        openmp.extend(OpenMp::build(compiler)?.map(|built| (name, built)));
    }
    let bench = Bench { arguments, runtime, rayon, openmp };

    let hog = |_| Command::new(env::current_exe()?).arg("--hog").stdin(Stdio::piped()).spawn();
    let hogs = (0..bench.arguments.busy).map(hog).collect::<Result<Vec<_>, _>>()?;
    println!(
        "| ns a cell | MiB | {} | reach / best peer | / floor | / no reach | extra bytes |",
        COLUMNS.join(" | ")
    );
    println!("|---|{}", "--:|".repeat(COLUMNS.len() + 5));
    for problem in
        SIDES.into_iter().flat_map(|(kind, sides)| sides.iter().map(move |&side| Problem { kind, side }))
    {
        let wanted = &bench.arguments.problems;
        if wanted.is_empty()
            || wanted.iter().any(|start| format!("{problem} ").starts_with(&format!("{start} ")))
        {
            print_row(&bench.measure(problem)?);
        }
    }
    Ok(hogs.into_iter().try_for_each(|mut hog| hog.wait().map(drop))?)
}
