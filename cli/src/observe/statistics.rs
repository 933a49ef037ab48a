//! A runtime's statistics as a table and as JSON.

use std::fmt::Write;

use phasetree::Statistics;
use serde_json::{Value, json};

pub fn table(statistics: &Statistics) -> String {
    let mut text = format!(
        "\n{} phases, imbalance {:.2} (the busiest worker's work over the mean)\n\
         worker    work ms    wait ms  working       tiles     adopted     parks",
        statistics.phases(),
        statistics.imbalance()
    );
    for (index, worker) in statistics.workers().iter().enumerate() {
        let [work, wait] = [worker.work(), worker.wait()].map(|time| time.as_secs_f64() * 1e3);
        let percent = if work > 0.0 { 100.0 * work / (work + wait) } else { 0.0 };
        let (tiles, adopted, parks) = (worker.tiles(), worker.adopted_tiles(), worker.parks());
        let _ = write!(
            text,
            "\n{index:6} {work:10.2} {wait:10.2} {percent:7.1}% {tiles:11} {adopted:11} {parks:9}"
        );
    }
    for warning in statistics.warnings() {
        let _ = write!(text, "\nwarning: {warning}");
    }
    text
}

pub fn json(statistics: &Statistics) -> Value {
    let workers = statistics.workers().iter().map(|worker| {
        json!({
            "work_seconds": worker.work().as_secs_f64(),
            "wait_seconds": worker.wait().as_secs_f64(),
            "tiles": worker.tiles(),
            "adopted_tiles": worker.adopted_tiles(),
            "parks": worker.parks(),
        })
    });
    json!({
        "phases": statistics.phases(),
        "imbalance": statistics.imbalance(),
        "workers": Value::from_iter(workers),
        "warnings": statistics.warnings(),
    })
}
