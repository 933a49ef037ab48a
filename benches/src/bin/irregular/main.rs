//! Work lists, the concurrent set and rayon code, beside their peers.
//!
//! `cargo run --release -p phasetree-benches --bin irregular [search] [tasks] [sets] [rayon] [regular]`

mod alternate;
mod locked_list;
mod regular;
mod search;
mod sets;
mod tasks;

use std::time::Instant;

use anyhow::{Result, bail};
use phasetree::Runtime;

type Part = fn(&Runtime);

const PARTS: [(&str, Part); 5] = [
    ("search", search::run),
    ("tasks", tasks::run),
    ("sets", sets::run),
    ("rayon", alternate::run),
    ("regular", regular::run),
];

fn millis(run: impl FnOnce()) -> f64 {
    let start = Instant::now();
    run();
    start.elapsed().as_secs_f64() * 1e3
}

fn main() -> Result<()> {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    if let Some(unknown) = chosen.iter().find(|name| PARTS.iter().all(|(part, _)| part != name)) {
        bail!("`{unknown}` is not one of {}", PARTS.map(|(name, _)| name).join(", "));
    }
    let runtime = Runtime::new()?;
    rayon::ThreadPoolBuilder::new().num_threads(runtime.workers()).build_global()?;
    println!("{} workers; medians, with quartiles", runtime.workers());
    for (_, part) in
        PARTS.iter().filter(|(part, _)| chosen.is_empty() || chosen.iter().any(|name| name == part))
    {
        println!();
        part(&runtime);
    }
    Ok(())
}
