//! `phasetree topology`: the plan for a machine, and where each setting came from.

mod svg;
mod text;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use phasetree::Preview;
use phasetree::plan::Node;

use serde_json::{Value, json};

use crate::file::OutputFile;
use crate::machine::{self, Machine};
use crate::options::Shared;
use crate::{endings, output, paths};

const EXAMPLES: &str = "\
Examples:
  phasetree topology
  phasetree topology --threads 8 --placement spread --fan-out 4,l3=8
  phasetree topology --xml server.xml --svg tree.svg";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct TopologyArguments {
    /// Also draw the tree in this file
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"))]
    svg: Option<PathBuf>,

    #[command(flatten)]
    machine: Machine,

    #[command(flatten)]
    shared: Shared,
}

pub fn run(args: &TopologyArguments) -> Result<()> {
    paths::keep_apart(&args.machine.xml, &args.svg, args.shared.json)?;
    let preview = args.machine.builder(&args.shared)?.preview()?;
    preview.warnings().iter().for_each(output::warning);
    if let Some(path) = &args.svg {
        let mut file = OutputFile::create(path)?;
        file.write_all(svg::draw(&preview).as_bytes())?;
        file.commit()?;
    }
    if args.shared.json { output::json(&report(&preview)) } else { output::line(text::describe(&preview)) }
}

fn report(preview: &Preview) -> Value {
    let (machine, plan) = (preview.topology(), preview.plan());
    let workers = (0..plan.workers()).filter_map(|worker| plan.cpu(worker));
    let settings = preview.settings().iter().map(|setting| {
        let source = setting.source().to_string();
        (setting.name(), json!({ "value": setting.value(), "source": source, "reason": setting.reason() }))
    });

    json!({
        "machine": machine::json(machine),
        "workers": Value::from_iter(workers.map(|cpu| json!({ "cpu": cpu, "class": machine.class(cpu) }))),
        "tree": tree(plan.tree()),
        "settings": Value::from_iter(settings),
        "warnings": preview.warnings(),
    })
}

fn tree(node: &Node) -> Value {
    match node.children() {
        [] => json!({ "worker": node.workers().start }),
        children => {
            json!({ "level": node.level().to_string(), "children": Value::from_iter(children.iter().map(tree)) })
        }
    }
}

/// Such as `8 workers, tree height 2`.
fn plan_summary(preview: &Preview) -> String {
    let plan = preview.plan();
    let at_once = match plan.capacity() {
        capacity if capacity < plan.workers() => format!(" ({capacity} can run at once)"),
        _ => String::new(),
    };
    let plural = if plan.workers() == 1 { "" } else { "s" };
    format!("{} worker{plural}{at_once}, tree height {}", plan.workers(), plan.tree().height())
}
