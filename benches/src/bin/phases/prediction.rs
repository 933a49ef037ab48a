//! The simulator's times for this machine, from its measured latencies, beside the measured times.

use std::fmt::Write;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use phasetree_benches::distance;
use phasetree_benches::rounds::Spread;

use crate::contestants::{FLOOR, LAST_LEADS, OUR_BARRIERS, PHASETREE};
use crate::report::Results;
use crate::work::Work;

/// In the order in which the simulation prints them.
const PREDICTED: [&str; 4] = [FLOOR, OUR_BARRIERS[0], LAST_LEADS, PHASETREE];

/// A row for each empty case, and with two threads for each distance at which the cores were found.
pub fn table(all: &[Results]) -> Result<String> {
    let mut table =
        "| case | contestant | measured, ns | predicted, ns | predicted over measured |\n|---|---|--:|--:|--:|\n".to_owned();
    let mut machine = None;
    for whole in all.iter().filter(|results| results.case.work == Work::Empty) {
        let parts = whole.by_distance();
        for results in if parts.is_empty() { std::slice::from_ref(whole) } else { &parts } {
            let samples = results.samples.iter().flat_map(|(_, samples)| samples);
            let crossings = Vec::from_iter(samples.filter_map(|sample| sample.crossing));
            let latencies = if results.case.threads > 2 {
                machine.get_or_insert_with(|| latency_table(distance::crossing)).clone()
            } else if crossings.is_empty() {
                continue;
            } else {
                let typical = Spread::of(&crossings).median;
                latency_table(|_| typical)
            };
            for (name, predicted) in PREDICTED.into_iter().zip(simulate(&latencies, results.case.threads)?) {
                if let Some(measured) = results.times(name).map(|times| Spread::of(&times)) {
                    let (case, ratio) = (&results.case.name, predicted / measured.median);
                    writeln!(table, "| {case} | {name} | {measured:.0} | {predicted:.0} | {ratio:.2} |")?;
                }
            }
        }
    }
    Ok(table)
}

/// A line for each CPU number, with the nanoseconds to those before it. CPUs that are not ours get a dummy.
fn latency_table(latency: impl Fn([core_affinity::CoreId; 2]) -> f64) -> String {
    let ours = core_affinity::get_core_ids().unwrap_or_default();
    let cell = |a: usize, b: usize| {
        let pair = [a, b].map(|id| core_affinity::CoreId { id });
        format!("{:.1},", if pair.iter().all(|cpu| ours.contains(cpu)) { latency(pair) } else { 1.0 })
    };
    let highest = ours.iter().map(|cpu| cpu.id).max().unwrap_or(0);
    (0..=highest).map(|a| (0..a).map(|b| cell(a, b)).collect::<String>() + ",\n").collect()
}

fn simulate(latencies: &str, threads: usize) -> Result<Vec<f64>> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, latencies)?;
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/simulate"))
        .arg("predict")
        .env("PHASETREE_LATENCIES", file.path())
        .env("PHASETREE_THREADS", threads.to_string())
        .output()
        .context("cannot start scripts/simulate")?;
    ensure!(output.status.success(), "scripts/simulate failed: {}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout)?;
    let line =
        text.lines().find_map(|line| line.strip_prefix("predicted:")).context("it printed no prediction")?;
    Ok(line.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
}
