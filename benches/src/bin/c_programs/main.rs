//! C programs on phasetree and on their own threads: single phases, XNNPACK, FFTW and heat.
//!
//! `capi/install PREFIX`, then `cargo run --release -p phasetree-benches --bin c_programs -- PREFIX [ROUNDS [PART...]]`

mod phase;
mod programs;

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use phasetree_benches::process::undisturbed;
use phasetree_benches::rounds::{Spread, interleave};
use programs::{BusyProcess, Workshop, output_of};

const PARTS: [&str; 5] = ["phase", "xnnpack", "fftw", "fftw-measured", "heat"];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let (prefix, rounds, parts) = match arguments[..] {
        [BusyProcess::ARGUMENT] => return BusyProcess::spin_until_input_closes(),
        [] => bail!("usage: c_programs PREFIX [ROUNDS [{}]...]", PARTS.join("|")),
        [prefix] => (prefix, 9, &PARTS[..]),
        [prefix, rounds] => (prefix, rounds.parse()?, &PARTS[..]),
        [prefix, rounds, ref parts @ ..] => (prefix, rounds.parse()?, parts),
    };
    ensure!(rounds > 0, "there must be at least one round");
    let workshop = Workshop::new(Path::new(prefix))?;
    let cpus = phasetree::Runtime::builder().preview()?.plan().workers();
    parts.iter().try_for_each(|&part| match part {
        "phase" => phase::compare(&workshop, rounds),
        "xnnpack" => xnnpack(&workshop, rounds, cpus),
        "fftw" => fftw(&workshop, rounds, cpus, false),
        "fftw-measured" => fftw(&workshop, rounds, cpus, true),
        "heat" => heat(&workshop, rounds),
        _ => bail!("there is no part `{part}`; choose from {}", PARTS.join(", ")),
    })
}

/// Prints a row: each contestant's median time, and the first one's ratio to the best of the others.
fn race(
    case: &str,
    rounds: usize,
    busy: usize,
    contestants: &mut [Command],
    mut measure: impl FnMut(&mut Command) -> Result<f64>,
) -> Result<()> {
    let _busy = (0..busy).map(|_| BusyProcess::start()).collect::<Result<Vec<_>>>()?;
    let samples = interleave(rounds, contestants.len(), |contestant| {
        undisturbed(|| measure(&mut contestants[contestant]))
    });
    let samples: Vec<Vec<f64>> = samples.into_iter().map(Result::from_iter).collect::<Result<_>>()?;
    let median = |samples: &Vec<f64>| Spread::of(samples).median;
    let best = samples[1..].iter().min_by(|a, b| median(a).total_cmp(&median(b))).expect("there is a peer");
    let times: String = samples.iter().map(|samples| format!(" {:.1} |", median(samples))).collect();
    let load = if busy > 0 { format!(", beside {busy} busy processes") } else { String::new() };
    println!("| {case}{load} |{times} {:.3} |", Spread::of_ratio(&samples[0], best));
    Ok(())
}

/// The time that a program reports, in units of `unit` seconds.
fn reported(unit: f64) -> impl FnMut(&mut Command) -> Result<f64> {
    move |program| Ok(output_of(program)?.parse::<f64>()? / unit)
}

/// The seconds for which a program measures. Beside busy processes it must span many time slices.
fn window(busy: usize) -> &'static str {
    if busy == 0 { "0.05" } else { "0.1" }
}

fn xnnpack(workshop: &Workshop, rounds: usize, cpus: usize) -> Result<()> {
    let program = workshop.compile("xnnpack", "xnnpack.c", &["-lXNNPACK", "-lpthreadpool"])?;
    println!("\n| MobileNet v1 | phasetree, ms | Debian's pthreadpool, ms | ratio |\n|---|--:|--:|--:|");
    for side in [96, 224] {
        for (threads, busy) in [(cpus, 0), (cpus, cpus), (4 * cpus, 0)] {
            let mut contestants = [(); 2].map(|()| Command::new(&program));
            contestants[0].env("LD_LIBRARY_PATH", workshop.prefix.join("lib/phasetree"));
            for contestant in &mut contestants {
                contestant.arg(window(busy)).args([threads, side].map(|number| number.to_string()));
            }
            race(&format!("{side}², {threads} threads"), rounds, busy, &mut contestants, reported(1e-3))?;
        }
    }
    Ok(())
}

fn fftw(workshop: &Workshop, rounds: usize, cpus: usize, measures_plans: bool) -> Result<()> {
    let on_phasetree = ["-DON_PHASETREE", "-lphasetree", "-lfftw3_threads", "-lfftw3"];
    let phasetree = workshop.compile("fftw", "fftw.c", &on_phasetree)?;
    let pthreads = workshop.compile("fftw_pthreads", "fftw.c", &["-lfftw3_threads", "-lfftw3"])?;
    let openmp = workshop.compile("fftw_openmp", "fftw.c", &["-lfftw3_omp", "-lfftw3"])?;
    let planner = if measures_plans { "FFTW_MEASURE" } else { "FFTW_ESTIMATE" };
    println!("\n| {planner}, µs | phasetree | pthreads | OpenMP | OpenMP, bound | over the best |");
    println!("|---|--:|--:|--:|--:|--:|");
    // The quiet cases come first, so that plans are measured then.
    for busy in [0, cpus] {
        for side in [64, 128, 256, 512] {
            let mut contestants = [&phasetree, &pthreads, &openmp, &openmp].map(Command::new);
            contestants[3].env("OMP_PROC_BIND", "true");
            for (index, contestant) in contestants.iter_mut().enumerate() {
                contestant.arg(window(busy)).args([cpus, side].map(|number| number.to_string()));
                contestant.args(
                    measures_plans.then(|| workshop.folder.path().join(format!("wisdom-{index}-{side}"))),
                );
            }
            race(&format!("{side}²"), rounds, busy, &mut contestants, reported(1e-6))?;
        }
    }
    Ok(())
}

fn heat(workshop: &Workshop, rounds: usize) -> Result<()> {
    let phasetree = workshop.compile("heat", "heat.c", &["-lphasetree"])?;
    let openmp = workshop.compile("heat_openmp", "heat_openmp.c", &["-fopenmp"])?;
    println!("\n| heat, whole program, ms | phasetree | OpenMP, bound | ratio |\n|---|--:|--:|--:|");
    for (width, phases, every) in [(129, 1_000_000, 1), (129, 1_000_000, 100), (4096, 200, 100)] {
        let mut contestants = [&phasetree, &openmp].map(Command::new);
        contestants[1].env("OMP_PROC_BIND", "true");
        for contestant in &mut contestants {
            contestant.args([width, phases, every].map(|number| number.to_string()));
        }
        let mut first_answer = None;
        race(&format!("{width}², checked every {every}"), rounds, 0, &mut contestants, |program| {
            let (start, answer) = (Instant::now(), output_of(program)?);
            ensure!(*first_answer.get_or_insert(answer.clone()) == answer, "the answers differ");
            Ok(start.elapsed().as_secs_f64() * 1e3)
        })?;
    }
    Ok(())
}
