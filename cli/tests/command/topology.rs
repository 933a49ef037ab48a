use std::fs;

use serde_json::json;

use crate::{ends, json, phasetree, sysfs};

#[test]
fn json_has_each_workers_cpu_the_tree_and_the_settings_sources() {
    let machine = sysfs(16);
    let mut command = phasetree("topology --threads 3 --placement spread --sysfs");
    let found = json(command.arg(machine.path()).env("PHASETREE_SPIN", "5us").env("PHASETREE_THREADS", "9"));
    assert_eq!([0, 1, 2].map(|worker| &found["workers"][worker]["cpu"]), [0, 2, 8]);
    let package = json!({ "level": "package", "children": [{ "worker": 0 }, { "worker": 1 }] });
    assert_eq!(found["tree"], json!({ "level": "machine", "children": [package, { "worker": 2 }] }));
    assert_eq!(
        ["threads", "spin", "smt"].map(|name| &found["settings"][name]["source"]),
        ["builder", "variable", "default"]
    );
}

#[test]
fn one_worker_is_a_leaf() {
    assert_eq!(json(&mut phasetree("topology --threads 1"))["tree"], json!({ "worker": 0 }));
}

#[test]
fn text_shows_the_tree_and_the_settings() {
    let machine = sysfs(16);
    let (text, _) = ends(
        0,
        phasetree("topology --smt off --cpus 2-15 --fan-out 4,package=3 --sysfs").arg(machine.path()),
    );
    let tree = "\
machine        workers 0-6
├─ package     workers 0-2 on CPUs 2 4 6
└─ package     workers 3-6
   ├─ package  workers 3-4 on CPUs 8 10
   └─ package  workers 5-6 on CPUs 12 14
";
    assert!(
        text.starts_with("machine: 2 packages, 1 NUMA node, 8 cores, 16 CPUs\n") && text.contains(tree),
        "{text}"
    );
    assert!(
        text.lines().any(|line| line.split_whitespace().eq(["fan-out.package", "3", "builder"])),
        "{text}"
    );
}

#[test]
fn the_picture_of_384_cpus_fits_a_screen_and_no_cells_overlap() {
    let machine = sysfs(384);
    let path = machine.path().join("tree.svg");
    ends(0, phasetree("topology --sysfs").arg(machine.path()).arg("--svg").arg(&path));
    let svg = fs::read_to_string(path).unwrap();
    let number = |line: &str, name: &str| -> f64 {
        line.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().parse().unwrap()
    };
    let (width, height) = (number(&svg, "width"), number(&svg, "height"));
    assert!(width <= 1920.0 && height <= 1400.0, "{width} by {height}");
    let cells = svg.lines().filter(|line| line.contains("class=\"worker\""));
    let cells: Vec<_> = cells.map(|line| (number(line, "x"), number(line, "y"))).collect();
    assert_eq!(cells.len(), 384);
    for (index, (x, y)) in cells.iter().enumerate() {
        assert!(*x < width && *y < height);
        assert!(
            cells[..index].iter().all(|other| (other.0 - x).abs() >= 32.0 || (other.1 - y).abs() >= 32.0)
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn taskset_gives_one_worker_on_its_cpu() {
    let all = json(&mut phasetree("topology"));
    let cpu = &all["workers"].as_array().unwrap().last().unwrap()["cpu"];
    let mut taskset = std::process::Command::new("taskset");
    let found = json(taskset.args(["-c", &cpu.to_string(), env!("CARGO_BIN_EXE_phasetree"), "topology"]));
    assert_eq!((found["workers"].as_array().unwrap().len(), &found["workers"][0]["cpu"]), (1, cpu));
}

#[test]
fn an_unreadable_sysfs_is_a_flat_machine_and_a_warning() {
    let empty = tempfile::tempdir().unwrap();
    let (text, warning) = ends(0, phasetree("topology --sysfs").arg(empty.path()));
    assert!(warning.starts_with("warning: ") && warning.contains("flat machine"), "{warning}");
    assert!(text.lines().any(|line| line.split_whitespace().take(2).eq(["topology", "flat"])));
}

#[test]
fn bad_input_ends_with_1_and_bad_usage_with_2() {
    let xml = if cfg!(feature = "hwloc") { "missing.xml: " } else { "--features hwloc" };
    for (arguments, status, cause) in [
        ("--threads 0", 2, "from 1 up"),
        ("--fan-out 1", 2, "fan-out: must be at least 2"),
        ("--cpus 3-1", 2, "runs backwards"),
        ("--cpus 60000", 1, "CPU 60000 does not exist"),
        ("--sysfs missing", 1, "missing: "),
        ("--xml missing.xml", 1, xml),
        ("--svg missing/tree.svg", 1, "cannot write missing/tree.svg"),
        ("--svg tree.png", 2, ".svg"),
        ("--threads two", 2, "two"),
        ("--fan-out socket=2", 2, "`socket` is not a level"),
        ("--xml a --sysfs b", 2, "cannot be used with"),
    ] {
        let (stdout, stderr) = ends(status, &mut phasetree(&format!("topology --json {arguments}")));
        assert!(stdout.is_empty() && stderr.contains(cause), "{arguments}: {stderr}");
    }
    assert!(ends(1, phasetree("topology").env("PHASETREE_SPIN", "long")).1.contains("PHASETREE_SPIN: "));
}
