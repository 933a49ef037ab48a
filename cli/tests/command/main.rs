//! The command, as a user runs it.

mod failures;
mod folder;
#[cfg(unix)]
mod interruption;
mod nn;
mod observe;
mod ranks;
mod runs;
mod shell;
#[cfg(unix)]
mod survival;
mod topology;
mod tune;
mod units;

use std::process::{Command, Output};

use folder::Folder;
use phasetree_testkit::watchdog;
use serde_json::Value;

/// The command, untouched by the user's variables and profile and by other runtimes' claims.
fn phasetree(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_phasetree"));
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("PHASETREE_"))
    {
        command.env_remove(name);
    }
    command.env("PHASETREE_PROFILE", "off").env("PHASETREE_CLAIMS", "off").args(arguments.split_whitespace());
    command
}

/// What the command prints on standard output and standard error. It must end with `status`.
#[track_caller]
fn ends(status: i32, command: &mut Command) -> (String, String) {
    let Output { status: found, stdout, stderr } = watchdog(|| command.output().unwrap());
    let (stdout, stderr) =
        (String::from_utf8(stdout).unwrap(), String::from_utf8_lossy(&stderr).into_owned());
    assert_eq!(found.code(), Some(status), "{stderr}");
    (stdout, stderr)
}

#[track_caller]
fn json(command: &mut Command) -> Value {
    serde_json::from_str(&ends(0, command.arg("--json")).0).unwrap()
}

/// A `/sys` of `cpus` CPUs, in cores of two and packages of eight.
fn sysfs(cpus: usize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for cpu in 0..cpus {
        let topology = folder.path().join(format!("sys/devices/system/cpu/cpu{cpu}/topology"));
        std::fs::create_dir_all(&topology).unwrap();
        for (name, size) in [("thread_siblings_list", 2), ("core_siblings_list", 8)] {
            let first = cpu / size * size;
            std::fs::write(topology.join(name), format!("{first}-{}\n", first + size - 1)).unwrap();
        }
    }
    folder
}
