//! Ctrl-C, and a reader that goes away.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use phasetree_testkit::watchdog;

use crate::Folder;

fn spawn(folder: &Folder, arguments: &str) -> Child {
    folder.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn ctrl_c_saves_the_state_of_the_steps_that_it_counts() {
    for (start, command) in
        [("particles --cells 3 --langevin 1", "particles"), ("nbody --bodies 40", "nbody")]
    {
        let folder = Folder::new();
        let output = watchdog(|| {
            let mut child = spawn(&folder, &format!("{start} --steps 1000000000000 --energies e.csv"));
            // The table starts once the run has.
            BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
            let signal = format!("kill -INT {}", child.id());
            assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
            child.wait_with_output().unwrap()
        });
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(130), "{message}");
        let steps = message.split_once("stopped after ").unwrap().1.split(' ').next().unwrap();
        let state = format!("phasetree-step-{steps}.xyz");
        assert_eq!(folder.names(), ["e.csv", &state]);
        assert!(
            message.contains(&state)
                && folder.read("e.csv").lines().last().unwrap().starts_with(&format!("{steps},"))
        );
        let continued = folder.json(&format!("{command} {state} --steps 20"));
        let unbroken = folder.json(&format!("{start} --steps {}", steps.parse::<u64>().unwrap() + 20));
        assert_eq!(continued["state_hash"], unbroken["state_hash"]);
    }
}

#[test]
fn the_files_are_written_even_if_nobody_reads_the_table() {
    let folder = Folder::new();
    let mut child = spawn(&folder, "particles --cells 3 --steps 2000 --thermo 1 --save s.xyz");
    drop(child.stdout.take());
    assert!(watchdog(|| child.wait_with_output()).unwrap().status.success());
    assert!(folder.read("s.xyz").contains("step=2000 "));
}
