//! Phases and rayon code in turn, against each on its own.

use std::hint::black_box;

use phasetree::Runtime;
use phasetree_benches::rounds::{Spread, interleave};
use rayon::prelude::*;

use crate::millis;

const PART: usize = 256;
/// Loops in one turn of either kind.
const LOOPS: usize = 10;

fn relax(cells: &mut [f64]) {
    cells.iter_mut().for_each(|cell| *cell = (*cell + 1.0).sqrt());
}

fn phases(runtime: &Runtime, cells: &mut [f64]) {
    (0..LOOPS).for_each(|_| runtime.grain(PART).phase(&mut *cells, |_, cells| relax(cells)));
}

fn rayon_loops(cells: &mut [f64]) {
    (0..LOOPS).for_each(|_| cells.par_chunks_mut(PART).for_each(relax));
}

pub fn run(runtime: &Runtime) {
    println!("| in turn, over their separate sum | with `install` | with rayon's own pool |");
    println!("|---|--:|--:|");
    let mut sample = vec![1.0; 1 << 16];
    let sample_time = Spread::of(&[(); 21].map(|()| millis(|| phases(runtime, &mut sample)))).median;
    for (name, each, turns) in [("1 ms of each", 1.0, 10), ("0.1 ms of each", 0.1, 100)] {
        let cells = &mut vec![1.0; (sample.len() as f64 * each / sample_time) as usize];
        let times = interleave(41, 3, |way| {
            millis(|| match way {
                // rayon at its best: its own threads, and no call from outside but the first.
                0 => {
                    (0..turns).for_each(|_| phases(runtime, cells));
                    rayon::scope(|_| (0..turns).for_each(|_| rayon_loops(cells)));
                }
                1 => (0..turns)
                    .for_each(|_| (phases(runtime, cells), runtime.install(|| rayon_loops(cells))).0),
                _ => {
                    (0..turns).for_each(|_| (phases(runtime, cells), rayon::scope(|_| rayon_loops(cells))).0)
                }
            })
        });
        let ratio = |way: usize| Spread::of_ratio(&times[way], &times[0]);
        println!("| {name} | {} | {} |", ratio(1), ratio(2));
    }
    let empty = [(); 41]
        .map(|()| millis(|| (0..100).for_each(|call| _ = runtime.install(|| black_box(call)))) * 10.0);
    println!("\nAn empty `install` takes {:.1} µs.", Spread::of(&empty));
}
