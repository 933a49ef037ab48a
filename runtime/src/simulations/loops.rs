//! Loops over items on large machines.

use std::sync::Arc;
use std::time::Duration;

use phasetree_simulator::{count, work};
use phasetree_testkit::mix;

use super::{Server, time};
use crate::Runtime;

const BODIES: usize = 512;
const STEPS: u32 = 150;
/// What moving a body by its velocity takes.
const MOVE: Duration = Duration::from_nanos(2);

/// The sum of 100 numbers, each of which takes `cost`.
// One copy of the code is one call site.
#[inline(never)]
fn sum_with_cost(runtime: &Runtime, cost: Duration) {
    assert_eq!(runtime.sum(0..100, |item| (work(cost), item).1), 4950);
}

#[test]
fn brief_loop_skips_the_pool_until_it_turns_heavy() {
    for cpus in [2, 24] {
        Server::with_cpus(cpus).run(move |runtime| {
            (0..10_000).for_each(|_| sum_with_cost(runtime, Duration::from_nanos(1)));
            let accesses = |_| count(|| sum_with_cost(runtime, Duration::from_nanos(1))).most_accesses;
            let fewest = (0..10).map(accesses).min().unwrap();
            assert!(fewest <= 8, "{fewest} accesses on {cpus} CPUs");
            let item = Duration::from_millis(1);
            let elapsed = time(|| sum_with_cost(runtime, item));
            assert!(elapsed < item * (20 + 150 / cpus as u32), "{elapsed:?} on {cpus} CPUs");
        });
    }
}

/// The phases keep the watcher from ever timing out, and the loop is too short for it to do so.
#[test]
fn brief_loop_between_wide_phases_is_shared_once_it_turns_heavy() {
    Server::with_cpus(2).run(|runtime| {
        let rounds = |count: u32, item: Duration| {
            for _ in 0..count {
                runtime.run_phases(1, |_| work(Duration::from_micros(20)));
                sum_with_cost(runtime, item);
            }
        };
        let item = Duration::from_micros(3);
        rounds(1_000, Duration::from_nanos(1));
        rounds(100, item);
        let (elapsed, on_one_worker) = (time(|| rounds(10, item)), 10 * 100 * item);
        assert!(elapsed < on_one_worker * 3 / 4, "{elapsed:?}");
    });
}

/// A stall that spans a look of the watcher hands the rest of a loop to the pool.
#[test]
fn brief_loop_may_turn_to_the_pool_after_any_piece() {
    for seed in 0..6 {
        let server = Server { seed, ..Server::with_cpus([2, 5, 16][seed as usize % 3]) };
        server.with_machine(|machine| machine.with_stalls(200, Duration::from_millis(4))).run(|runtime| {
            let (combine, alive) = (|left, right| mix([left, right]), Arc::new(()));
            let expected = runtime.grain(1).phase_reduce(0..45, |tile, _| tile.index() as u64, combine);
            for call in 0..500 {
                assert_eq!(runtime.reduce(0..45, |item| item as u64, combine), Some(expected));
                assert!(runtime.filter_map(0..45, Some).into_iter().eq(0..45));
                assert_eq!(runtime.scan(0..45, |item| item, |left, right| left + right)[44], 990);
                let fatal = call % 64;
                let value = |item| if item < fatal { Ok((item, alive.clone())) } else { Err(item) };
                match runtime.try_map(0..45, value) {
                    Ok(values) => assert!(fatal >= 45 && values.iter().map(|value| value.0).eq(0..45)),
                    Err(item) => assert_eq!(item, fatal),
                }
                assert_eq!(Arc::strong_count(&alive), 1);
            }
        });
    }
}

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
