//! Loops over items, beside a plain loop and rayon.
//!
//! `cargo run --release -p phasetree-benches --bin loops -- [--in-pool] [CASE]... [ITEMS]...`
//!
//! A word picks the cases whose names contain it, and a number picks a size. With `--in-pool` the calling
//! thread is one of rayon's, as in a program that runs inside `install`.

mod forms;
mod programs;
mod timing;

use anyhow::{Result, bail};
use phasetree::Runtime;
use phasetree_benches::heap::Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// What the command line asks for.
struct Choice {
    words: Vec<String>,
    sizes: Vec<usize>,
}

impl Choice {
    fn has(&self, case: &str) -> bool {
        self.words.is_empty() || self.words.iter().any(|word| case.contains(word))
    }

    /// The sizes to run a case at, if those are its usual ones.
    fn sizes(&self, usual: &[usize]) -> Vec<usize> {
        let largest = usual.iter().copied().max().unwrap_or(0);
        let sizes = if self.sizes.is_empty() { usual } else { &self.sizes };
        sizes.iter().copied().filter(|&size| size <= largest).collect()
    }
}

fn main() -> Result<()> {
    let (flags, arguments): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|word| word == "--in-pool");
    let (sizes, words): (Vec<_>, Vec<_>) =
        arguments.into_iter().partition(|word| word.parse::<usize>().is_ok());
    let choice = Choice { words, sizes: sizes.iter().map(|size| size.parse()).collect::<Result<_, _>>()? };
    let names = || forms::CASES.iter().map(|case| case.name).chain(programs::CASES.iter().map(|case| case.0));
    if let Some(unknown) = choice.words.iter().find(|word| !names().any(|name| name.contains(*word))) {
        bail!("`{unknown}` is in none of these cases: {}", Vec::from_iter(names()).join("; "));
    }
    let runtime = Runtime::new()?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(runtime.workers());
    if flags.is_empty() { pool } else { pool.use_current_thread() }.build_global()?;
    println!(
        "{} workers; medians, with quartiles; a ratio below 1 means that phasetree is faster",
        runtime.workers()
    );
    forms::run(&runtime, &choice);
    programs::run(&runtime, &choice);
    Ok(())
}
