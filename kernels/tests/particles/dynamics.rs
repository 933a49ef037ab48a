//! The physics of a run.

use phasetree_kernels::particles::{
    Error, Langevin, Pair, PeriodicBox, RadialDistribution, Settings, Simulation, System,
};

use crate::{PRECISIONS, assert_close, assert_fails, melt, mixture, runtime};

/// Particles that do not interact.
fn ideal_gas(cells: usize) -> System {
    let mut gas = melt([cells; 3]);
    gas.set_pair(0, 0, Pair::new(0.0, 1.0, None).unwrap()).unwrap();
    gas
}

#[test]
fn the_energy_error_falls_with_the_square_of_the_time_step() {
    // The force jumps at the cutoff, which adds an error of first order unless the cutoff is long.
    let (runtime, settings) = (runtime(1), Settings::default().with_shift(true).with_cutoff(4.0));
    let error = |substeps: u32| {
        let settings = settings.with_time_step(0.008 / f64::from(substeps));
        let mut simulation = Simulation::new(&runtime, melt([5; 3]), settings).unwrap();
        let start = simulation.energies().total();
        let squares = (0..50).map(|_| {
            simulation.advance(substeps.into()).unwrap();
            (simulation.energies().total() / start - 1.0).powi(2)
        });
        (squares.sum::<f64>() / 50.0).sqrt()
    };
    let errors = [1, 2, 4].map(error);
    assert_close(errors[0] / errors[1], 4.0, 0.05);
    assert_close(errors[1] / errors[2], 4.0, 0.05);
    assert!(errors[2] < 1e-4, "{errors:?}");
}

#[test]
fn energy_and_momentum_are_conserved_in_each_precision() {
    let runtime = runtime(1);
    for precision in PRECISIONS {
        let (mut system, settings) =
            (mixture([4; 3]), Settings::default().with_shift(true).with_precision(precision));
        system.set_temperature(1.0, 2).unwrap();
        let mut simulation = Simulation::new(&runtime, system, settings.with_time_step(0.002)).unwrap();
        let start = simulation.energies().total();
        simulation.advance(1500).unwrap();
        assert_close(simulation.energies().total(), start, 3e-4);
        let system = simulation.system();
        let momenta =
            system.velocities().iter().zip(system.types()).map(|(v, &kind)| v[0] * system.mass(kind));
        assert!(momenta.sum::<f64>().abs() < 1e-3);
    }
}

#[test]
fn the_thermostat_gives_each_type_its_temperature_and_the_canonical_spread() {
    const SAMPLES: usize = 400;
    let (runtime, bath) = (runtime(1), Langevin::new(0.9, 0.05, 5));
    let settings = Settings::default().with_thermostat(Some(bath));
    let mut simulation = Simulation::new(&runtime, mixture([4; 3]), settings).unwrap();
    simulation.advance(400).unwrap();
    let (mut temperatures, mut by_type) = (Vec::new(), [[0.0; 2]; 3]);
    for _ in 0..SAMPLES {
        // Four times the time in which the temperature forgets its past.
        simulation.advance(20).unwrap();
        temperatures.push(simulation.energies().temperature());
        let system = simulation.system();
        for (velocity, &kind) in system.velocities().iter().zip(system.types()) {
            by_type[kind][0] += system.mass(kind) * velocity.iter().map(|v| v * v).sum::<f64>();
            by_type[kind][1] += 3.0;
        }
    }
    let (count, spread) = (SAMPLES as f64, (2.0 / 768.0f64).sqrt());
    let mean = temperatures.iter().sum::<f64>() / count;
    let deviation = (temperatures.iter().map(|t| (t - mean).powi(2)).sum::<f64>() / count).sqrt();
    // Each tolerance is four standard errors.
    assert_close(mean, 0.9, 4.0 * spread / count.sqrt());
    assert_close(deviation, 0.9 * spread, 4.0 / (2.0 * count).sqrt());
    for [sum, freedoms] in by_type {
        assert_close(sum / freedoms, 0.9, 4.0 * (2.0 / freedoms).sqrt());
    }
}

