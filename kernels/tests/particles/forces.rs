//! The neighbour list against all pairs.

use phasetree_kernels::VectorPath;
use phasetree_kernels::particles::{Pair, PeriodicBox, Precision, Settings, Simulation, System};
use phasetree_testkit::watchdog;

use crate::{PRECISIONS, allocations, assert_close, make_mixture, melt, mixture, runtime};

/// Checks every force, the energy and the virial against a plain loop over all pairs.
#[track_caller]
fn assert_all_pairs(simulation: &mut Simulation<'_>, settings: &Settings) {
    let (forces, energies, system) = (simulation.forces(), simulation.energies(), simulation.system());
    // The force at the cutoff is 0.04, so one missed pair is far over either tolerance.
    let tolerance = if settings.precision() == Precision::F64 { 1e-11 } else { 1e-6 };
    let (mut totals, mut sizes, mut on_edge) = ([0.0; 2], 0.0, false);
    for (i, found) in forces.iter().enumerate() {
        let (mut force, mut size, mut is_on_edge) = ([0.0; 3], 0.0, false);
        for j in (0..forces.len()).filter(|&j| j != i) {
            let apart = system.bounds().separation(system.positions()[j], system.positions()[i]);
            let squared: f64 = apart.iter().map(|d| d * d).sum();
            if squared > 1.01 * settings.cutoff().powi(2) {
                continue;
            }
            let pair = system.pair(system.types()[i], system.types()[j], settings.cutoff());
            let (r, cutoff) = (squared.sqrt(), pair.cutoff().unwrap_or(settings.cutoff()));
            is_on_edge |= (r / cutoff - 1.0).abs() < tolerance;
            let powers = |r: f64| [12, 6].map(|power| 4.0 * pair.epsilon() * (pair.sigma() / r).powi(power));
            let ([twelfth, sixth], at_cutoff) = (powers(r), powers(cutoff));
            if r < cutoff {
                let virial = 12.0 * twelfth - 6.0 * sixth;
                force.iter_mut().zip(apart).for_each(|(force, d)| *force += virial * d / squared);
                totals[0] += 0.5
                    * (twelfth - sixth - if settings.shift() { at_cutoff[0] - at_cutoff[1] } else { 0.0 });
                totals[1] += 0.5 * virial;
                size += (12.0 * twelfth + 6.0 * sixth) / r;
                sizes += 12.0 * twelfth + 6.0 * sixth;
            }
        }
        let error = (0..3).map(|axis| (found[axis] - force[axis]).abs()).fold(0.0, f64::max);
        assert!(
            is_on_edge || error <= 2.0 * tolerance * size,
            "particle {i}: {found:?} is not {force:?} with {settings:?}"
        );
        on_edge |= is_on_edge;
    }
    for (found, expected) in [energies.potential(), energies.virial()].into_iter().zip(totals) {
        assert!(
            on_edge || (found - expected).abs() <= tolerance * sizes,
            "{found} is not {expected} with {settings:?}"
        );
    }
}

/// Runs `system` in each precision on each path, and checks it at the start and after each of `strides`.
fn check(system: &System, settings: Settings, strides: &[u64]) {
    watchdog(|| {
        let runtime = runtime(2);
        for (precision, path) in
            PRECISIONS.into_iter().flat_map(|p| VectorPath::available().map(move |path| (p, path)))
        {
            let settings = settings.with_precision(precision).with_vector_path(path);
            let mut simulation = Simulation::new(&runtime, system.clone(), settings).unwrap();
            for &steps in [0].iter().chain(strides) {
                simulation.advance(steps).unwrap();
                assert_all_pairs(&mut simulation, &settings);
            }
        }
    });
}

/// The particles of `system` in another box, moved by `offset`.
fn placed(system: &System, origin: [f64; 3], lengths: [f64; 3], offset: f64) -> System {
    let positions = system.positions().iter().map(|position| position.map(|x| x + offset)).collect();
    let mut placed = System::new(PeriodicBox::new(origin, lengths).unwrap(), positions).unwrap();
    placed.set_velocities(system.velocities().into()).unwrap();
    placed
}

#[test]
fn no_pair_is_missed_at_any_step_between_list_builds() {
    let mut hot = melt([4, 4, 5]);
    hot.set_temperature(8.0, 3).unwrap();
    check(&hot, Settings::default(), &[1; 25]);
}

#[test]
fn two_particles_that_close_in_from_the_skin_or_from_just_outside_it_are_not_missed() {
    for gap in [2.51, 2.7, 2.849, 2.851, 2.9, 2.999, 3.001] {
        let bounds = PeriodicBox::new([0.0; 3], [9.0; 3]).unwrap();
        let mut pair = System::new(bounds, vec![[0.5, 0.0, 0.0], [0.5 - gap, 0.0, 0.0]]).unwrap();
        pair.set_velocities(vec![[-1.1, 0.0, 0.0], [1.1, 0.0, 0.0]]).unwrap();
        check(&pair, Settings::default(), &[1; 70]);
    }
}

