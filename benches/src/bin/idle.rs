//! What a runtime costs when it has little to do: idling, waking, starting, and sharing a process.
//!
//! `cargo run --release -p phasetree-benches --bin idle`

use std::hint::black_box;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use phasetree::Runtime;
use phasetree_benches::process::{cpu_time, resident_bytes};
use phasetree_benches::rounds::{Spread, interleave};
use rayon::prelude::*;

const MILLISECOND: Duration = Duration::from_millis(1);

fn micros(run: impl FnOnce()) -> f64 {
    let start = Instant::now();
    run();
    start.elapsed().as_secs_f64() * 1e6
}

/// The CPU time of `run`, in per cent of one core.
fn load(run: impl Fn()) -> Spread {
    let once = |_| {
        let before = cpu_time();
        let wall = micros(&run);
        (cpu_time() - before).as_secs_f64() * 1e8 / wall
    };
    Spread::of(&(0..7).map(once).collect::<Vec<_>>())
}

fn relax(cells: &mut [f64]) {
    cells.iter_mut().for_each(|cell| *cell = (*cell + 1.0).sqrt());
}

fn main() -> Result<()> {
    println!("| case | measured |\n|---|--:|");
    let runtime = Runtime::new()?;
    let empty = |phases| _ = runtime.run_phases(phases, |tile| _ = black_box(tile.index()));

    empty(1_000);
    println!("| idle pool, % of a core | {:.2} |", load(|| sleep(100 * MILLISECOND)));
    let ticking = load(|| (0..100).for_each(|_| (empty(1), sleep(MILLISECOND)).0));
    println!("| one empty phase a millisecond, % of a core | {ticking:.1} |");

    let mut cells = vec![1.0; 8192];
    let woken = interleave(25, 2, |contestant| {
        sleep(100 * MILLISECOND);
        let part = cells.len().div_ceil(runtime.workers());
        match contestant {
            0 => micros(|| runtime.phase(&mut cells, |_, cells| relax(cells))),
            _ => micros(|| cells.par_chunks_mut(part).for_each(relax)),
        }
    });
    let (ours, rayon) = (Spread::of(&woken[0]).median, Spread::of(&woken[1]).median);
    let ratio = Spread::of_ratio(&woken[0], &woken[1]);
    println!("| a phase after 100 ms, {ours:.0} µs, over rayon's {rayon:.0} µs | {ratio} |");

    let others = [Runtime::new()?, Runtime::new()?];
    let three = [&runtime, &others[0], &others[1]];
    for burst in [1, 10, 100] {
        let mut run = |runtime: &Runtime, phases| {
            (0..phases).for_each(|_| runtime.phase(&mut cells, |_, cells| relax(cells)))
        };
        let times = interleave(21, 2, |in_turn| {
            let (turns, phases) = if in_turn == 1 { (600 / burst, burst) } else { (1, 600) };
            micros(|| (0..turns).for_each(|_| three.iter().for_each(|runtime| run(runtime, phases))))
        });
        let ratio = Spread::of_ratio(&times[1], &times[0]);
        println!("| three runtimes in turns of {burst}, over their separate sum | {ratio} |");
    }
    drop(others);

    let lives: Vec<f64> = (0..51).map(|_| micros(|| drop(Runtime::new())) / 1e3).collect();
    println!("| building and dropping a runtime, ms | {} |", Spread::of(&lives));

    if std::env::args().any(|argument| argument == "--short") {
        return Ok(());
    }
    let count =
        |phases| (0..phases).for_each(|_| _ = black_box(runtime.phase_reduce(0..2, |_, _| 1, |a, b| a + b)));
    count(1_000);
    let before = resident_bytes();
    count(100_000_000);
    if let Some((before, after)) = before.zip(resident_bytes()) {
        println!(
            "| memory growth over 100 million phases, bytes | {} |",
            after.cast_signed() - before.cast_signed()
        );
    }
    Ok(())
}
