//! Each example prints the right figures, and the same ones at any worker count.

use std::process::Command;

use phasetree_testkit::watchdog;

/// The numbers that `program` prints.
fn numbers(program: &str) -> Vec<f64> {
    let run = |threads| {
        let output = Command::new(program).env("PHASETREE_THREADS", threads).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let [one, two, seven] = watchdog(|| ["1", "2", "7"].map(run));
    assert_eq!([&one, &one], [&two, &seven]);
    one.split([' ', ',', '\n']).filter_map(|word| word.parse().ok()).collect()
}

#[test]
fn heat_settles_at_a_quarter_in_the_centre() {
    let [phases, centre] = numbers(env!("CARGO_BIN_EXE_heat"))[..] else { panic!() };
    assert!(phases < 1e6 && (centre - 0.25).abs() < 1e-3, "{phases} {centre}");
}

#[test]
fn particles_keep_their_energy() {
    let energies: Vec<f64> =
        numbers(env!("CARGO_BIN_EXE_particles")).into_iter().skip(1).step_by(2).collect();
    assert_eq!(energies.len(), 5);
    assert!(
        energies.iter().all(|energy| *energy < 0.0 && (energy / energies[0] - 1.0).abs() < 1e-3),
        "{energies:?}"
    );
}

#[test]
fn layers_end_with_a_unit_vector() {
    let [sum, length] = numbers(env!("CARGO_BIN_EXE_layers"))[..] else { panic!() };
    assert!((1.0..16.0).contains(&sum) && (length - 1.0).abs() < 1e-5, "{sum} {length}");
}

/// The program itself compares every depth with a serial search's.
#[test]
fn search_finds_the_far_corner_of_the_grid() {
    let [cells, corner, nodes, farthest] = numbers(env!("CARGO_BIN_EXE_bfs"))[..] else { panic!() };
    assert_eq!([cells, corner, nodes], [1e6, 1998.0, 2e5]);
    assert!((2.0..10.0).contains(&farthest), "{farthest}");
}

#[cfg(feature = "mpi")]
#[test]
fn heat_across_ranks_prints_what_one_process_does() {
    use phasetree_testkit::mpi::{TRANSPORTS, mpirun, printed};

    let alone = watchdog(|| printed(&mut Command::new(env!("CARGO_BIN_EXE_heat"))));
    for (ranks, transport) in (1..=3).flat_map(|ranks| TRANSPORTS.map(|transport| (ranks, transport))) {
        assert_eq!(printed(mpirun(ranks, transport).arg(env!("CARGO_BIN_EXE_heat_mpi"))), alone);
    }
}
