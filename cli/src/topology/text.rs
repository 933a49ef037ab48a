//! A plan as text.

use std::fmt::Write;

use phasetree::Preview;
use phasetree::plan::Node;

/// A value longer than this, such as a path, does not widen its column.
const WIDEST_VALUE: usize = 24;

pub fn describe(preview: &Preview) -> String {
    let mut text = format!("machine: {}\nplan:    {}\n\n", preview.topology(), super::plan_summary(preview));
    let mut rows = Vec::new();
    add_rows(preview, preview.plan().tree(), "", "", &mut rows);
    let width = rows.iter().map(|(branch, _)| branch.chars().count()).max().unwrap_or(0);
    for (branch, workers) in rows {
        let _ = writeln!(text, "{branch:width$}  {workers}");
    }

    let lengths = preview.settings().iter().map(|setting| setting.value().len());
    let width = lengths.filter(|&length| length <= WIDEST_VALUE).fold("value".len(), usize::max);
    let _ = write!(text, "\n{:16} {:width$}  from", "setting", "value");
    for setting in preview.settings() {
        let _ = write!(text, "\n{:16} {:width$}  {}", setting.name(), setting.value(), setting.source());
        if !setting.reason().is_empty() {
            let _ = write!(text, " ({})", setting.reason());
        }
    }
    text
}

/// A row for `node` and for each node below it. A node whose children are all workers lists them in its own row.
fn add_rows(preview: &Preview, node: &Node, branch: &str, indent: &str, rows: &mut Vec<(String, String)>) {
    let (first, last) = (node.workers().start, node.workers().end - 1);
    let cpus = || {
        let cpus: Vec<usize> = node.workers().filter_map(|worker| preview.plan().cpu(worker)).collect();
        let slower = cpus.iter().filter(|&&cpu| preview.topology().class(cpu) > Some(0)).count();
        let remark = match slower {
            0 => "",
            _ if slower == cpus.len() => " (slower)",
            _ => " (some slower)",
        };
        match &cpus[..] {
            [cpu, rest @ ..] if rest.iter().all(|other| other == cpu) => format!("CPU {cpu}{remark}"),
            _ => format!("CPUs {}{remark}", Vec::from_iter(cpus.iter().map(usize::to_string)).join(" ")),
        }
    };
    let name = format!("{branch}{}", node.level());
    match node.height() {
        0 => rows.push((name, format!("worker {first} on {}", cpus()))),
        1 => rows.push((name, format!("workers {first}-{last} on {}", cpus()))),
        _ => {
            rows.push((name, format!("workers {first}-{last}")));
            for child in node.children() {
                let (branch, below) =
                    if child.workers().contains(&last) { ("└─ ", "   ") } else { ("├─ ", "│  ") };
                add_rows(preview, child, &format!("{indent}{branch}"), &format!("{indent}{below}"), rows);
            }
        }
    }
}
