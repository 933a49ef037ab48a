//! One phase whose tasks make a lopsided tree, beside rayon's `spawn` and `join`.

use std::hint::black_box;

use phasetree::{Runtime, WorkList};
use phasetree_benches::rounds::{Spread, interleave};

use crate::millis;

/// The call tree of Fibonacci's recursion from here has 92,735 nodes.
const ROOT: u32 = 23;
const TASKS: f64 = 92_735.0;

fn work(steps: u32) {
    black_box((0..steps).fold(black_box(2.0_f64), |x, _| (x + 1.0).sqrt()));
}

fn serial(node: u32, steps: u32) {
    work(steps);
    if node >= 2 {
        serial(node - 1, steps);
        serial(node - 2, steps);
    }
}

fn spawned(scope: &rayon::Scope, node: u32, steps: u32) {
    work(steps);
    if node >= 2 {
        scope.spawn(move |scope| spawned(scope, node - 1, steps));
        scope.spawn(move |scope| spawned(scope, node - 2, steps));
    }
}

fn joined(node: u32, steps: u32) {
    work(steps);
    if node >= 2 {
        rayon::join(|| joined(node - 1, steps), || joined(node - 2, steps));
    }
}

pub fn run(runtime: &Runtime) {
    println!("| tree of tasks, ns a task | `push_now` | serial | rayon `spawn` | rayon `join` |");
    println!("|---|--:|--:|--:|--:|");
    for (name, steps) in [("empty tasks", 0), ("32 square roots each", 32)] {
        let times = interleave(21, 4, |way| {
            let run = || match way {
                0 => runtime.phase_tasks(&mut WorkList::from_iter([ROOT]), |_, node, tasks| {
                    work(steps);
                    if node >= 2 {
                        tasks.push_now(node - 1);
                        tasks.push_now(node - 2);
                    }
                }),
                1 => serial(ROOT, steps),
                2 => rayon::scope(|scope| spawned(scope, ROOT, steps)),
                _ => joined(ROOT, steps),
            };
            millis(run) * 1e6 / TASKS
        });
        let cells: Vec<_> = times.iter().map(|times| format!("{:.1}", Spread::of(times))).collect();
        println!("| {name} | {} |", cells.join(" | "));
    }
}
