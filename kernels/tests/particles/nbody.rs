//! All-pairs gravity.

use std::f64::consts::PI;

use phasetree_kernels::VectorPath;
use phasetree_kernels::nbody::{Bodies, Error, Integrator, Settings, Simulation};
use phasetree_testkit::{reference, watchdog};

use crate::files::spellings;
use crate::{assert_close, assert_fails, runtime, written};

pub const TABLE: &str = "\
# Two bodies on a circle.
# name x y z vx vy vz mass
1 1e0 0 0 0 5e-1 0 1
2 -1 0 0 0 -0.5 0 1
";

fn parse(text: impl AsRef<[u8]>) -> Result<Bodies, Error> {
    Bodies::parse(text.as_ref())
}

fn five_bodies(steps: u64) -> Option<[String; 2]> {
    let mut bodies = Bodies::load(reference("nbody/five-body.tsv")?).unwrap();
    bodies.scale(365.24, 4.0 * PI * PI).unwrap();
    bodies.recoil().unwrap();
    let (runtime, settings) = (runtime(1), Settings::default().with_integrator(Integrator::SymplecticEuler));
    let mut simulation = Simulation::new(&runtime, bodies, settings).unwrap();
    let before = simulation.energies().total();
    simulation.advance(steps).unwrap();
    Some([before, simulation.energies().total()].map(|energy| format!("{energy:.9}")))
}

#[test]
fn the_five_bodies_have_the_published_energies() {
    let Some(energies) = five_bodies(1000) else { return };
    assert_eq!(energies, ["-0.169075164", "-0.169087605"]);
}

#[test]
#[ignore = "takes 50 million steps"]
fn the_five_bodies_have_the_published_energy_after_half_a_million_years() {
    let Some([_, energy]) = five_bodies(50_000_000) else { return };
    assert_eq!(energy, "-0.169059907");
}

/// The farthest that a body is from its start after `period`.
fn gap_after(bodies: &Bodies, period: f64, steps: u32, integrator: Integrator) -> f64 {
    let settings = Settings::default().with_time_step(period / f64::from(steps)).with_integrator(integrator);
    let runtime = runtime(1);
    let mut simulation = Simulation::new(&runtime, bodies.clone(), settings).unwrap();
    simulation.advance(steps.into()).unwrap();
    let ends = simulation.bodies().positions().as_flattened().iter().zip(bodies.positions().as_flattened());
    ends.map(|(end, start)| (end - start).abs()).fold(0.0, f64::max)
}

#[test]
fn the_figure_eight_closes_after_its_period() {
    let Some(file) = reference("nbody/figure-eight.tsv") else { return };
    let bodies = Bodies::load(file).unwrap();
    assert!(gap_after(&bodies, 6.32591398, 100_000, Integrator::Leapfrog) < 1e-7);
    assert!(gap_after(&bodies, 3.0, 1000, Integrator::Leapfrog) > 0.5);
}

#[test]
fn leapfrog_is_of_second_order_and_symplectic_euler_of_first() {
    let (runtime, binary) = (runtime(1), parse(TABLE).unwrap());
    for (integrator, gain) in [(Integrator::Leapfrog, 4.0), (Integrator::SymplecticEuler, 2.0)] {
        let [coarse, fine] = [500, 1000].map(|steps: u32| {
            let settings =
                Settings::default().with_time_step(PI / f64::from(steps)).with_integrator(integrator);
            let mut quarter_turn = Simulation::new(&runtime, binary.clone(), settings).unwrap();
            quarter_turn.advance(steps.into()).unwrap();
            let [x, y, _] = quarter_turn.bodies().positions()[0];
            x.hypot(y - 1.0)
        });
        assert_close(coarse / fine, gain, 0.02);
    }
}

