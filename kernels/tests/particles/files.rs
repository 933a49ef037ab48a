//! Files that must be read, and what they hold.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use phasetree_kernels::particles::{Langevin, Pair, Precision, ReadOptions, Settings, Simulation, System};
use phasetree_testkit::reference;

use crate::{assert_close, assert_fails, mixture, parse, runtime, written};

pub const DATA: &str = "\
A title with 7 atoms in it

3 atoms
2 atom types
0 bonds # none

-4 4 xlo xhi
0 9.5 ylo yhi
1e0 8 zlo zhi
0 0 0 xy xz yz

Masses

2 39.9 # Ar
1 1.5

Pair Coeffs # lj/cut/omp

1 1 1
2 0.5 1.2 3

Atoms # atomic

30 2 1.5e0 2 3 0 -1 2
7 1 -1 2.5 3 0 0 0
12 1 0 4 5.5e-0 1 0 0

Velocities

12 0.1 0.2 0.3
30 -1e-1 0 0
7 0 0 2
";

pub const XYZ: &str = "\
3
note=\"a \\\" Lattice=1\" flag Lattice=\"8 0 0 0 9.5 0 0 0 7\" Origin=\"-4 0 1\" \
Properties=species:S:1:q:R:2:pos:R:3:velo:R:3:masses:R:1:id:I:1 pbc=\"T T T\"
Ar 0 0 1.5e0 2 3 -1e-1 0 0 39.9 30
Ne 0 0 -1 2.5 3 0 0 2 1.5 7
Ne 0 0 0 4 5.5e-0 0.1 0.2 0.3 1.5 12
";

/// `text` as other programs, systems and people save it.
pub fn spellings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{FEFF}{text}");
    let mut spellings: Vec<Vec<u8>> = [
        marked.clone(),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace(' ', "\t"),
        text.replace(' ', "   ").replace('\n', " \n  "),
        format!("{text}\n\n \n"),
        text.trim_end().into(),
        text.to_uppercase(),
        text.to_lowercase(),
        text.replace("e0", "D0").replace("e-", "d-"),
    ]
    .map(String::into_bytes)
    .into();
    for text in [text, &marked] {
        spellings.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        spellings.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(text.as_bytes()).unwrap();
    spellings.push(packed.finish().unwrap());
    spellings
}

#[test]
fn both_formats_give_the_values_in_the_order_of_the_file() {
    for system in [parse(DATA).unwrap(), parse(XYZ).unwrap()] {
        assert_eq!(
            (system.bounds().origin(), system.bounds().lengths()),
            ([-4.0, 0.0, 1.0], [8.0, 9.5, 7.0])
        );
        assert_eq!(system.ids(), [30, 7, 12]);
        assert_eq!(system.positions(), [[1.5, 2.0, 3.0], [-1.0, 2.5, 3.0], [0.0, 4.0, 5.5]]);
        assert_eq!(system.velocities(), [[-0.1, 0.0, 0.0], [0.0, 0.0, 2.0], [0.1, 0.2, 0.3]]);
        let masses: Vec<f64> = system.types().iter().map(|&kind| system.mass(kind)).collect();
        assert_eq!(masses, [39.9, 1.5, 1.5]);
        assert_eq!(system.type_name(system.types()[0]), Some("Ar"));
    }
    let system = parse(DATA).unwrap();
    assert_eq!(system.images(), [[0, -1, 2], [0, 0, 0], [1, 0, 0]]);
    assert_eq!(system.pair(1, 1, 2.5), Pair::new(0.5, 1.2, Some(3.0)).unwrap());
}

#[test]
fn every_spelling_gives_the_same_system() {
    let state = written(|out| mixture([1; 3]).write_state(out));
    for text in [DATA, XYZ, &state, "2\n cell: 8 8 9\nAr 0 0 1.5e0\nNe 1 1 1\n"] {
        let content = |system: System| written(|out| system.write_state(out));
        let expected = content(parse(text).unwrap());
        for (number, bytes) in spellings(text).into_iter().enumerate() {
            assert_eq!(content(parse(bytes).unwrap()), expected, "spelling {number}");
        }
    }
}

#[test]
fn positions_outside_the_box_give_the_same_energy() {
    let runtime = runtime(1);
    let start = |text: &str| Simulation::new(&runtime, parse(text).unwrap(), Settings::default()).unwrap();
    let (mut inside, mut outside) = (start(DATA), start(&DATA.replace("7 1 -1 2.5 3", "7 1 23 -16.5 10")));
    assert_eq!(outside.energies(), inside.energies());
    assert_eq!(outside.system().positions(), inside.system().positions());
    assert_eq!(outside.system().images()[1], [3, -2, 1]);
}

#[test]
fn the_last_frame_is_read_unless_another_is_asked_for() {
    let text = "1\n\nAr 1 1 1\n2\nsecond\nAr 2 2 2\nAr 3 3 3\n";
    let read = |text: &str, frame| {
        System::parse(text.as_bytes(), &ReadOptions::default().with_box(Some([9.0; 3])).with_frame(frame))
    };
    assert_eq!(read(text, None).unwrap().positions(), [[2.0; 3], [3.0; 3]]);
    let notes = read(text, None).unwrap().notes().join("; ");
    assert!(
        ["last of 2 frames", "no masses", "no pair coefficients"].iter().all(|note| notes.contains(note)),
        "{notes}"
    );
    assert_eq!(read(&text[..text.len() - 9], Some(0)).unwrap().positions(), [[1.0; 3]]);
    assert_fails(read(text, Some(2)), &["2 frames"]);
}