#[test]
fn a_cold_bath_damps_velocities_by_e_in_its_damping_time_and_seeds_differ() {
    let runtime = runtime(1);
    let after = |bath| {
        let mut simulation =
            Simulation::new(&runtime, ideal_gas(3), Settings::default().with_thermostat(Some(bath))).unwrap();
        simulation.advance(100).unwrap();
        simulation.system().velocities()[7][1]
    };
    assert_close(after(Langevin::new(0.0, 0.5, 1)), ideal_gas(3).velocities()[7][1] / 1f64.exp(), 1e-12);
    assert_ne!(after(Langevin::new(1.0, 0.5, 1)), after(Langevin::new(1.0, 0.5, 2)));
}

#[test]
fn images_unwrap_the_positions() {
    let (runtime, start) = (runtime(1), ideal_gas(3));
    let mut simulation =
        Simulation::new(&runtime, start.clone(), Settings::default().with_time_step(0.05)).unwrap();
    simulation.advance(200).unwrap();
    let (end, side) = (simulation.system(), start.bounds().lengths()[0]);
    assert_close(end.time(), 10.0, 1e-15);
    for index in 0..start.ids().len() {
        let unwrapped = end.positions()[index][2] + side * f64::from(end.images()[index][2]);
        assert!(
            (unwrapped - start.positions()[index][2] - 10.0 * start.velocities()[index][2]).abs() < 1e-10
        );
        assert!((-0.175..side + 0.175).contains(&end.positions()[index][2]));
    }
}

#[test]
fn an_ideal_gas_has_a_flat_radial_distribution() {
    let (runtime, mut gas) = (runtime(1), ideal_gas(5));
    gas.set_types((0..500).map(|index| usize::from(index % 4 == 0)).collect()).unwrap();
    gas.set_pair(1, 1, Pair::new(0.0, 1.0, None).unwrap()).unwrap();
    let mut simulation = Simulation::new(&runtime, gas, Settings::default().with_time_step(0.1)).unwrap();
    simulation.advance(50).unwrap();
    let mut radial = RadialDistribution::of(&simulation);
    for _ in 0..20 {
        simulation.advance(10).unwrap();
        radial.add(&simulation);
    }
    for curve in [radial.total(), radial.partial(0, 1).unwrap(), radial.partial(1, 1).unwrap()] {
        let outer = &curve[curve.len() / 2..];
        assert_close(outer.iter().map(|point| point.1).sum::<f64>() / outer.len() as f64, 1.0, 0.03);
    }
    assert_eq!(radial.partial(0, 2), None);
}

#[test]
fn a_run_that_blows_up_names_the_step_and_the_particle() {
    let (runtime, bounds) = (runtime(1), PeriodicBox::new([0.0; 3], [20.0; 3]).unwrap());
    for precision in PRECISIONS {
        let mut system = System::new(bounds, vec![[9.0; 3], [1.0, 1.0, 1.0], [4.5, 1.0, 1.0]]).unwrap();
        system.set_velocities(vec![[0.0; 3], [160.0, 0.0, 0.0], [0.0; 3]]).unwrap();
        system.set_types(vec![0, 1, 0]).unwrap();
        system.set_mass(1, 5.0).unwrap();
        // The fourth step brings the second particle to 0.3 from the third, which is the lighter.
        for steps_a_call in [1, 2, 100] {
            let mut simulation =
                Simulation::new(&runtime, system.clone(), Settings::default().with_precision(precision))
                    .unwrap();
            let failure = (0..100).find_map(|_| simulation.advance(steps_a_call).err());
            assert!(matches!(failure, Some(Error::BlewUp { step: 5, particle: 3, .. })), "{failure:?}");
            assert_fails(simulation.advance(1), &["step 5", "particle 3", "smaller time step"]);
        }
    }
}
