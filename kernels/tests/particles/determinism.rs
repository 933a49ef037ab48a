//! The same bits, however a run is shared out, divided or continued.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use phasetree::Runtime;
use phasetree_kernels::VectorPath;
use phasetree_kernels::particles::{Langevin, Settings, Simulation, System};
use phasetree_testkit::watchdog;

use crate::{PRECISIONS, melt, mixture, parse, runtime, written};

/// Each precision, with one type at constant energy and with three in a bath.
fn cases() -> impl Iterator<Item = (System, Settings)> {
    PRECISIONS.into_iter().flat_map(|precision| {
        let settings = Settings::default().with_precision(precision);
        [
            (melt([6, 5, 4]), settings),
            (mixture([4, 4, 5]), settings.with_thermostat(Some(Langevin::new(1.1, 0.5, 9)))),
        ]
    })
}

/// The hash of the state, and the bits of the totals.
fn bits(simulation: &mut Simulation<'_>) -> [u64; 4] {
    let totals = simulation.energies();
    assert_eq!(simulation.state_hash(), simulation.system().state_hash());
    [
        simulation.system().state_hash(),
        totals.potential().to_bits(),
        totals.kinetic().to_bits(),
        totals.virial().to_bits(),
    ]
}

fn bits_after(runtime: &Runtime, system: &System, settings: Settings, steps: u64) -> [u64; 4] {
    let mut simulation = Simulation::new(runtime, system.clone(), settings).unwrap();
    simulation.advance(steps).unwrap();
    bits(&mut simulation)
}

#[test]
fn the_bits_are_the_same_at_any_worker_count_and_fan_out() {
    watchdog(|| {
        let expected: Vec<_> =
            cases().map(|(system, settings)| bits_after(&runtime(1), &system, settings, 200)).collect();
        for (workers, fan_out) in [2, 3, 7, 16].into_iter().flat_map(|workers| [(workers, 2), (workers, 4)]) {
            let runtime = Runtime::builder().threads(workers).fan_out(fan_out).build().unwrap();
            let found: Vec<_> =
                cases().map(|(system, settings)| bits_after(&runtime, &system, settings, 200)).collect();
            assert_eq!(found, expected, "{workers} workers, fan-out {fan_out}");
        }
    });
}

#[test]
fn the_bits_are_the_same_with_several_blocks_in_a_tile() {
    let after = |workers| bits_after(&runtime(workers), &melt([11; 3]), Settings::default(), 25);
    watchdog(|| assert_eq!(after(3), after(1)));
}

#[test]
fn the_bits_are_the_same_on_every_path_with_fused_multiply_add() {
    let runtime = runtime(1);
    for (system, settings) in cases() {
        let expected = bits_after(&runtime, &system, settings, 60);
        for path in VectorPath::available().skip(1).filter(|path| path.name() != "portable") {
            assert_eq!(
                bits_after(&runtime, &system, settings.with_vector_path(path), 60),
                expected,
                "{path}"
            );
        }
    }
}

#[test]
fn f64_has_the_bits_of_the_first_release() {
    for path in VectorPath::available().filter(|path| path.name() != "portable") {
        let [hash, ..] =
            bits_after(&runtime(1), &melt([6; 3]), Settings::default().with_vector_path(path), 200);
        assert_eq!(hash, 0x4dc0_b52a_1963_c426, "{path}");
    }
}

#[test]
fn measuring_and_saving_on_the_way_change_no_bit() {
    let runtime = runtime(1);
    for (mut system, settings) in cases() {
        let expected = bits_after(&runtime, &system, settings, 60);
        system = Simulation::new(&runtime, system, settings).unwrap().system().clone();
        for steps in [1, 12, 4, 23] {
            let saved = system.settings().unwrap();
            let mut simulation = Simulation::new(&runtime, system, saved).unwrap();
            simulation.advance(steps).unwrap();
            (0..5).for_each(|_| simulation.advance(1).unwrap());
            system = parse(written(|out| simulation.system().write_state(out))).unwrap();
        }
        assert_eq!((system.step(), system.state_hash()), (60, expected[0]));
        assert_eq!(bits_after(&runtime, &system, settings, 0), expected);
    }
}

#[test]
fn a_run_that_is_stopped_has_the_state_of_the_steps_it_counts() {
    watchdog(|| {
        let (runtime, stop, system) = (runtime(2), AtomicBool::new(false), melt([4; 3]));
        let mut simulation = Simulation::new(&runtime, system.clone(), Settings::default()).unwrap();
        let finished = thread::scope(|scope| {
            scope.spawn(|| {
                thread::sleep(Duration::from_millis(30));
                stop.store(true, Ordering::Relaxed);
            });
            simulation.advance_until(u64::MAX, &stop).unwrap()
        });
        assert_eq!(simulation.step(), finished);
        assert_eq!(simulation.advance_until(5, &stop).unwrap(), 0);
        assert_eq!(bits(&mut simulation), bits_after(&runtime, &system, Settings::default(), finished));
    });
}

#[test]
fn the_order_of_the_input_changes_neither_a_particle_nor_its_noise() {
    let text = written(|out| mixture([4; 3]).write_state(out));
    let mut lines: Vec<&str> = text.lines().collect();
    lines[2..].reverse();
    let (runtime, settings) =
        (runtime(1), Settings::default().with_thermostat(Some(Langevin::new(1.0, 0.1, 4))));
    let [forward, backward] = [text.clone(), lines.join("\n")].map(|text| {
        let mut simulation = Simulation::new(&runtime, parse(text).unwrap(), settings).unwrap();
        simulation.advance(20).unwrap();
        simulation.system().clone()
    });
    assert!(forward.ids().iter().copied().eq(1..=256) && backward.ids().iter().copied().eq((1..=256).rev()));
    for (a, b) in forward.velocities().iter().zip(backward.velocities().iter().rev()) {
        assert!((0..3).all(|axis| (a[axis] - b[axis]).abs() < 1e-10), "{a:?} is not {b:?}");
    }
}
