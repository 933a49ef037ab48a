//! Two dimensions, and open and reflecting sides.

use phasetree_kernels::particles::Boundary::{self, Open, Periodic, Reflecting};
use phasetree_kernels::particles::{
    Langevin, PeriodicBox, RadialDistribution, ReadOptions, Settings, Simulation, System,
};

use crate::{PRECISIONS, assert_close, assert_fails, make_mixture, melt, parse, runtime, written};

/// A hot mixture in a box with these `boundaries`, whose other sides are a little away from the particles.
pub fn confined(dimension: usize, boundaries: [Boundary; 3]) -> System {
    let crystal = if dimension == 2 { System::hexagonal([11, 7], 0.7) } else { System::fcc([4, 5, 4], 0.8) };
    let mut system = crystal.unwrap();
    let margins = boundaries.map(|boundary| if boundary == Periodic { 0.0 } else { 0.1 });
    let origin = [0, 1, 2].map(|axis| system.bounds().origin()[axis] - margins[axis]);
    let bounds = PeriodicBox::new(origin, system.bounds().lengths()).unwrap();
    system.set_bounds(bounds.with_dimension(dimension).unwrap().with_boundaries(boundaries));
    make_mixture(&mut system);
    system.set_temperature(3.0, 5).unwrap();
    system
}

pub const SHAPES: [(usize, [Boundary; 3]); 7] = [
    (2, [Periodic; 3]),
    (2, [Open, Periodic, Periodic]),
    (2, [Reflecting, Reflecting, Periodic]),
    (3, [Periodic, Periodic, Open]),
    (3, [Open; 3]),
    (3, [Reflecting; 3]),
    (3, [Reflecting, Open, Periodic]),
];

fn energy_of_all_pairs(system: &System) -> f64 {
    let (positions, types) = (system.positions(), system.types());
    let energy = |(a, b): (usize, usize)| {
        let [x, y, z] = system.bounds().separation(positions[a], positions[b]);
        let (distance, pair) = (x.hypot(y).hypot(z), system.pair(types[a], types[b], 2.5));
        let sixth = (pair.sigma() / distance).powi(6);
        if distance < pair.cutoff().unwrap_or(2.5) {
            4.0 * pair.epsilon() * sixth * (sixth - 1.0)
        } else {
            0.0
        }
    };
    (0..positions.len()).flat_map(|a| (0..a).map(move |b| (a, b))).map(energy).sum()
}

#[test]
fn no_pair_is_missed_and_particles_leave_through_open_sides_only() {
    let runtime = runtime(1);
    for ((dimension, boundaries), precision) in
        SHAPES.into_iter().flat_map(|shape| PRECISIONS.map(|p| (shape, p)))
    {
        let settings = Settings::default().with_precision(precision).with_time_step(0.003);
        let mut simulation = Simulation::new(&runtime, confined(dimension, boundaries), settings).unwrap();
        simulation.advance(600).unwrap();
        assert!(simulation.list_builds() < 200);
        let (potential, system) = (simulation.energies().potential(), simulation.system());
        assert_close(potential, energy_of_all_pairs(system), 1e-5);
        for (axis, boundary) in boundaries.into_iter().enumerate() {
            let (low, length) = (system.bounds().origin()[axis], system.bounds().lengths()[axis]);
            let outside = |position: &[f64; 3]| (position[axis] - low - 0.5 * length).abs() - 0.5 * length;
            let farthest = system.positions().iter().map(outside).fold(0.0, f64::max);
            assert_eq!(farthest > 1.0, boundary == Open, "{boundaries:?}");
            assert!(boundary != Reflecting || farthest < 1e-12);
        }
    }
}

#[test]
fn pairs_far_outside_an_open_box_still_interact() {
    let (runtime, bounds) =
        (runtime(1), PeriodicBox::new([0.0; 3], [1.0; 3]).unwrap().with_boundaries([Open; 3]));
    let centres = [[0.5; 3], [-3e6, 5.0, 0.0], [4e6, 4e6, 4e6], [4e6, 7e6, 4e6], [0.0, -1e4, -5e6]];
    let dimers = centres.into_iter().flat_map(|[x, y, z]| [[x, y, z], [x, y + 1.25, z]]).collect();
    let system = System::new(bounds, dimers).unwrap();
    for precision in PRECISIONS {
        let simulation =
            Simulation::new(&runtime, system.clone(), Settings::default().with_precision(precision));
        assert_close(simulation.unwrap().energies().potential(), energy_of_all_pairs(&system), 1e-6);
    }
}

#[test]
fn a_bath_holds_a_sheet_in_its_plane_and_at_its_temperature() {
    let (runtime, settings) =
        (runtime(1), Settings::default().with_thermostat(Some(Langevin::new(2.0, 0.1, 1))));
    let mut sheet = Simulation::new(&runtime, System::hexagonal([40, 24], 0.3).unwrap(), settings).unwrap();
    sheet.advance(600).unwrap();
    assert_close(sheet.energies().temperature(), 2.0, 0.08);
    let far: f64 = RadialDistribution::of(&sheet).total()[100..].iter().map(|&(_, g)| g / 25.0).sum();
    assert_close(far, 1.0, 0.1);
    let system = sheet.system();
    assert!(system.positions().iter().chain(system.velocities()).all(|vector| vector[2] == 0.0));
}

#[test]
fn every_format_keeps_the_dimension_and_the_boundaries() {
    for (dimension, boundaries) in SHAPES {
        let system = confined(dimension, boundaries);
        for text in [written(|out| system.write_frame(out)), written(|out| system.write_lammps_data(out))] {
            let read = *parse(text).unwrap().bounds();
            assert_eq!((read.dimension(), read.boundaries()), (dimension, boundaries));
        }
    }
}

#[test]
fn pbc_opens_an_axis_which_then_needs_no_length() {
    let read = |comment: &str, options: ReadOptions| {
        System::parse(format!("2\n{comment}\nAr 0 0 0\nAr 1 2 3").as_bytes(), &options)
            .map(|system| *system.bounds())
    };
    let slab = read("Lattice=\"9 0 0 0 9 0 0 0 0\" pbc=\"T T F\"", ReadOptions::default()).unwrap();
    assert_eq!((slab.boundaries(), slab.lengths()), ([Periodic, Periodic, Open], [9.0, 9.0, 4.0]));
    assert_eq!(read("pbc=\"F F F\"", ReadOptions::default()).unwrap().boundaries(), [Open; 3]);
    let boxed = read("pbc=\"F F F\"", ReadOptions::default().with_box(Some([9.0; 3]))).unwrap();
    assert_eq!(boxed.boundaries(), [Periodic; 3]);
    assert_fails(read("", ReadOptions::default().with_boundaries(Some([Reflecting; 3]))), &["no box"]);
}

#[test]
fn a_system_that_does_not_fit_its_box_is_refused() {
    let runtime = runtime(1);
    let start = |bounds: PeriodicBox, settings| {
        let mut system = melt([3; 3]);
        system.set_bounds(bounds);
        Simulation::new(&runtime, system, settings)
    };
    let (bounds, usual) = (PeriodicBox::new([0.5; 3], [6.0; 3]).unwrap(), Settings::default());
    assert_fails(start(bounds.with_dimension(2).unwrap(), usual), &["differ in z"]);
    assert_fails(start(bounds.with_boundaries([Open, Reflecting, Open]), usual), &["particle 1 ", "y = 0"]);
    assert_fails(start(bounds.with_boundaries([Open; 3]), usual.with_tail(true)), &["tail", "periodic"]);
}
