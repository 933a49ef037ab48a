//! The same files in LAMMPS and ASE.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use phasetree_kernels::nbody::Bodies;
use phasetree_kernels::particles::{Boundary, ReadOptions, Settings, Simulation, System, Units};
use phasetree_testkit::mpi::own_session_folder;
use phasetree_testkit::reference;

use crate::boundaries::{SHAPES, confined};
use crate::units::argon;
use crate::{assert_close, melt, mixture, runtime, written};

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let [printed, complaints] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{command:?} failed:\n{printed}\n{complaints}");
    printed
}

fn numbers(line: &str) -> Vec<f64> {
    line.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

/// Runs 50 steps from the data file `path` in both programs.
fn compare_with_lammps(path: &Path, settings: Settings) {
    compare_steps_with_lammps(path, settings, 50);
}

fn compare_steps_with_lammps(path: &Path, settings: Settings, steps: u64) {
    let (runtime, system) = (runtime(1), System::load(path, &ReadOptions::default()).unwrap());
    let (units, time_step) = (system.units().unwrap_or_default(), settings.time_step());
    let bounds = *system.bounds();
    let (mut boundary, mut fixes) = (String::new(), String::new());
    for (kind, axis) in bounds.boundaries().into_iter().zip(["x", "y", "z"]) {
        boundary += match kind {
            Boundary::Periodic => " p",
            Boundary::Open => " m",
            _ => " f",
        };
        if kind == Boundary::Reflecting {
            fixes += &format!("fix {axis} all wall/reflect {axis}lo EDGE {axis}hi EDGE\n");
        }
    }
    let (dimension, volume) = (bounds.dimension(), bounds.volume());
    let folder = tempfile::tempdir().unwrap();
    let [shift, tail] = [settings.shift(), settings.tail()].map(|on| if on { "yes" } else { "no" });
    // This release of LAMMPS may lack the accelerator that the file names.
    fs::write(folder.path().join("data"), fs::read_to_string(path).unwrap().replace("/omp", "")).unwrap();
    // LAMMPS moves open sides outwards, and its pressure is for that larger volume.
    let script = format!(
        "dimension {dimension}\nboundary{boundary}\nunits {units}\ntimestep {time_step}\npair_style lj/cut {}\npair_modify shift {shift} tail {tail}\nread_data data\n\
         neigh_modify delay 0 every 1 check yes\nfix 1 all nve\n{fixes}\
         thermo_style custom pe ke temp press\n\
         thermo_modify norm no\nrun {steps}\nprint \"$(pe:%.17g) $(ke:%.17g) $(temp:%.17g) \
         $(press*vol/{volume}:%.17g)\" file result\n",
        settings.cutoff()
    );
    fs::write(folder.path().join("script"), script).unwrap();
    output_of(Command::new("lmp").args(["-in", "script"]).envs(own_session_folder()).current_dir(&folder));
    let expected = numbers(&fs::read_to_string(folder.path().join("result")).unwrap());
    let mut simulation = Simulation::new(&runtime, system, settings).unwrap();
    simulation.advance(steps).unwrap();
    let found = simulation.energies();
    assert_eq!(expected.len(), 4);
    for (found, expected) in
        [found.potential(), found.kinetic(), found.temperature(), found.pressure()].into_iter().zip(expected)
    {
        assert_close(found, expected, 1e-9);
    }
}

#[test]
#[ignore = "needs LAMMPS"]
fn one_type_and_a_mixture_agree_with_lammps_after_50_steps() {
    let (file, usual) = (tempfile::NamedTempFile::new().unwrap(), Settings::default());
    for system in [melt([6; 3]), mixture([5, 6, 4])] {
        fs::write(&file, written(|out| system.write_lammps_data(out))).unwrap();
        for settings in [usual, usual.with_shift(true), usual.with_tail(true)] {
            compare_with_lammps(file.path(), settings);
        }
    }
    fs::write(&file, crate::files::DATA.replace("0 0 0 xy xz yz", "")).unwrap();
    compare_with_lammps(file.path(), usual);
}

#[test]
#[ignore = "needs LAMMPS"]
fn metal_and_real_units_agree_with_lammps_after_200_steps() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (units, time_step) in [(Units::Metal, 0.002), (Units::Real, 2.0), (Units::Real, -2.0)] {
        fs::write(&file, written(|out| argon(units).write_lammps_data(out))).unwrap();
        let settings = Settings::default().with_cutoff(8.5).with_time_step(time_step);
        compare_steps_with_lammps(file.path(), settings.with_tail(units == Units::Real), 200);
    }
}

