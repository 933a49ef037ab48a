//! A seeded mix of delays, parking, panics and cancellation.
//!
//! The long form: `PHASETREE_SOAK_PHASES=100000000 cargo test --release -p phasetree --test phases soak`

use std::ops::ControlFlow::Continue;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{env, thread};

use phasetree::{Release, Runtime};
use phasetree_testkit::{mix, watchdog};

use crate::wide;

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().expect(name))
}

fn runtime(seed: u64) -> Runtime {
    let pick = |salt, choices: u64| (mix([seed, salt]) % choices) as usize;
    let workers = [2, 2, 2, 3, 4, 7][pick(0, 6)];
    let builder = if pick(1, 3) == 0 { wide(workers) } else { Runtime::builder().threads(workers) };
    let spin = Duration::from_micros([0, 5, 80, 80][pick(2, 4)]);
    builder
        .fan_out(2 + pick(3, 3))
        .release([Release::Flag, Release::Tree][pick(4, 2)])
        .spin(spin)
        .build()
        .unwrap()
}

/// Runs until a panic or a cancellation, and returns the number of phases that completed.
fn episode(runtime: &Runtime, seed: u64) -> u64 {
    let mut runs = vec![0_u64; 1 + (mix([seed]) % 12) as usize];
    let (stop, mut completed) = (AtomicBool::new(false), 0);
    let run = runtime.grain(1).cancelled_by(&stop).over(&mut runs).step(|tile, (), runs| {
        runs[0] += 1;
        match mix([seed, tile.phase() as u64, tile.index() as u64]) % 40_000 {
            0 => resume_unwind(Box::new(())),
            1 => stop.store(true, Relaxed),
            2 | 3 => thread::sleep(Duration::from_micros(700)),
            4..40 => thread::yield_now(),
            40..200 => (0..60).for_each(|_| std::hint::spin_loop()),
            _ => {}
        }
        1
    });
    let run = run.reduce(|a, b| a + b).between(|runs, tiles| {
        completed += 1;
        assert!(tiles == runs.len() && runs.iter().all(|&count| count == completed), "seed {seed}: {runs:?}");
        if mix([seed, completed]).is_multiple_of(10_000) {
            thread::sleep(Duration::from_micros(200));
        }
        Continue::<()>(())
    });
    match catch_unwind(AssertUnwindSafe(|| run.run_phases(20_000))) {
        Ok(outcome) => assert_eq!(outcome.phases() as u64, completed),
        Err(payload) if payload.is::<()>() => assert!(runs.iter().all(|&count| count - completed <= 1)),
        Err(payload) => resume_unwind(payload),
    }
    completed
}

#[test]
fn every_tile_runs_exactly_once_in_each_completed_phase() {
    let (wanted, mut seed, mut phases) =
        (setting("PHASETREE_SOAK_PHASES", 300_000), setting("PHASETREE_SOAK_SEED", 1), 0);
    while phases < wanted {
        seed = mix([seed]);
        phases += watchdog(|| {
            let runtime = runtime(seed);
            (0..4).map(|number| episode(&runtime, mix([seed, number]))).sum::<u64>()
        });
    }
}