#[test]
fn a_tile_at_rest_does_not_miss_a_particle_that_comes_from_another() {
    // Layers of 64 are more than a tile, and no two sites are within the list's reach.
    let sites = (0..192).map(|site| [site % 8, site / 8 % 8, site / 64].map(|k| 3.1 * f64::from(k) + 1.0));
    let (mut positions, mut velocities): (Vec<_>, _) = (sites.collect(), vec![[0.0; 3]; 192]);
    (positions[0][2], velocities[0][2]) = (1.5, 2.0);
    let mut layers = System::new(PeriodicBox::new([0.0; 3], [24.8, 24.8, 9.3]).unwrap(), positions).unwrap();
    layers.set_velocities(velocities).unwrap();
    check(&layers, Settings::default(), &[1; 16]);
}

#[test]
fn a_box_with_inner_cells_and_an_origin_gives_all_pairs() {
    let crystal = melt([8, 7, 7]);
    check(
        &placed(&crystal, [-3.0, 100.0, 0.25], crystal.bounds().lengths(), 0.0),
        Settings::default(),
        &[20],
    );
}

#[test]
fn a_mixture_gives_all_pairs() {
    check(&mixture([4, 7, 6]), Settings::default().with_shift(true), &[30]);
}

#[test]
fn thin_boxes_and_a_cutoff_of_half_the_box_give_all_pairs() {
    for cells in [[3, 3, 3], [3, 3, 9], [9, 3, 4], [1, 2, 1]] {
        let system = melt(cells);
        let half = 0.5 * system.bounds().lengths().into_iter().fold(f64::MAX, f64::min);
        check(&system, Settings::default().with_cutoff(half), &[15, 15]);
    }
}

#[test]
fn a_halo_too_large_for_16_bit_places_gives_all_pairs() {
    for system in [melt([6, 6, 7]), mixture([6, 6, 7])] {
        check(&system, Settings::default().with_cutoff(5.03).with_skin(Some(5.0)), &[2]);
    }
}

#[test]
fn any_skin_gives_all_pairs() {
    for skin in [0.0, 1.0, 2.5] {
        check(&melt([4, 4, 7]), Settings::default().with_skin(Some(skin)), &[20]);
    }
}

#[test]
fn a_droplet_in_a_huge_box_gives_all_pairs() {
    let mut droplet = placed(&melt([3; 3]), [-4e8; 3], [1e9; 3], -2.0);
    check(&droplet, Settings::default(), &[20]);
    make_mixture(&mut droplet);
    check(&droplet, Settings::default(), &[20]);
    // Across the corner of a box that is not quite so large that its coordinates lose the test's digits.
    check(&placed(&melt([3; 3]), [0.0; 3], [300.0; 3], -2.0), Settings::default(), &[20]);
}

#[test]
fn a_few_particles_in_a_huge_box_take_little_memory() {
    let runtime = runtime(1);
    for side in [1e4, 1e9, 1e100] {
        let system = placed(&melt([2; 3]), [0.0; 3], [side; 3], 50.0);
        let (result, bytes) =
            allocations::peak(|| Simulation::new(&runtime, system, Settings::default())?.advance(50));
        assert!(result.is_ok() && bytes < 1_000_000, "{bytes} bytes in a box of {side}");
    }
}

#[test]
fn particles_that_do_not_interact_pass_through_each_other() {
    let bounds = PeriodicBox::new([0.0; 3], [9.0; 3]).unwrap();
    let mut ghosts = System::new(bounds, vec![[1.0, 1.0, 1.0], [1.5, 1.0, 1.0]]).unwrap();
    ghosts.set_velocities(vec![[1.0, 0.0, 0.0], [0.0; 3]]).unwrap();
    ghosts.set_pair(0, 0, Pair::new(0.0, 1.0, None).unwrap()).unwrap();
    check(&ghosts, Settings::default().with_time_step(0.125), &[8]);
}

#[test]
fn si_units_give_the_reduced_results() {
    let (sigma, epsilon, runtime) = (3.4e-10, 1.65e-21, runtime(1));
    let reduced = System::fcc([4; 3], 0.8442).unwrap();
    let expected = Simulation::new(&runtime, reduced, Settings::default()).unwrap().energies().potential();
    for precision in PRECISIONS {
        let mut argon = System::fcc([4; 3], 0.8442 / sigma / sigma / sigma).unwrap();
        argon.set_pair(0, 0, Pair::new(epsilon, sigma, None).unwrap()).unwrap();
        argon.set_mass(0, 6.6e-26).unwrap();
        let settings =
            Settings::default().with_cutoff(2.5 * sigma).with_time_step(1e-14).with_precision(precision);
        let mut simulation = Simulation::new(&runtime, argon, settings).unwrap();
        simulation.advance(5).unwrap();
        assert_close(simulation.energies().potential() / epsilon, expected, 1e-6);
    }
}

#[test]
fn types_mix_by_geometric_means() {
    let pair = mixture([2; 3]).pair(2, 1, 2.5);
    let expected = [0.5 * 1.3, 0.88 * 1.05, 2.2 * 2.5].map(f64::sqrt);
    assert_eq!([pair.epsilon(), pair.sigma(), pair.cutoff().unwrap()], expected);
}