#[test]
fn momenta_are_divided_by_the_masses_or_the_atomic_weights() {
    let header = "1\nLattice=[[9,0,0],[0,9,0],[0,0,9]] Properties = Z:I:1:pos:R:3:momenta:R:3";
    assert_eq!(
        parse(format!("{header}:masses:R:1\n18 0 0 0 6 0 0 3")).unwrap().velocities(),
        [[2.0, 0.0, 0.0]]
    );
    let argon = parse(format!("{header}\n18 0 0 0 39.948 0 0")).unwrap();
    assert_eq!((argon.velocities()[0][0], argon.mass(0), argon.type_name(0)), (1.0, 39.948, Some("Ar")));
}

#[test]
fn type_labels_and_explicit_pairs_are_read() {
    let text = DATA
        .replace("Masses\n\n2", "Atom Type Labels\n\n1 small\n2 big\n\nMasses\n\nbig")
        .replace("Pair Coeffs # lj/cut/omp\n\n1 1 1\n2 ", "PairIJ Coeffs\n\n1 1 1 1\n1 2 7 0.9\n2 2 ")
        .replace("30 2 ", "30 big ");
    let system = parse(text).unwrap();
    assert_eq!((system.types(), system.mass(1), system.type_name(1)), (&[1, 0, 0][..], 39.9, Some("big")));
    assert_eq!(system.pair(1, 0, 2.5), Pair::new(7.0, 0.9, None).unwrap());
    assert_eq!(parse(written(|out| system.write_frame(out))).unwrap().type_name(0), Some("small"));
}

#[test]
fn a_state_of_version_1_is_read() {
    let system = parse(include_str!("fixtures/state-1.xyz")).unwrap();
    let settings = Settings::default()
        .with_time_step(0.004)
        .with_cutoff(2.25)
        .with_skin(Some(0.4))
        .with_shift(true)
        .with_precision(Precision::Mixed)
        .with_thermostat(Some(Langevin::new(0.8, 0.5, u64::MAX)));
    assert_eq!((system.step(), system.time(), system.settings()), (250, 1.0, Some(settings)));
    assert_eq!((system.ids(), system.types(), system.images()[0]), (&[30, 7][..], &[2, 0][..], [0, -1, 2]));
    assert_eq!([0, 1, 2].map(|kind| system.mass(kind)), [1.5, 7.0, 39.9]);
    assert_eq!(system.pair(2, 2, 2.5), Pair::new(0.5, 1.2, Some(3.0)).unwrap());
    assert_eq!((system.positions()[1], system.velocities()[1]), ([-1.0, 2.5, 3.0], [0.0, 1e-9, 2.0]));
    assert_eq!(system.state_hash(), 556_803_115_201_645_830, "users compare hashes across releases");
}

#[test]
fn the_files_of_other_programs_are_read_or_refused_by_name() {
    let Some(folder) = reference("particles") else { return };
    let read = |name: &str, options| System::load(folder.join(name), &options);
    let plain = |name| read(name, ReadOptions::default());
    for name in ["ase-style-ni256-triclinic.xyz", "ovito-triclinic.data"] {
        assert_fails(plain(name), &[name, "line", "triclinic;"]);
    }
    assert_fails(
        read("extxyz-extra-columns.xyz", ReadOptions::default().with_frame(Some(0))),
        &["line 2", "triclinic"],
    );
    assert_fails(plain("vmd-water-3frames.xyz"), &["line 600", "no box"]);
    let water = read("vmd-water-3frames.xyz", ReadOptions::default().with_box(Some([15.0; 3]))).unwrap();
    assert_eq!((water.ids().len(), water.type_count()), (297, 2));
    for (name, count, origin, side) in [
        ("ase-style-ni256.xyz", 256, 0.0, 16.2),
        ("ovito-style-al108-origin.xyz", 108, -4.05, 12.15),
        ("extxyz-extra-columns.xyz", 8, 0.0, 4.0),
        ("cnt-atomic.data", 700, -60.0, 120.0),
        ("lj-binary-write_data.data", 1150, -20.0, 40.0),
    ] {
        let system = plain(name).unwrap();
        assert_eq!((system.ids().len(), system.bounds().origin()[0]), (count, origin), "{name}");
        assert_close(system.bounds().lengths()[0], side, 1e-15);
    }
}

#[test]
fn saved_files_load_with_the_same_bits_and_a_failure_names_the_file() {
    use phasetree_kernels::nbody::Bodies;
    let folder = tempfile::tempdir().unwrap();
    let (path, absent) = (folder.path().join("state.xyz"), folder.path().join("absent/state.xyz"));
    let (crystal, sphere) = (System::fcc([2, 2, 2], 0.8).unwrap(), Bodies::plummer(9, 1).unwrap());
    crystal.save(&path).unwrap();
    assert_eq!(System::load(&path, &ReadOptions::default()).unwrap().state_hash(), crystal.state_hash());
    sphere.save(&path).unwrap();
    assert_eq!(Bodies::load(&path).unwrap().state_hash(), sphere.state_hash());
    for error in [crystal.save(&absent), sphere.save(&absent)] {
        assert!(error.unwrap_err().to_string().contains("state.xyz"));
    }
}

#[test]
fn names_that_are_not_elements_survive_a_lammps_data_file() {
    let read = |bytes: &[u8]| System::parse(bytes, &ReadOptions::default()).unwrap();
    let mut data = Vec::new();
    read(b"2\ncell: 9 9 9\nA 0 0 0\nsolvent 3 0 0\n").write_lammps_data(&mut data).unwrap();
    let system = read(&data);
    assert_eq!([0, 1].map(|kind| system.type_name(kind)), [Some("A"), Some("solvent")]);
}
