//! Arrays and phases, as text and as JSON.

use std::fmt::Write;

use anyhow::Result;
use phasetree_kernels::nn::{Arrays, Phase};
use serde_json::{Value, json};

use crate::output;

/// `[1, 3]` for one array, and `a [1, 3], b [2]` for several.
pub fn shapes_text(arrays: &Arrays) -> String {
    let name = |name: &str| {
        if arrays.len() == 1 { String::new() } else { format!("{} ", name.escape_debug()) }
    };
    Vec::from_iter(arrays.iter().map(|(key, array)| format!("{}{:?}", name(key), array.shape()))).join(", ")
}

pub fn shapes_json(arrays: &Arrays) -> Value {
    Value::from_iter(arrays.iter().map(|(name, array)| (name, array.shape())))
}

/// Puts `phases` in `report` with `--json`, and prints them without it.
pub fn phases(phases: &[Phase], is_json: bool, report: &mut Value) -> Result<()> {
    let micros = |phase: &Phase| phase.time().map(|time| time.as_secs_f64() * 1e6);
    if is_json {
        let entry = |phase: &Phase| {
            json!({
                "work": phase.work(),
                "node": phase.node(),
                "shape": phase.shape(),
                "tiles": phase.tiles(),
                "mean_micros": micros(phase),
            })
        };
        report["phase_list"] = phases.iter().map(entry).collect();
        return Ok(());
    }
    let shape = |phase: &Phase| format!("{:?}", phase.shape());
    let work_width = phases.iter().map(|phase| phase.work().len()).fold(4, usize::max);
    let shape_width = phases.iter().map(|phase| shape(phase).len()).fold(6, usize::max);
    let total: Option<f64> = phases.iter().map(micros).sum();
    let heading = if total.is_some() { "    mean us   share" } else { "" };
    let mut text =
        format!("\nphase  {:work_width$}  {:shape_width$}  tiles{heading}  node", "work", "result");
    for (phase, number) in phases.iter().zip(1..) {
        let (work, shape, tiles, node) =
            (phase.work(), shape(phase), phase.tiles(), phase.node().escape_debug());
        let time = micros(phase)
            .zip(total)
            .map(|(time, total)| format!(" {time:10.1} {:6.1}%", 100.0 * time / total));
        write!(
            text,
            "\n{number:5}  {work:work_width$}  {shape:shape_width$}  {tiles:5}{}  {node}",
            time.unwrap_or_default()
        )?;
    }
    output::line(text)
}
