//! Input that must be refused, with its cause and place.

use phasetree_kernels::particles::{Error, Langevin, PeriodicBox, Precision, Settings, Simulation, System};

use crate::files::{DATA, XYZ};
use crate::{allocations, assert_fails, melt, parse, runtime};

#[track_caller]
fn refuse(text: &str, edits: &[(&str, &str, &[&str])]) {
    for &(from, to, parts) in edits {
        assert!(text.contains(from), "{from}");
        let (result, bytes) = allocations::peak(|| parse(text.replacen(from, to, 1)));
        assert_fails(result, parts);
        assert!(bytes < 100_000, "{bytes} bytes for {to}");
    }
}

#[test]
fn a_broken_xyz_file_names_its_line() {
    refuse(
        XYZ,
        &[
            ("3\n", "4\n", &["line 1", "count is 4", "3 follow"]),
            ("3\n", "2\n", &["line 5", "count of 2 on line 1"]),
            ("3\n", "0\n", &["line 1", "no particles"]),
            ("3\n", "-3\n", &["line 1", "particle count"]),
            ("3\n", "1000000000000\n", &["line 1", "1000000000000"]),
            ("3\n", "99999999999999999999999\n", &["line 1", "particle count"]),
            (" 1.5 12\n", "", &["line 5", "11 columns", "found 9"]),
            ("2.5", "NaN", &["line 4", "finite", "NaN"]),
            ("2.5", "1e999", &["line 4", "finite"]),
            ("2.5", "2,5", &["line 4", "decimal point"]),
            ("1.5 7", "1.5 30", &["line 4", "id 30", "line 3"]),
            ("1.5 7", "0 7", &["line 4", "mass"]),
            ("8 0 0 0", "8 0 0 0.1", &["line 2", "triclinic"]),
            ("8 0 0 0", "8 0 0", &["line 2", "9 numbers"]),
            ("8 0 0 0", "-8 0 0 0", &["line 2", "length along x"]),
            ("T T T", "T T T F", &["line 2", "pbc"]),
            ("pos:R:3", "pos:R:2", &["line 2", "3 columns"]),
            ("pos:R:3", "xyz:R:3", &["line 2", "no `pos"]),
            ("flag", "phasetree_state=3", &["line 2", "version `3`", "newer"]),
        ],
    );
    assert_fails(parse("2\n\nAr 0 0 0\nAr 1 1\n"), &["line 4: expected 3 coordinates, found 2"]);
    assert!(matches!(parse("1\n\nAr 0 0 0\n"), Err(Error::NoBox { line: 2, .. })));
}

#[test]
fn a_broken_data_file_names_its_line() {
    refuse(
        DATA,
        &[
            ("3 atoms", "4 atoms", &["line 22", "Atoms has 3 lines", "line 3", "4"]),
            ("3 atoms", "2 atoms", &["line 22", "Atoms has 3 lines"]),
            ("3 atoms", "1000000000000 atoms", &["1000000000000"]),
            ("2 atom types", "2000000000 atom types", &["line 4", "1000"]),
            ("0 bonds", "5 bonds", &["line 5", "bonds are not supported"]),
            ("0 0 0 xy", "0 1 0 xy", &["line 10", "triclinic"]),
            ("-4 4 xlo", "4 -4 xlo", &["line 7", "upper bound"]),
            ("0 9.5 ylo yhi\n", "", &["ylo yhi"]),
            ("# atomic", "# charge", &["line 22", "`charge`"]),
            ("lj/cut/omp", "morse", &["line 17", "`morse`"]),
            ("Velocities", "Bonds", &["line 28", "`Bonds`"]),
            ("1 1.5\n", "2 1.5\n", &["line 15", "same id or type"]),
            ("1 1.5\n", "1 -1.5\n", &["line 15", "mass"]),
            ("0.5 1.2", "0.5 -1.2", &["line 20", "sigma"]),
            ("7 1 -1", "7 3 -1", &["line 25", "no type 3"]),
            ("7 1 -1", "30 1 -1", &["line 25", "id 30", "line 24"]),
            ("7 1 -1", "7 1 0.5 -1", &["line 25", "`atomic`", "9 values"]),
            ("7 1 -1", "7 1 nan", &["line 25", "finite"]),
            (" 1 0 0\n", "\n", &["line 26", "image flags"]),
            ("7 0 0 2\n", "8 0 0 2\n", &["line 32", "id 8"]),
            ("7 0 0 2\n", "12 0 0 2\n", &["line 32", "same id"]),
            ("7 0 0 2\n", "", &["line 28", "cut short"]),
        ],
    );
}

#[test]
fn other_kinds_of_file_are_named() {
    assert_fails(parse(" \n"), &["empty"]);
    assert_fails(parse([0x1F, 0x8B, 8, 0]), &["gunzip"]);
    assert_fails(parse("CORD\0\0\0"), &["binary"]);
    assert_fails(parse("water\n\n3 atoms\n18 mass\n\nCoords\n"), &["line 6", "molecule template"]);
    assert_fails(parse(b"PK\x03\x04"), &["spreadsheet"]);
    assert_fails(parse("ITEM: TIMESTEP\n0\n"), &["dump"]);
    assert_fails(parse("x,y,z\n1,2,3\n"), &["neither XYZ", "LAMMPS"]);
}

#[test]
fn settings_out_of_range_are_refused() {
    let (runtime, usual) = (runtime(1), Settings::default());
    for (settings, parts) in [
        (usual.with_cutoff(2.52), &["cutoff 2.52", "half the box", "in y", "at most 2.519"][..]),
        (usual.with_cutoff(f64::NAN), &["cutoff"]),
        (usual.with_time_step(0.0), &["time step"]),
        (usual.with_skin(Some(3.0)), &["skin"]),
        (usual.with_shift(true).with_tail(true), &["tail", "shifted"]),
        (usual.with_thermostat(Some(Langevin::new(-1.0, 1.0, 0))), &["temperature"]),
    ] {
        assert_fails(Simulation::new(&runtime, melt([4, 3, 4]), settings), parts);
    }
    assert_fails(System::fcc([100_000; 3], 1.0), &["memory"]);
    assert_fails(System::fcc([1, 0, 1], 1.0), &["1 cell"]);
}

#[test]
fn two_particles_at_one_place_are_named() {
    let (runtime, bounds) = (runtime(1), PeriodicBox::new([0.0; 3], [10.0; 3]).unwrap());
    let start = |x: f64, precision| {
        let system = System::new(bounds, vec![[0.1, 0.0, 0.0], [5.0; 3], [x, -0.0, 10.0]]).unwrap();
        Simulation::new(&runtime, system, Settings::default().with_precision(precision))
    };
    for x in [0.1, 10.1, -29.9] {
        assert_fails(start(x, Precision::F64), &["particles 1 and 3", "same place"]);
        assert_fails(start(x, Precision::Mixed), &["particles 1 and 3", "same place"]);
    }
    assert_fails(start(0.1001, Precision::Mixed), &["overflow", "1 and 3"]);
    assert_fails(start(1e200, Precision::F64), &["particle 3", "box lengths away"]);
}
