//! Each example prints the right figures, and the same ones at any worker count.

use std::f64::consts::PI;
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

/// The Laplacian's eigenvectors are products of sines, which gives the solution as a finite series.
#[test]
fn conjugate_gradients_match_the_sine_series() {
    let [iterations, centre, sum] = numbers(env!("CARGO_BIN_EXE_conjugate_gradients"))[..] else { panic!() };
    // For each mode along an edge: its eigenvalue, its value in the middle and its sum.
    let mode = |k: i32| {
        let angle = f64::from(k) * PI / 102.0;
        let total: f64 = (1..=101).map(|i| (angle * f64::from(i)).sin()).sum();
        (2.0 - 2.0 * angle.cos(), (angle * 51.0).sin(), total)
    };
    let modes: Vec<_> = (1..=101).map(mode).collect();
    let (mut exact_centre, mut exact_sum) = (0.0, 0.0);
    for (a, b) in modes.iter().flat_map(|a| modes.iter().map(move |b| (a, b))) {
        let weight = a.2 * b.2 / (51.0 * 51.0) / (a.0 + b.0);
        exact_centre += weight * a.1 * b.1;
        exact_sum += weight * a.2 * b.2;
    }
    assert!((centre / exact_centre - 1.0).abs() < 1e-10, "{centre} {exact_centre}");
    assert!((sum / exact_sum - 1.0).abs() < 1e-10, "{sum} {exact_sum}");
    // Steepest descent would reach the same answer, in tens of thousands.
    assert!(iterations < 300.0, "{iterations}");
}

#[test]
fn red_black_has_the_bits_of_serial_sweeps() {
    const WIDTH: usize = 65;
    let (mut grid, mut sweeps, mut change) = (vec![0.0_f64; WIDTH * WIDTH], 0.0, f64::INFINITY);
    grid[..WIDTH].fill(1.0);
    while change >= 1e-7 || sweeps % 10.0 != 0.0 {
        (sweeps, change) = (sweeps + 1.0, 0.0);
        for colour in 0..2 {
            for y in 1..WIDTH - 1 {
                for x in (1..WIDTH - 1).filter(|x| (x + y) % 2 == colour) {
                    let i = y * WIDTH + x;
                    let mean = 0.25 * ((grid[i - 1] + grid[i + 1]) + (grid[i - WIDTH] + grid[i + WIDTH]));
                    change = change.max((mean - grid[i]).abs());
                    grid[i] = mean;
                }
            }
        }
    }
    let centre = grid[grid.len() / 2];
    assert!((centre - 0.25).abs() < 1e-3, "{centre}");
    assert_eq!(numbers(env!("CARGO_BIN_EXE_red_black")), [sweeps, centre, grid.iter().sum()]);
}

/// The source starts at step 0 in the centre, and light goes half a cell a step.
#[test]
fn fdtd_conserves_energy_and_its_pulse_moves_at_the_speed_of_light() {
    let printed = numbers(env!("CARGO_BIN_EXE_fdtd"));
    let lines = Vec::from_iter(printed.chunks(3).map(|line| (line[0], line[1], line[2])));
    assert_eq!(lines.len(), 4);
    for pair in lines.windows(2) {
        let [(step, energy, radius), (later, later_energy, later_radius)] = [pair[0], pair[1]];
        assert!(energy > 0.0 && (later_energy / energy - 1.0).abs() < 1e-9, "{lines:?}");
        assert!(((later_radius - radius) / (later - step) - 0.5).abs() < 0.02, "{lines:?}");
    }
}

/// Behind a free cylinder it is about 0.18 at this Reynolds number. Neighbours eight diameters away raise it.
#[test]
fn boltzmann_sheds_vortices_at_the_known_strouhal_number() {
    let folder = tempfile::tempdir().unwrap();
    let picture = folder.path().join("street.ppm");
    let output =
        watchdog(|| Command::new(env!("CARGO_BIN_EXE_boltzmann")).arg("96").arg(&picture).output().unwrap());
    let printed = String::from_utf8(output.stdout).unwrap();
    let strouhal: f64 = printed.trim().rsplit(' ').next().unwrap().parse().unwrap();
    assert!((0.17..0.21).contains(&strouhal), "{printed}");
    let picture = std::fs::read(picture).unwrap();
    assert_eq!(picture.strip_prefix(b"P6 288 96 255\n").unwrap().len(), 3 * 288 * 96);
}

#[test]
fn prefix_sums_are_the_harmonic_numbers() {
    const EULER_GAMMA: f64 = 0.577_215_664_901_532_9;
    let printed = numbers(env!("CARGO_BIN_EXE_prefix_sum"));
    assert_eq!(printed.len(), 10);
    for line in printed.chunks(2) {
        let (n, sum) = (line[0], line[1]);
        let series = n.ln() + EULER_GAMMA + 0.5 / n - n.powi(-2) / 12.0 + n.powi(-4) / 120.0;
        assert!((sum - series).abs() < 1e-12, "{n} {sum} {series}");
    }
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
