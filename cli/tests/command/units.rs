//! Units, and the names of types.

use crate::{Folder, ends};

fn number(report: &serde_json::Value, key: &str) -> f64 {
    report[key].as_f64().unwrap()
}

#[test]
fn the_crystal_in_physical_units_is_the_melt_of_argon_and_every_heading_says_so() {
    for (units, energy, boltzmann) in [("metal", "eV", 8.617343e-5), ("real", "kcal/mol", 0.0019872067)] {
        let folder = Folder::new();
        let start = format!("particles --units {units} --cells 4");
        let report = folder.json(&format!("{start} --steps 0"));
        let per_atom = number(&report, "potential_energy") / 256.0 / (119.8 * boltzmann);
        assert_eq!((format!("{per_atom:.6}").as_str(), &report["units"]), ("-6.773368", &units.into()));
        assert!((number(&report, "temperature") / (1.44 * 119.8) - 1.0).abs() < 1e-12);

        let files = "--energies e.csv --plot e.svg --rdf g.svg --trajectory t.xyz --save s.xyz";
        let (table, _) = ends(0, &mut folder.command(&format!("{start} --steps 10 {files}")));
        for text in [table, folder.read("e.csv"), folder.read("e.svg")] {
            assert!(text.contains(energy), "{text}");
        }
        assert!(
            folder.read("g.svg").contains("r (Å)")
                && folder.read("t.xyz").contains(&format!("units={units}"))
        );
        let continued = folder.json("particles s.xyz --steps 10 --save s.data");
        assert_eq!(continued["state_hash"], folder.json(&format!("{start} --steps 20"))["state_hash"]);
        let again = number(&folder.json("particles s.data --steps 0"), "temperature");
        assert!((again / number(&continued, "temperature") - 1.0).abs() < 1e-12);
        folder.assert_fails("particles s.xyz --units lj", 1, &["s.xyz line 2", units, "not converted"]);
    }
}

#[test]
fn a_file_that_looks_physical_and_names_no_units_gets_a_warning() {
    let folder = Folder::new();
    folder.write("a.xyz", "2\ncell: 30 30 30\nAr 0 0 0\nAr 4 0 0\n");
    for (flags, is_warned) in [
        ("", false),
        ("--mass Ar=40 --pair Ar=1.5,0.8", false),
        ("--mass Ar=39.95", true),
        ("--pair Ar=0.0103,3.4 --cutoff 8.5", true),
        ("--mass Ar=39.95 --units lj", false),
        ("--pair Ar=0.0103,3.4 --units metal", false),
    ] {
        let (_, notes) = ends(0, &mut folder.command(&format!("particles a.xyz --steps 0 {flags}")));
        assert_eq!(notes.contains("--units metal"), is_warned, "{flags}: {notes}");
    }
}

#[test]
fn an_exact_name_wins_over_one_in_another_letter_case() {
    let folder = Folder::new();
    folder.write("a.xyz", "2\ncell: 9 9 9\nCO 1 1 1\nCo 2.2 1 1\n");
    let unit_well = 4.0 * (1.2f64.powi(-12) - 1.2f64.powi(-6));
    for name in ["CO", "Co"] {
        let report = folder.json(&format!("particles a.xyz --steps 0 --pair {name}=4,1 --save b.data"));
        assert!((number(&report, "potential_energy") - 2.0 * unit_well).abs() < 1e-12);
    }
    let both = folder.json("particles b.data --steps 0 --pair CO=9,1");
    assert!((number(&both, "potential_energy") - 6.0 * unit_well).abs() < 1e-12);
    folder.assert_fails("particles a.xyz --pair co=4,1", 1, &["CO or Co"]);
}