#[test]
fn accelerations_and_energy_equal_a_plain_sum() {
    let (runtime, bodies) = (runtime(1), Bodies::plummer(45, 2).unwrap());
    let (positions, masses) = (bodies.positions(), bodies.masses());
    for (path, softening) in VectorPath::available().flat_map(|path| [(path, 0.0), (path, 0.3)]) {
        let settings = Settings::default().with_vector_path(path).with_softening(softening).with_gravity(3.0);
        let simulation = Simulation::new(&runtime, bodies.clone(), settings).unwrap();
        let mut potential = 0.0;
        for (i, found) in simulation.accelerations().iter().enumerate() {
            let mut expected = [0.0; 4];
            for j in (0..45).filter(|&j| j != i) {
                let [x, y, z] = [0, 1, 2].map(|axis| positions[j][axis] - positions[i][axis]);
                let squared = x * x + y * y + z * z + softening * softening;
                let terms = [x, y, z, -squared].map(|term| 3.0 * masses[j] * term / squared.powf(1.5));
                expected.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
            found.iter().zip(expected).for_each(|(&found, expected)| assert_close(found, expected, 1e-11));
            potential += 0.5 * masses[i] * expected[3];
        }
        assert_close(simulation.energies().potential(), potential, 1e-11);
    }
}

#[test]
fn the_bits_are_the_same_at_any_worker_count_on_every_fused_path_and_after_saving() {
    watchdog(|| {
        let (cluster, settings) =
            (Bodies::plummer(203, 1).unwrap(), Settings::default().with_softening(0.05));
        let after = |workers, bodies: &Bodies, settings, steps| {
            let runtime = runtime(workers);
            let mut simulation = Simulation::new(&runtime, bodies.clone(), settings).unwrap();
            simulation.advance(steps).unwrap();
            (simulation.bodies().clone(), simulation.energies())
        };
        let (expected, energies) = after(1, &cluster, settings, 30);
        let fused =
            VectorPath::available().filter(|&path| path == VectorPath::best() || path.name() != "portable");
        for (workers, path) in fused.flat_map(|path| [2, 3, 7, 16].map(|workers| (workers, path))) {
            let found = after(workers, &cluster, settings.with_vector_path(path), 30);
            assert_eq!((found.0.state_hash(), found.1), (expected.state_hash(), energies));
        }
        let saved = parse(written(|out| after(1, &cluster, settings, 11).0.write_state(out))).unwrap();
        let (continued, _) = after(2, &saved, saved.settings().unwrap(), 19);
        assert_eq!((continued.step(), continued.state_hash()), (30, expected.state_hash()));
    });
}

#[test]
fn a_plummer_sphere_is_in_equilibrium_with_the_standard_energy() {
    let runtime = runtime(1);
    let energies =
        Simulation::new(&runtime, Bodies::plummer(6000, 1).unwrap(), Settings::default()).unwrap().energies();
    assert_close(energies.potential(), -0.5, 0.03);
    assert_close(energies.kinetic(), 0.25, 0.03);
}

#[test]
fn every_spelling_of_a_table_gives_the_same_bodies() {
    let expected = parse(TABLE).unwrap();
    assert_eq!((expected.velocities()[0], expected.name(1)), ([0.0, 0.5, 0.0], Some("2")));
    let others = [
        TABLE.replace(' ', ",").replace("#,name", "name"),
        TABLE.replace(' ', "; "),
        "sep=;\n1;1;0;0;0;.5;0;1\n2;-1;0;0;0;-.5;0;1\n".into(),
        "Mass,name,vx,vy,vz,x,y,z,colour\n1,\"1\",0,.5,0,1,0,0,dark red\n1,2,0,-.5,0,-1,0,0,blue\n,,,\n"
            .into(),
        "# m[kg] x(m) y z vx vy vz id\n1 1 0 0 0 .5 0 1\n1 -1 0 0 0 -.5 0 2 # a comment\n".into(),
        "# name mass [M sun] x (AU) y (AU) z (AU) vx vy vz\n1 1 1 0 0 0 .5 0\n2 1 -1 0 0 0 -.5 0\n".into(),
        "# id mass rx ry rz vx vy vz radius\n1 1 1 0 0 0 .5 0 7\n2 1 -1 0 0 0 -.5 0 7\n".into(),
        "# after the name come x y z vx vy vz and mass\n1 1 0 0 0 .5 0 1\n2 -1 0 0 0 -.5 0 1\n".into(),
    ];
    for bytes in spellings(TABLE).into_iter().chain(others.map(String::into_bytes)) {
        assert_eq!(parse(bytes).unwrap(), expected);
    }
}

#[test]
fn a_quoted_name_may_hold_the_separator() {
    for separator in [",", ";", "\t", " "] {
        let bodies = parse("\"Halley,1P\",1,2,3,0,0,0,4".replace(',', separator)).unwrap();
        assert_eq!(bodies.name(0), Some(&*format!("Halley{}1P", separator.replace([' ', '\t'], "_"))));
        assert_eq!((bodies.positions(), bodies.masses()), (&[[1.0, 2.0, 3.0]][..], &[4.0][..]));
    }
    assert_eq!(parse("5\"ball,1,2,3,0,0,0,4").unwrap().name(0), Some("5\"ball"));
}

#[test]
fn a_state_of_version_1_is_read() {
    let bodies = parse(include_str!("fixtures/bodies-1.xyz")).unwrap();
    let settings = Settings::default().with_time_step(0.02).with_softening(0.1).with_gravity(2.0);
    assert_eq!(bodies.settings(), Some(settings.with_integrator(Integrator::SymplecticEuler)));
    assert_eq!((bodies.step(), bodies.time(), bodies.name(1)), (40, 0.8, Some("planet")));
    assert_eq!((bodies.masses(), bodies.velocities()[0]), (&[1.0, 0.001][..], [0.0, -0.001, 0.0]));
}

#[test]
fn bad_bodies_are_named() {
    assert_fails(parse(TABLE.replace("-0.5", "nan")), &["line 4", "finite"]);
    assert_fails(parse(TABLE.replace("-0.5 ", "")), &["line 4", "expected 8", "found 7"]);
    assert_fails(parse(TABLE.replace("-0.5 0 1", "-0.5 0 -1")), &["line 4", "mass"]);
    assert_fails(parse("a 1 2 3\n"), &["line 1", "name x y z vx vy vz mass"]);
    assert_fails(parse("# mass px py pz vx vy vz\n1 2 3 4 5 6 7\n"), &["line 1", "another order"]);
    assert_fails(parse(format!("My planets\n{TABLE}")), &["line 1", "`My planets`", "title"]);
    assert_fails(parse(TABLE.replace("-0.5", "#DIV/0!")), &["line 4", "found 5 before the `#`"]);
    assert_fails(parse(format!("{TABLE}Total 0 0 0 0 0 0 2\n")), &["line 5", "row of sums"]);
    assert_fails(parse("# nothing\n"), &["no bodies"]);
    let runtime = runtime(1);
    let start = |text, settings| Simulation::new(&runtime, parse(text).unwrap(), settings);
    let twins = "a 1 0 0 0 0 0 1\nb 1 0 0 0 1 0 1";
    assert_fails(start(twins, Settings::default()), &["body 1 (a) and body 2 (b)", "softening"]);
    assert_eq!(start(twins, Settings::default().with_softening(0.5)).unwrap().energies().potential(), -2.0);
    // The mass is too small to deflect the body that meets it.
    let mut head_on =
        start("9 9 9 0 0 0 0\n-3 0 0 1 0 0 0\n3 0 0 -1 0 0 1e-200", Settings::default().with_time_step(1.0))
            .unwrap();
    assert!(matches!(head_on.advance(9), Err(Error::BlewUp { step: 3, particle: 2, .. })));
    assert_fails(
        start("a 1 0 0 0 0 0 0\nb 1 0 0 0 0 0 0\nc 1 0 0 0 1 0 1", Settings::default()),
        &["(b) and body 3"],
    );
}

#[test]
fn massless_bodies_may_share_a_place_and_each_moves_as_it_would_alone() {
    let runtime = runtime(2);
    let after = |rows: &[String]| {
        let mut simulation =
            Simulation::new(&runtime, parse(rows.join("\n")).unwrap(), Settings::default()).unwrap();
        simulation.advance(50).unwrap();
        simulation.bodies().positions().to_vec()
    };
    let stars = ["0 0 0 0 0 0 1", "0 5 0 0.4 0 0 0.1"].map(String::from);
    let mut all: Vec<String> =
        (0..40).map(|k| format!("1 0 0 0 {} 0 0", 0.8 + 0.01 * f64::from(k))).collect();
    all.insert(3, stars[0].clone());
    all.insert(21, stars[1].clone());
    let together = watchdog(|| after(&all));
    for index in [0, 4, 20, 22, 41] {
        let alone = after(&[stars[0].clone(), stars[1].clone(), all[index].clone()]);
        assert_eq!([together[3], together[21], together[index]], alone[..]);
    }
}

#[test]
fn a_negative_time_step_retraces_an_orbit() {
    let (runtime, start) = (runtime(1), parse(TABLE).unwrap());
    let mut bodies = start.clone();
    for time_step in [0.01, -0.01] {
        let mut simulation =
            Simulation::new(&runtime, bodies, Settings::default().with_time_step(time_step)).unwrap();
        simulation.advance(300).unwrap();
        bodies = parse(written(|out| simulation.bodies().write_state(out))).unwrap();
        let gap = (bodies.positions()[0][1] - start.positions()[0][1]).abs();
        assert!(if time_step > 0.0 { gap > 0.5 } else { gap < 1e-12 }, "{gap}");
    }
    assert_eq!((bodies.step(), bodies.time()), (600, 0.0));
}

#[test]
fn the_numbers_of_any_spreadsheet_give_the_same_bodies() {
    let expected = parse("a 1250.5 0 0 0 -0.125 0 3\nb 1.5e-3 2 0 0 1.25 0 1000000").unwrap();
    for text in [
        "a;1250,5;0;0;0;-0,125;0;3\nb;1,5E-03;2;0;0;1,250;0;1000000",
        "a;1.250,5;0;0;0;-0,125;0;3\nb;1,5e-3;2;0;0;1,25;0;1.000.000",
        "a;1 250,5;0;0;0;-0,125;0;3\nb;0,0015;2;0;0;1,25;0;1\u{A0}000\u{A0}000",
        "a;1'250.5;0;0;0;-0.125;0;3\nb;0.0015;2;0;0;1.25;0;1'000'000",
        "a\t1250,5\t0\t0\t0\t-0,125\t0\t3\nb\t0,0015\t2\t0\t0\t1,25\t0\t1000000",
        "a 1250,5 0,0 0,0 0,0 -0,125 0,0 3,0\nb 0,0015 2,0 0,0 0,0 1,25 0,0 1000000,0",
        "a,\"1250,5\",0,0,0,\"-0,125\",0,3\nb,\"0,0015\",2,0,0,\"1,25\",0,1000000",
        "a,\"1,250.5\",0,0,0,-0.125,0,3\nb,0.0015,2,0,0,1.250,0,\"1,000,000\"",
    ] {
        assert_eq!(parse(text).unwrap(), expected, "{text}");
    }
    assert_fails(parse("a;1,5;0;0;0;0;0;1\nb;2.5;0;0;0;0;0;1"), &["line 1", "`1,5`", "`2.5` on line 2"]);
    assert_fails(parse("a\t1,250\t0\t0\t0\t0\t0\t1"), &["line 1", "`1,250`", "thousands"]);
    assert_fails(parse("a;1.250;0,5;0;0;0;0;1"), &["line 1", "`1.250`", "thousands"]);
}

#[test]
fn names_in_windows_1252_are_read_with_a_note() {
    let bodies = parse(b"name,x,y,z,vx,vy,vz,mass\n\x8Akoda\x96\xE9,0,0,0,0,0,0,1").unwrap();
    assert_eq!(bodies.name(0), Some("Škoda–é"));
    assert!(bodies.notes()[0].contains("line 2 is not UTF-8"));
}
