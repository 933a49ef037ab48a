//! The time that finding and planning a machine takes.
//!
//! `cargo run --release -p phasetree-benches --bin machine [-- DIR...]`; each `DIR` is a copy of a machine's `/sys`.

use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use anyhow::Result;
use phasetree::topology::{Level, Topology};
use phasetree::{Builder, Runtime};
use phasetree_benches::rounds::Spread;

const ROUNDS: usize = 101;
/// Makes the process time its first runtime and end.
const COLD: &str = "--cold";

fn main() -> Result<()> {
    let folders: Vec<String> = std::env::args().skip(1).collect();
    if folders == [COLD] {
        println!("{}", micros(|| Runtime::new().expect("the default settings are valid")));
        return Ok(());
    }
    start_up(&folders)
}

fn micros<R>(action: impl FnOnce() -> R) -> f64 {
    let start = Instant::now();
    drop(black_box(action()));
    start.elapsed().as_secs_f64() * 1e6
}

fn start_up(folders: &[String]) -> Result<()> {
    let report = |what: &str, samples: Vec<f64>| println!("{what:70} {:.0}", Spread::of(&samples));
    let repeated = |action: &dyn Fn()| (0..ROUNDS).map(|_| micros(action)).collect();
    let cold = |_| {
        let output = Command::new(std::env::current_exe()?).arg(COLD).output()?;
        Ok(String::from_utf8(output.stdout)?.trim().parse()?)
    };
    println!("Microseconds, as the median (quartiles) of {ROUNDS} rounds, to");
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
