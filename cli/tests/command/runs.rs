//! Runs that succeed.

use crate::{Folder, ends};

#[test]
fn the_json_of_the_default_crystal_has_the_melts_energies() {
    let report = Folder::new().json("particles --cells 5 --steps 0");
    let per_atom = |key: &str| report[key].as_f64().unwrap() / 500.0;
    assert_eq!((report["particles"].as_u64(), report["steps"].as_u64()), (Some(500), Some(0)));
    assert_eq!(format!("{:.7}", per_atom("potential_energy")), "-6.7733681");
    assert!((per_atom("kinetic_energy") - 1.5 * 1.44 * 499.0 / 500.0).abs() < 1e-12);
    assert!((per_atom("virial") + 22.158199).abs() < 1e-6);
    assert!(report["loop_seconds"].is_f64() && report["state_hash"].as_str().unwrap().len() == 16);
}

#[test]
fn a_saved_state_brings_its_settings_and_continues_with_the_same_bits() {
    let folder = Folder::new();
    let particles = "particles --cells 4 --langevin 0.7 --seed 3 --dt 0.004 --cutoff 2.2 --shift --precision mixed --mass Ar=2";
    for (start, command) in [
        (particles, "particles"),
        ("particles --cells 9,5 --dimension 2 --boundary r,open --langevin 1", "particles"),
        ("particles --cells 4 --vectors portable", "particles"),
        ("nbody --bodies 50 --integrator euler --dt 0.02", "nbody"),
        ("nbody --bodies 50 --vectors portable", "nbody"),
    ] {
        let whole = folder.json(&format!("{start} --steps 70 --threads 1 --save whole.xyz"));
        folder.json(&format!("{start} --steps 33 --threads 3 --save state.xyz"));
        let rest = folder.json(&format!(
            "{command} state.xyz --steps 37 --threads 2 --thermo 5 --energies e.csv --save rest.xyz"
        ));
        for key in ["state_hash", "final_step", "potential_energy"] {
            assert_eq!(rest[key], whole[key], "{command}: {key}");
        }
        assert!(folder.read("rest.xyz") == folder.read("whole.xyz"), "{start}");
    }
}

#[test]
fn flags_replace_the_settings_of_a_saved_state() {
    let folder = Folder::new();
    folder.json("particles --cells 3 --steps 5 --langevin 1 --shift --save a.xyz");
    folder.json("particles a.xyz --steps 5 --nve --tail --save b.xyz");
    let (before, after) = (folder.read("a.xyz"), folder.read("b.xyz"));
    assert!(before.contains("shift=T tail=F") && before.contains("langevin=\"1.0 1.0\""));
    assert!(after.contains("step=10 ") && after.contains("shift=F tail=T") && !after.contains("langevin"));
}

#[test]
fn a_plain_xyz_file_starts_at_rest_and_takes_its_coefficients_from_flags() {
    let folder = Folder::new();
    folder.write("pair.xyz", "2\n\nAr 0 0 0\nKr 0 0 2\n");
    let start = "particles pair.xyz --box 9,9,12 --steps 0 --pair ar=4,2 --pair 2=1,0.5";
    let report = folder.json(start);
    assert_eq!(report["kinetic_energy"], 0.0);
    assert!(
        (report["potential_energy"].as_f64().unwrap() - 8.0 * (0.5f64.powi(12) - 0.5f64.powi(6))).abs()
            < 1e-14
    );
    let warm = folder.json(&format!("{start} --pair Kr,Ar=1,2 --temperature 2"));
    assert!(warm["potential_energy"].as_f64().unwrap().abs() < 1e-14);
    assert!((warm["temperature"].as_f64().unwrap() - 2.0).abs() < 1e-14);
}

