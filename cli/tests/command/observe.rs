use serde_json::Value;

use crate::{ends, json, phasetree};

const RUN: &str = "particles --cells 6 --steps 20 --threads 2";

#[test]
fn the_trace_and_the_statistics_count_the_same_tiles() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace.json");
    let report = json(phasetree(RUN).args(["--stats", "--trace"]).arg(&path));
    assert_eq!(report["state_hash"], json(&mut phasetree(RUN))["state_hash"]);

    let trace: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let slices = |kind: &'static str| {
        trace["traceEvents"].as_array().unwrap().iter().filter(move |e| e["cat"] == kind)
    };
    assert_eq!(report["statistics"]["phases"], slices("phase").count());
    for (index, worker) in report["statistics"]["workers"].as_array().unwrap().iter().enumerate() {
        let own = slices("tiles").filter(|slice| slice["args"]["worker"] == index);
        assert_eq!(worker["tiles"], own.map(|slice| slice["args"]["count"].as_u64().unwrap()).sum::<u64>());
    }
    let span =
        |slice: &Value| slice["ts"].as_f64().map(|ts| (ts, ts + slice["dur"].as_f64().unwrap())).unwrap();
    for (start, end) in slices("tiles").map(span) {
        assert!(
            start < end && slices("phase").map(span).any(|phase| phase.0 <= start && end <= phase.1 + 1e-3)
        );
    }
}

#[test]
fn statistics_are_a_table_without_json() {
    let (text, _) = ends(0, phasetree(RUN).arg("--stats"));
    assert!(text.contains("imbalance") && text.contains("adopted"), "{text}");
}

#[test]
fn a_trace_that_cannot_be_written_fails_before_the_run() {
    let (stdout, stderr) =
        ends(1, &mut phasetree("particles --cells 6 --steps 999999999 --trace missing/trace.json"));
    assert!(stdout.is_empty() && stderr.contains("cannot write missing/trace.json"), "{stderr}");
}
