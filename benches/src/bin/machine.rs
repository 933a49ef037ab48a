//! The cost model's error on this machine's first two cores, and the time that finding and planning a machine takes.
//!
//! `cargo run --release -p phasetree-benches --bin machine [-- DIR...]`; each `DIR` is a copy of a machine's `/sys`.

use std::hint::black_box;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use anyhow::{Context, Result};
use phasetree::topology::{Level, Topology};
use phasetree::{Builder, Runtime, tune};
use phasetree_benches::rounds::{Spread, interleave};

const ROUNDS: usize = 101;
const REPEATS: usize = 5_000;
/// Makes the process time its first runtime and end.
const COLD: &str = "--cold";

fn main() -> Result<()> {
    let folders: Vec<String> = std::env::args().skip(1).collect();
    if folders == [COLD] {
        println!("{}", micros(|| Runtime::new().expect("the default settings are valid")));
        return Ok(());
    }
    model_error()?;
    start_up(&folders)
}

fn micros<R>(action: impl FnOnce() -> R) -> f64 {
    let start = Instant::now();
    drop(black_box(action()));
    start.elapsed().as_secs_f64() * 1e6
}

fn nanos_each<R>(repeats: impl FnOnce() -> R) -> f64 {
    micros(repeats) * 1e3 / REPEATS as f64
}

/// About a microsecond: without work, the caller would adopt the other tile before its worker arrived.
fn work() {
    black_box((0..1_000).fold(black_box(1_u64), |x, i| x.wrapping_mul(x) ^ i));
}

fn model_error() -> Result<()> {
    let builder = Runtime::builder().threads(2).profile(None);
    let predicted = tune::predict(&builder)?.iter().find(|row| row.is_planned()).context("no plan")?.nanos();
    let runtime = builder.build()?;
    anyhow::ensure!(runtime.plan().capacity() == 2, "this benchmark needs two CPUs");

    let adopted = AtomicUsize::new(0);
    let step = |tile: phasetree::Tile| {
        work();
        if tile.worker() != tile.index() {
            adopted.fetch_add(1, Ordering::Relaxed);
        }
    };
    let samples = interleave(ROUNDS, 3, |contestant| match contestant {
        0 => nanos_each(|| runtime.run_phases(REPEATS, step)),
        1 => nanos_each(|| (0..REPEATS).for_each(|_| work())),
        _ => transfer(&runtime),
    });
    let boundary: Vec<f64> = samples[0].iter().zip(&samples[1]).map(|(phase, work)| phase - work).collect();
    let four_transfers: Vec<f64> = samples[2].iter().map(|transfer| 4.0 * transfer).collect();
    let share = 100.0 * adopted.into_inner() as f64 / (ROUNDS * REPEATS) as f64;
    println!("Median (quartiles) of {ROUNDS} interleaved rounds.\n");
    println!(
        "phase less its work, ns              {:.0}, with a tile adopted in {share:.1}%",
        Spread::of(&boundary)
    );
    println!("one cache-line transfer, ns          {:.0}", Spread::of(&samples[2]));
    println!("predicted, ns                        {predicted:.0}");
    println!("predicted over measured              {:.2}", Spread::of_ratio(&[predicted; ROUNDS], &boundary));
    println!("the same, with the measured transfer {:.2}", Spread::of_ratio(&four_transfers, &boundary));
    Ok(())
}

/// Two workers take turns to add to one word.
fn transfer(runtime: &Runtime) -> f64 {
    let ball = AtomicUsize::new(0);
    let play = |worker: &phasetree::Worker| {
        worker.barrier();
        nanos_each(|| {
            for turn in (worker.index()..REPEATS).step_by(2) {
                while ball.compare_exchange(turn, turn + 1, Ordering::Relaxed, Ordering::Relaxed).is_err() {}
            }
        })
    };
    runtime.team(play).expect("both members pass the barrier")[0]
}

fn start_up(folders: &[String]) -> Result<()> {
    let report = |what: &str, samples: Vec<f64>| println!("{what:70} {:.0}", Spread::of(&samples));
    let repeated = |action: &dyn Fn()| (0..ROUNDS).map(|_| micros(action)).collect();
    let cold = |_| {
        let output = Command::new(std::env::current_exe()?).arg(COLD).output()?;
        Ok(String::from_utf8(output.stdout)?.trim().parse()?)
    };
    println!("\nMicroseconds to");
    report("build and drop the first runtime of a process", (0..ROUNDS).map(cold).collect::<Result<_>>()?);
    report("build and drop a later one", repeated(&|| drop(Runtime::new())));
    report("decide its settings and plan", repeated(&|| drop(Builder::default().preview())));

    let cores = (0..192).map(|core| (Level::Core, vec![core, core + 192]));
    let block = |level, size: usize| {
        let cpus = move |first| (first..first + size).flat_map(|core| [core, core + 192]).collect();
        (0..192).step_by(size).map(move |first| (level, cpus(first)))
    };
    let domains = cores.chain(block(Level::L3, 8)).chain(block(Level::Package, 96));
    let large = Builder::default().topology(Topology::from_domains((0..384).map(|cpu| (cpu, 0)), domains)?);
    report("plan 384 workers on 384 CPUs", repeated(&|| drop(large.preview())));
    for folder in folders {
        let machine = Topology::from_sysfs(folder)?;
        report(&format!("read {machine}"), repeated(&|| drop(Topology::from_sysfs(folder))));
    }
    Ok(())
}