#[test]
#[ignore = "needs LAMMPS"]
fn two_dimensions_and_every_boundary_agree_with_lammps_after_100_steps() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (dimension, boundaries) in SHAPES {
        fs::write(&file, written(|out| confined(dimension, boundaries).write_lammps_data(out))).unwrap();
        compare_steps_with_lammps(file.path(), Settings::default(), 100);
    }
}

#[test]
#[ignore = "needs LAMMPS"]
fn the_data_files_of_others_agree_with_lammps_after_50_steps() {
    let Some(binary) = reference("particles/lj-binary-write_data.data") else { return };
    for cutoff in [2.5, 4.0] {
        compare_with_lammps(&binary, Settings::default().with_cutoff(cutoff));
    }
    let tube = fs::read_to_string(binary.with_file_name("cnt-atomic.data")).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, tube + "\nPair Coeffs\n\n1 1 1\n").unwrap();
    compare_with_lammps(file.path(), Settings::default());
}

/// The sides of the box and the kinetic energy, then each atom's id, position and momentum.
fn read_with_ase(path: &Path) -> Vec<Vec<f64>> {
    let python = env::var_os("PHASETREE_PYTHON").unwrap_or("python3".into());
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/particles/read_with_ase.py");
    output_of(Command::new(python).arg(script).arg(path)).lines().map(numbers).collect()
}

/// Compares `system` with what ASE reads from `path`, in the first `columns` of [`read_with_ase`].
fn compare_with_ase(path: &Path, system: &System, columns: usize) {
    let rows = read_with_ase(path);
    assert!(rows[0][..3] == system.bounds().lengths() || rows[0][..3] == [0.0; 3], "{path:?}");
    assert_eq!(rows.len(), system.ids().len() + 1);
    for (index, row) in rows[1..].iter().enumerate() {
        let momentum = system.velocities()[index].map(|v| v * system.mass(system.types()[index]));
        let ours = [&[system.ids()[index] as f64][..], &system.positions()[index], &momentum].concat();
        assert_eq!(row[..columns], ours[..columns], "{path:?}");
    }
}

#[test]
#[ignore = "needs ASE"]
fn the_files_of_others_hold_what_ase_reads() {
    let Some(folder) = reference("particles") else { return };
    let mut compared = 0;
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let lengths = path.ends_with("vmd-water-3frames.xyz").then_some([15.0; 3]);
        match System::load(&path, &ReadOptions::default().with_box(lengths)) {
            Ok(system) => compare_with_ase(&path, &system, 4),
            Err(error) => assert!(error.to_string().contains("is triclinic"), "{error}"),
        }
        compared += 1;
    }
    assert!(compared >= 8);
}

#[test]
#[ignore = "needs ASE"]
fn ase_reads_trajectories_and_states() {
    let (runtime, folder) = (runtime(1), tempfile::tempdir().unwrap());
    let path = folder.path().join("run.xyz");
    let mut simulation = Simulation::new(&runtime, mixture([3; 3]), Settings::default()).unwrap();
    let frames = (0..3).map(|_| {
        simulation.advance(10).unwrap();
        written(|out| simulation.system().write_frame(out))
    });
    fs::write(&path, frames.collect::<String>()).unwrap();
    compare_with_ase(&path, simulation.system(), 7);
    fs::write(&path, written(|out| simulation.system().write_state(out))).unwrap();
    compare_with_ase(&path, simulation.system(), 7);
    for (units, electronvolts) in [(Units::Metal, 1.0), (Units::Real, 0.043_364_1)] {
        let mut simulation = Simulation::new(&runtime, argon(units), Settings::default()).unwrap();
        fs::write(&path, written(|out| simulation.system().write_state(out))).unwrap();
        assert_close(read_with_ase(&path)[0][3], simulation.energies().kinetic() * electronvolts, 1e-6);
    }
    let bodies = Bodies::parse(include_bytes!("fixtures/bodies-1.xyz")).unwrap();
    fs::write(&path, written(|out| bodies.write_state(out))).unwrap();
    let rows = read_with_ase(&path);
    assert_eq!(rows[2][1..4], bodies.positions()[1]);
    assert_close(rows[0][3], 0.5 * (1e-6 + 1e-3), 1e-12);
}
