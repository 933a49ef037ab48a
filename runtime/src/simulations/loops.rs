//! Loops over items on large machines.

use std::time::Duration;

use phasetree_simulator::work;

use super::{Server, time};
use crate::Runtime;

const BODIES: usize = 512;
const STEPS: u32 = 150;
/// What moving a body by its velocity takes.
const MOVE: Duration = Duration::from_nanos(2);

/// The efficiency of a step of all-pairs gravity, written as ForkUnion's benchmark has it: one loop for the forces,
/// and one for the moves. The bodies' own cache lines are not simulated.
fn gravity_efficiency(server: &Server, nanos_a_pair: u64) -> f64 {
    let force = Duration::from_nanos(nanos_a_pair * BODIES as u64);
    server.run(move |runtime: &Runtime| {
        let steps = |count: u32| {
            for _ in 0..count {
                runtime.for_each(0..BODIES, |_| work(force));
                runtime.for_each(0..BODIES, |_| work(MOVE));
            }
        };
        // One copy of the code is one call site for each loop.
        let steps: &dyn Fn(u32) = std::hint::black_box(&steps);
        steps(STEPS);
        let ideal = STEPS * BODIES as u32 * (force + MOVE) / runtime.workers() as u32;
        ideal.div_duration_f64(time(|| steps(STEPS)))
    })
}

#[test]
#[ignore = "prints a table"]
fn report_loops() {
    const PAIRS: [u64; 4] = [2, 5, 10, 20];
    println!(
        "\nEfficiency of a step of 512 bodies; in brackets, with half and twice the costs of contention\n"
    );
    println!("| ns a pair |{}\n|---|{}", PAIRS.map(|nanos| format!(" {nanos} |")).concat(), "--:|".repeat(4));
    for server in Server::measured().into_iter().filter(|server| server.machine.cpus() == 128) {
        let cell = |nanos| {
            let under = |factor| server.with_machine(|machine| machine.with_contention(factor));
            let [assumed, half, twice] =
                [1.0, 0.5, 2.0].map(|factor| gravity_efficiency(&under(factor), nanos));
            format!(" {assumed:.2} ({half:.2}, {twice:.2}) |")
        };
        println!("| {} |{}", server.name, PAIRS.map(cell).concat());
    }
}
