use std::fs;
use std::process::Command;

use crate::{ends, json, phasetree, sysfs};

/// With the spin time fixed, two workers leave nothing to measure.
fn quick(arguments: &str, profile: &std::path::Path) -> Command {
    let mut command = phasetree(&format!("{arguments} --threads 2"));
    command.env("PHASETREE_PROFILE", profile).env("PHASETREE_SPIN", "30us");
    command
}

#[test]
fn tune_saves_a_profile_that_later_commands_use() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.toml");
    assert!(json(&mut quick("tune --dry-run", &path))["saved_in"].is_null() && !path.exists());

    let (text, _) = ends(0, &mut quick("tune", &path));
    assert!(text.contains("all fan-outs give the same tree") && text.contains("saved in"), "{text}");
    fs::write(&path, fs::read_to_string(&path).unwrap() + "release = \"tree\"\n").unwrap();
    assert_eq!(json(&mut quick("topology", &path))["settings"]["release"]["source"], "profile");
}

#[test]
fn a_fixed_setting_keeps_its_earlier_value() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.toml");
    ends(0, &mut quick("tune", &path));
    let earlier = "spin = \"160us\"\nfan_out = 7\nrelease = \"tree\"\n";
    fs::write(&path, fs::read_to_string(&path).unwrap() + earlier).unwrap();
    ends(0, &mut quick("tune --fan-out 3", &path));
    let saved = fs::read_to_string(&path).unwrap();
    assert!(saved.contains("\"160us\"") && saved.contains("= 7") && !saved.contains("\"tree\""), "{saved}");
}

#[test]
fn a_damaged_profile_warns_and_is_replaced_only_by_force() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.toml");
    fs::write(&path, "version = 1\nspin =").unwrap();
    assert!(ends(0, &mut quick("topology", &path)).1.contains("damaged at line 2"));
    assert!(ends(1, &mut quick("tune", &path)).1.contains("--force"));
    assert!(ends(0, &mut quick("tune --force", &path)).1.contains("profile.toml.old1"));
    assert_eq!(ends(0, &mut quick("topology", &path)).1, "");
}

#[test]
fn another_machine_gets_a_ranking_that_is_labelled_as_a_prediction() {
    let machine = sysfs(64);
    assert!(ends(0, phasetree("tune --sysfs").arg(machine.path())).0.contains("predictions"));
    let found = json(phasetree("tune --sysfs").arg(machine.path()));
    let ranking = found["predictions"].as_array().unwrap();
    assert!(ranking.is_sorted_by_key(|row| row["predicted_nanos"].as_f64().unwrap() as u64));
    assert_eq!(ranking.last().unwrap()["shape"], "central");

    // A row's fan-out, given back as an option, plans that row's tree.
    let row = ranking.iter().rfind(|row| row["shape"] == "mirrored" && row["release"] == "tree").unwrap();
    let again = json(
        phasetree("tune --sysfs").arg(machine.path()).args(["--fan-out", row["fan_out"].as_str().unwrap()]),
    );
    let planned = again["predictions"].as_array().unwrap().iter().find(|row| row["planned"] == true).unwrap();
    assert_eq!(planned["predicted_nanos"], row["predicted_nanos"]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_tuning_and_saves_nothing() {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;

    let folder = tempfile::tempdir().unwrap();
    let mut command = phasetree("tune --threads 16 --seconds 9999 --json");
    command.env("PHASETREE_PROFILE", folder.path().join("profile.toml"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let output = phasetree_testkit::watchdog(|| {
        assert!(
            BufReader::new(child.stderr.take().unwrap())
                .lines()
                .any(|line| line.unwrap().starts_with("measuring"))
        );
        assert!(
            Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
        );
        child.wait_with_output().unwrap()
    });
    assert_eq!(output.status.code(), Some(130));
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["interrupted"], true);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
