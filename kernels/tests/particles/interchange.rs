//! The habits of other programs' files, and what those programs need of ours.

use phasetree_kernels::particles::{Pair, Settings, Simulation, System};

use crate::files::{DATA, XYZ};
use crate::{assert_close, assert_fails, melt, mixture, parse, runtime, written};

fn content(text: &str) -> String {
    written(|out| parse(text).unwrap().write_state(out))
}

#[test]
fn a_box_of_edge_vectors_loads_if_they_are_at_right_angles() {
    let bounds = "-4 4 xlo xhi\n0 9.5 ylo yhi\n1e0 8 zlo zhi\n0 0 0 xy xz yz";
    let edges = DATA.replace(bounds, "8 0 0 avec\n5e-16 9.5 0 bvec\n0 0 7 cvec\n-4 0 1 abc origin");
    assert_eq!(content(&edges), content(DATA));
    assert_eq!(content(&DATA.replace("0 0 0 xy", "5e-16 0 -4e-16 xy")), content(DATA));
    assert_fails(parse(edges.replace("5e-16", "1")), &["line 8", "triclinic"]);
}

#[test]
fn a_remark_is_not_taken_for_a_style_or_a_key() {
    for remark in ["epsilon sigma", "id type x y z", "eps/kB, sigma", "LJ parameters"] {
        assert_eq!(content(&DATA.replace("lj/cut/omp", remark).replace("atomic", remark)), content(DATA));
    }
    for style in ["soft", "pair_style morse", "lj/cut/coul/long", "hybrid/overlay lj/cut"] {
        assert_fails(parse(DATA.replace("lj/cut/omp", style)), &["line 17", "pair style"]);
    }
    for remark in ["origin=aflow", "lattice=fcc", "lattice=4.05", "properties=elastic", "units=angstrom"] {
        assert_eq!(content(&XYZ.replace("flag", remark)), content(XYZ), "{remark}");
    }
}

#[test]
fn the_columns_of_another_atom_style_are_refused_as_such() {
    let unmarked = DATA.replace(" # atomic", "");
    for row in ["30 2 1.0 0 0.0 0.0 0.0 0.0", "30 2 4 3 1.7 0.5 2 3", "30 1 2 -0.8 1 2 3", "30 2 0.5 1 2 3"] {
        assert_fails(
            parse(unmarked.replace("30 2 1.5e0 2 3 0 -1 2", row)),
            &["line 24", "another atom style"],
        );
    }
    assert_eq!(
        content(&unmarked.replace("30 2 1.5e0 2 3 0 -1 2", "30.0 2.0 1.5 2.0 3.0 0.0 -1.0 2.0")),
        content(DATA)
    );
}

#[test]
fn names_that_differ_in_letter_case_stay_apart_and_a_respelled_one_gets_a_note() {
    let system = parse("3\ncell: 9 9 9\nCO 0 0 0\nCo 2 0 0\nAR 4 0 0").unwrap();
    let notes = system.notes().join("; ");
    assert!(notes.contains("`CO` and `Co`") && notes.contains("`AR` as the element Ar"), "{notes}");
    for text in [written(|out| system.write_frame(out)), written(|out| system.write_lammps_data(out))] {
        let read = parse(text).unwrap();
        assert_eq!([0, 1, 2].map(|kind| read.type_name(kind).unwrap()), ["CO", "Co", "Ar"]);
    }
}

#[test]
fn types_without_particles_decide_nothing() {
    let mut system = parse("2\ncell: 2 2 2\n18 0.5 0.5 0.5\n18 0.9 0.5 0.5").unwrap();
    system.set_pair(17, 17, Pair::new(1.0, 0.34, Some(0.85)).unwrap()).unwrap();
    let potential = Simulation::new(&runtime(1), system, Settings::default()).unwrap().energies().potential();
    assert_close(potential, 4.0 * (0.85f64.powi(12) - 0.85f64.powi(6)), 1e-12);
}

#[test]
fn the_columns_of_ovito_are_read() {
    let text = "1\nLattice=\"9 0 0 0 9 0 0 0 9\" Properties=id:I:1:species:S:1:pos:R:3:velo:R:3:mass:R:1:map_shift:I:3\n\
                7 2 1 1 1 0.5 0 0 3 1 -2 0";
    let system = parse(text).unwrap();
    assert_eq!((system.types(), system.mass(1), system.images()), (&[1][..], 3.0, &[[1, -2, 0]][..]));
}

#[test]
fn the_type_comes_first_unless_numbering_the_species_as_they_appear_gives_it() {
    let first_column = |system: &System| {
        let text = written(|out| system.write_frame(out));
        assert_eq!(parse(&text).unwrap().types(), system.types());
        text.split_once("Properties=").unwrap().1.split(':').next().unwrap().to_owned()
    };
    let mut system = melt([1; 3]);
    for (types, column) in
        [([0; 4], "species"), ([0, 1, 0, 2], "species"), ([1, 0, 0, 2], "type"), ([0, 2, 2, 2], "type")]
    {
        system.set_types(types.into()).unwrap();
        assert_eq!(first_column(&system), column, "{types:?}");
    }
    assert_eq!(first_column(&parse("2\ncell: 9 9 9\nbig 0 0 0\nsmall 2 0 0").unwrap()), "type");
}

#[test]
fn momenta_that_another_program_has_changed_replace_the_velocities() {
    let header =
        "1\nLattice=\"9 0 0 0 9 0 0 0 9\" Properties=species:S:1:pos:R:3:velo:R:3:momenta:R:3:masses:R:1";
    let system = parse(format!("{header}\nAr 0 0 0 1 0 0 6 0 0 2")).unwrap();
    assert!(system.velocities() == [[3.0, 0.0, 0.0]] && system.notes()[0].contains("disagree"));
}

#[test]
fn a_trajectory_that_ends_anywhere_in_a_frame_gives_a_whole_one() {
    let (first, second) = (melt([1; 3]), mixture([1, 1, 2]));
    let whole = written(|out| first.write_frame(out));
    let text = whole.clone() + &written(|out| second.write_frame(out));
    for length in whole.len()..text.len() {
        let expected = if length < text.len() - 1 { &first } else { &second };
        assert_eq!(parse(&text[..length]).unwrap().state_hash(), expected.state_hash(), "{length}");
    }
}

#[test]
fn a_negative_time_step_retraces_the_melt() {
    let (runtime, start) = (runtime(1), melt([4; 3]));
    let mut system = start.clone();
    for time_step in [0.005, -0.005] {
        let mut simulation =
            Simulation::new(&runtime, system, Settings::default().with_time_step(time_step)).unwrap();
        simulation.advance(40).unwrap();
        system = simulation.system().clone();
    }
    for (&end, &start) in system.positions().iter().zip(start.positions()) {
        assert!(system.bounds().separation(start, end).iter().all(|gap| gap.abs() < 1e-10));
    }
}
