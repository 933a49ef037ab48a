//! LAMMPS's `metal` and `real` units.

use phasetree_kernels::particles::{Langevin, Pair, ReadOptions, Settings, Simulation, System, Units};

use crate::files::DATA;
use crate::{assert_close, assert_fails, melt, parse, runtime, written};

const SIGMA: f64 = 3.405;
const KELVINS: f64 = 119.8;

/// The melt of 256 atoms, as argon.
pub fn argon(units: Units) -> System {
    let mut system = System::fcc([4; 3], 0.8442 / SIGMA.powi(3)).unwrap();
    system.set_units(units);
    system.set_mass(0, 39.948).unwrap();
    system.set_pair(0, 0, Pair::new(KELVINS * units.boltzmann(), SIGMA, None).unwrap()).unwrap();
    system.set_temperature(1.44 * KELVINS, 1).unwrap();
    system
}

#[test]
fn argon_in_a_bath_is_the_reduced_melt_scaled_by_the_constants_of_si() {
    let runtime = runtime(1);
    let after = |system, [time, length, temperature]: [f64; 3]| {
        let bath = Langevin::new(0.9 * temperature, 0.1 * time, 3);
        let settings = Settings::default().with_time_step(0.005 * time).with_cutoff(2.5 * length);
        let mut simulation = Simulation::new(&runtime, system, settings.with_thermostat(Some(bath))).unwrap();
        simulation.advance(40).unwrap();
        simulation.energies()
    };
    let reduced = after(melt([4; 3]), [1.0; 3]);
    let (joules, metres, kilograms) = (KELVINS * 1.380649e-23, SIGMA * 1e-10, 39.948 * 1.660539e-27_f64);
    let (seconds, pascals) = (metres * (kilograms / joules).sqrt(), joules / metres.powi(3));
    for (units, time, energy, pressure) in
        [(Units::Metal, 1e-12, 1.602177e-19, 1e5), (Units::Real, 1e-15, 4184.0 / 6.022141e23, 101_325.0)]
    {
        let found = after(argon(units), [seconds / time, SIGMA, KELVINS]);
        assert_close(found.potential(), reduced.potential() * joules / energy, 1e-4);
        assert_close(found.temperature(), reduced.temperature() * KELVINS, 1e-4);
        assert_close(found.pressure(), reduced.pressure() * pascals / pressure, 1e-3);
    }
}

#[test]
fn every_format_keeps_the_units_and_the_velocities() {
    for units in [Units::Lj, Units::Metal, Units::Real] {
        let system = argon(units);
        for text in [
            written(|out| system.write_state(out)),
            written(|out| system.write_frame(out)),
            written(|out| system.write_lammps_data(out)),
        ] {
            let read = parse(text).unwrap();
            assert_eq!((read.units(), read.state_hash()), (Some(units), system.state_hash()));
        }
    }
}

#[test]
fn a_title_names_the_units() {
    let titled = |title: &str| DATA.replace("A title with 7 atoms in it", title);
    for (title, units) in [
        (
            "LAMMPS data file via write_data, version 2 Aug 2023, timestep = 0, units = metal",
            Some(Units::Metal),
        ),
        ("# UNITS: real", Some(Units::Real)),
        ("a metal, in units of sigma", None),
        ("units = si", Some(Units::Lj)),
    ] {
        assert_eq!(parse(titled(title)).unwrap().units(), units, "{title}");
    }
    assert_fails(parse(titled("units = electron")), &["line 1", "`electron`"]);
    let as_real = ReadOptions::default().with_units(Some(Units::Real));
    assert_fails(System::parse(titled("units = metal").as_bytes(), &as_real), &["metal units, not real"]);
}

#[test]
fn the_momenta_of_ase_give_its_kinetic_energy() {
    let text =
        "1\nLattice=\"20 0 0 0 20 0 0 0 20\" Properties=species:S:1:pos:R:3:momenta:R:3\nAr 0 0 0 3 0 4";
    let runtime = runtime(1);
    for (units, electronvolt) in [(Units::Metal, 1.0), (Units::Real, 23.060_55)] {
        let system = System::parse(text.as_bytes(), &ReadOptions::default().with_units(Some(units))).unwrap();
        let kinetic = Simulation::new(&runtime, system, Settings::default()).unwrap().energies().kinetic();
        assert_close(kinetic, 25.0 / (2.0 * 39.948) * electronvolt, 1e-6);
    }
}
