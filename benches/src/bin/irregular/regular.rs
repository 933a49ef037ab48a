//! The regular phase on a runtime that also runs work lists and rayon code, against one that never has.

use phasetree::{DoubleBuffer, Runtime, WorkList};
use phasetree_benches::rounds::{Spread, interleave};

use crate::millis;

const PHASES: usize = 1000;

pub fn run(mixed: &Runtime) {
    println!("| regular phase, ns | beside the others | on its own | ratio |\n|---|--:|--:|--:|");
    let pure = &Runtime::new().expect("the first runtime had the same settings");
    let mut cells = DoubleBuffer::new(vec![1.0_f64; 8192]);
    let mut stencil = |runtime: &Runtime| {
        let run = runtime.over(&mut cells).step(|tile, previous, next| {
            let (start, end) = (tile.range().start.max(1), tile.range().end.min(previous.len() - 1));
            let inputs = previous[start - 1..=end].windows(3);
            for (cell, around) in next[start - tile.range().start..].iter_mut().zip(inputs) {
                *cell = 0.5 * around[1] + 0.25 * (around[0] + around[2]);
            }
        });
        run.run_phases(PHASES);
    };
    let mut empty =
        |runtime: &Runtime| _ = runtime.run_phases(PHASES, |tile| _ = std::hint::black_box(tile.index()));
    for (name, phases) in
        [("empty", &mut empty as &mut dyn FnMut(&Runtime)), ("8,192-cell stencil", &mut stencil)]
    {
        let times = interleave(101, 2, |contestant| {
            if contestant == 0 {
                mixed.install(|| rayon::join(|| (), || ()));
                mixed.phase_tasks(&mut WorkList::from_iter([9_u8]), |_, left, tasks| {
                    (0..left).for_each(|left| tasks.push_now(left));
                });
            }
            let runtime = [mixed, pure][contestant];
            // Until the other runtime's workers have parked.
            phases(runtime);
            millis(|| phases(runtime)) * 1e6 / PHASES as f64
        });
        let (ours, alone) = (Spread::of(&times[0]).median, Spread::of(&times[1]).median);
        println!("| {name} | {ours:.0} | {alone:.0} | {} |", Spread::of_ratio(&times[0], &times[1]));
    }
}