#[test]
fn every_output_is_written_at_its_steps() {
    for start in ["particles --cells 3 --rdf g.svg", "nbody --bodies 20"] {
        let folder = Folder::new();
        let files = "--energies e.csv --trajectory t.xyz --plot e.svg --animation a.gif";
        let output = folder.run(&format!("{start} --steps 25 --thermo 10 --every 12 {files}"));
        let (table, csv) = (String::from_utf8(output.stdout).unwrap(), folder.read("e.csv"));
        let first = |text: &str| {
            text.lines()
                .map(|line| line.trim().split([' ', ',']).next().unwrap())
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!((first(&table).as_str(), first(&csv).as_str()), ("step 0 10 20 25 25", "step 0 10 20 25"));
        assert!(csv.starts_with("step,time,potential_energy,kinetic_energy,total_energy"));
        assert!(table.lines().last().unwrap().contains("a second"));
        let trajectory = folder.read("t.xyz");
        let steps: Vec<_> =
            trajectory.split_whitespace().filter_map(|word| word.strip_prefix("step=")).collect();
        assert_eq!(steps, ["0", "12", "24", "25"]);
        assert_eq!(
            folder.read("e.svg").matches("stroke-width=\"2\"").count(),
            6,
            "three curves and their keys"
        );
        let picture = std::fs::File::open(folder.path("a.gif")).unwrap();
        let frames: Vec<_> =
            gif::Decoder::new(picture).unwrap().into_iter().map(|frame| frame.unwrap().buffer).collect();
        assert!(frames.len() == 4 && frames[0] != frames[3]);
        assert!(!start.contains("rdf") || folder.read("g.svg").contains("g(r)"));
    }
}

#[test]
fn a_state_named_as_lammps_data_is_written_so() {
    let folder = Folder::new();
    let saved = folder.json("particles --cells 3 --steps 0 --save melt.data");
    assert!(folder.read("melt.data").contains("Atoms # atomic"));
    assert_eq!(folder.json("particles melt.data --steps 0")["state_hash"], saved["state_hash"]);
}

#[test]
fn a_flag_without_effect_and_an_assumed_value_are_pointed_out() {
    let folder = Folder::new();
    folder.json("particles --cells 3 --steps 2 --save state.xyz --trajectory frames.xyz");
    folder.write("two.xyz", "2\ncell: 9 9 9\nAr 0 0 0\nKr 3 0 0\n");
    folder.json("particles two.xyz --steps 0 --pair Ar,Kr=1,1,2.5 --save pair.xyz");
    for (arguments, expected) in [
        ("state.xyz", ""),
        ("state.xyz --seed 2", "--seed has no effect"),
        ("state.xyz --every 2", "--every has no effect"),
        ("state.xyz --thermo 2", "--thermo has no effect"),
        ("pair.xyz --cutoff 4", "the pair Ar,Kr has a cutoff of its own"),
        ("two.xyz", "no pair coefficients"),
        ("frames.xyz", "starts anew at step 0"),
    ] {
        let (_, notes) = ends(0, &mut folder.command(&format!("particles {arguments} --steps 1 --json")));
        assert!(notes.contains(expected) && notes.is_empty() == expected.is_empty(), "{arguments}: {notes}");
    }
}

#[test]
fn a_flat_file_gets_a_hint_and_runs_in_two_dimensions() {
    let folder = Folder::new();
    let flat = folder
        .json("particles --dimension 2 --cells 8,5 --steps 0 --save flat.data --animation a.gif --rdf g.svg");
    assert_eq!(
        (&flat["particles"], format!("{:.9}", flat["temperature"].as_f64().unwrap())),
        (&80.into(), "1.440000000".into())
    );
    folder.write("plain.data", folder.read("flat.data").replace(", dimension = 2", ""));
    folder.assert_fails("particles plain.data", 1, &["half the box", "add --dimension 2"]);
    folder.write("thin.data", folder.read("plain.data").replace("-0.5 0.5 zlo zhi", ""));
    folder.assert_fails("particles thin.data", 1, &["zlo zhi", "--dimension 2"]);
    for arguments in ["flat.data", "plain.data --dimension 2", "thin.data --dimension 2"] {
        assert_eq!(folder.json(&format!("particles {arguments} --steps 0"))["pressure"], flat["pressure"]);
    }
    folder.assert_fails("particles --cells 8,5", 2, &["--cells", "--dimension 2"]);
}
