//! Seeded properties of the readers: no panic, memory in proportion to the input, and round trips.

use phasetree_kernels::nbody::{self, Bodies};
use phasetree_kernels::particles::{Pair, PeriodicBox, Settings, Simulation, System};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::files::{DATA, XYZ};
use crate::nbody::TABLE;
use crate::{allocations, parse, runtime, written};

const SAMPLES: [&str; 6] = [
    DATA,
    XYZ,
    TABLE,
    "2\ncell: 8 8 8\n1 0 0 0\n2 1 1 1\n1\ncell: 9 9 9 90 90 90\nAr 0 0 0\n",
    include_str!("fixtures/state-1.xyz"),
    include_str!("fixtures/bodies-1.xyz"),
];

#[rustfmt::skip]
const WORDS: [&str; 26] = [
    "", "0", "-1", "1", "1000", "1e308", "-1e308", "1e-320", "1e-300", "nan", "4294967296", "9223372036854775807",
    "18446744073709551615", "\"", "[", "=", ":", "#", ",", "\n", "\n\n", "é", "Atoms", "Masses", "pos:R:3", "\\",
];

/// A sample with some of its words replaced, and perhaps cut short.
fn damaged() -> impl Strategy<Value = Vec<u8>> {
    let edits = prop::collection::vec((any::<Index>(), select(&WORDS[..])), 0..4);
    (select(&SAMPLES[..]), edits, prop::option::weighted(0.2, any::<Index>())).prop_map(
        |(sample, edits, cut)| {
            let mut pieces: Vec<String> =
                sample.split_inclusive([' ', '\n', '=', ':', '"']).map(String::from).collect();
            for (place, word) in edits {
                let piece = place.get_mut(&mut pieces);
                *piece = word.chars().chain(piece.chars().last()).collect();
            }
            let mut bytes = pieces.concat().into_bytes();
            bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
            bytes
        },
    )
}

fn finite() -> impl Strategy<Value = f64> {
    use prop::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
    prop_oneof![-10.0..10.0, POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO]
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(config(6000))]

    #[test]
    fn damaged_files_neither_panic_nor_take_much_memory(
        bytes in prop_oneof![9 => damaged(), 1 => prop::collection::vec(any::<u8>(), 0..200)],
    ) {
        let ((system, bodies), peak) = allocations::peak(|| (parse(&bytes), Bodies::parse(&bytes)));
        // The fixed part is for the 1,000 types that a file may declare.
        prop_assert!(peak < 100_000 + 100 * bytes.len(), "{peak} bytes");
        if let Ok(system) = system {
            let again = parse(written(|out| system.write_state(out))).unwrap();
            prop_assert_eq!(again.state_hash(), system.state_hash());
        }
        if let Ok(bodies) = bodies {
            let again = Bodies::parse(written(|out| bodies.write_state(out)).as_bytes()).unwrap();
            prop_assert_eq!(again.state_hash(), bodies.state_hash());
        }
    }
}

#[test]
fn whatever_is_read_runs_to_finite_values_or_an_error() {
    let runtime = runtime(1);
    proptest!(config(6000), |(bytes in damaged())| {
        if let Some(system) = parse(&bytes).ok().filter(|system| system.type_count() < 10) {
            let settings = system.settings().unwrap_or_else(Settings::default);
            if let Ok(mut simulation) = Simulation::new(&runtime, system, settings) && simulation.advance(3).is_ok() {
                prop_assert!(simulation.energies().total().is_finite(), "{}", String::from_utf8_lossy(&bytes));
            }
        }
        if let Ok(bodies) = Bodies::parse(&bytes) {
            let settings = bodies.settings().unwrap_or_default();
            if let Ok(mut simulation) = nbody::Simulation::new(&runtime, bodies, settings) && simulation.advance(3).is_ok() {
                prop_assert!(simulation.energies().total().is_finite(), "{}", String::from_utf8_lossy(&bytes));
            }
        }
    });
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn every_bit_survives_writing_and_reading(
        rows in prop::collection::vec(([finite(), finite(), finite()], [finite(), finite(), finite()], 0..3_usize), 1..12),
        [mass, epsilon, sigma] in [0.01..100.0, 0.0..5.0, 0.0..5.0],
        cutoff in prop::option::of(0.1..9.0),
    ) {
        let (positions, velocities): (Vec<_>, Vec<_>) = rows.iter().map(|row| (row.0, row.1)).unzip();
        let mut system = System::new(PeriodicBox::new([-1.5; 3], [7.0, 8.0, 9.25]).unwrap(), positions.clone()).unwrap();
        system.set_velocities(velocities.clone()).unwrap();
        system.set_types(rows.iter().map(|row| row.2).collect()).unwrap();
        let last = system.type_count() - 1;
        system.set_mass(0, mass).unwrap();
        system.set_pair(0, last, Pair::new(epsilon, sigma, cutoff).unwrap()).unwrap();
        for text in [written(|out| system.write_state(out)), written(|out| system.write_lammps_data(out))] {
            let read = parse(text).unwrap();
            prop_assert_eq!((read.state_hash(), read.bounds()), (system.state_hash(), system.bounds()));
            prop_assert_eq!((read.ids(), read.types(), read.mass(0)), (system.ids(), system.types(), mass));
            prop_assert_eq!(read.pair(last, 0, 2.5), system.pair(last, 0, 2.5));
        }
        let bodies = Bodies::new(positions, velocities, vec![mass; rows.len()]).unwrap();
        let row = |(x, v, _): &([f64; 3], [f64; 3], usize)| format!("{:e} {:e} {:e} {:e} {:e} {:e} {mass}\n", x[0], x[1], x[2], v[0], v[1], v[2]);
        for text in [written(|out| bodies.write_state(out)), rows.iter().map(row).collect()] {
            let read = Bodies::parse(text.as_bytes()).unwrap();
            prop_assert_eq!((read.state_hash(), read.masses()), (bodies.state_hash(), bodies.masses()));
        }
    }
}
