//! Ctrl-C, and a reader that goes away.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use phasetree_testkit::watchdog;

use crate::nn::exclusive_or;
use crate::{Folder, ends};

fn spawn(folder: &Folder, arguments: &str) -> Child {
    folder.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Sends Ctrl-C to an endless run once it has begun, and returns what it says.
fn interrupt(folder: &Folder, arguments: &str) -> String {
    let output = watchdog(|| {
        let mut child = spawn(folder, &format!("{arguments} --steps 1000000000000"));
        // The table starts once the run has.
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        let signal = format!("kill -INT {}", child.id());
        assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
        child.wait_with_output().unwrap()
    });
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(130), "{message}");
    message
}

#[test]
fn ctrl_c_saves_the_state_of_the_steps_that_it_counts() {
    for (start, command) in
        [("particles --cells 3 --langevin 1", "particles"), ("nbody --bodies 40", "nbody")]
    {
        let folder = Folder::new();
        let message = interrupt(&folder, &format!("{start} --energies e.csv"));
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
fn ctrl_c_keeps_the_settings_that_a_lammps_data_file_cannot_hold() {
    let folder = Folder::new();
    let message = interrupt(&folder, "particles --cells 3 --dt 0.002 --save end.data");
    let [data, state] = &folder.names()[..] else { panic!("{:?}", folder.names()) };
    assert!(data == "end.data" && message.contains(state) && folder.read(state).contains("time_step=0.002"));
}

#[test]
fn a_closed_pipe_costs_no_file_and_ends_a_run_that_has_none() {
    let folder = exclusive_or();
    for (arguments, file, contents) in [
        ("particles --cells 3 --steps 2000 --thermo 1 --save a.xyz", "a.xyz", "step=2000 "),
        ("nbody --bodies 9 --steps 2000 --trajectory /dev/stdout --save b.xyz", "b.xyz", "step=2000 "),
        ("particles --cells 3 --steps 2 --trace c.json", "c.json", "traceEvents"),
        ("nn train . --hidden 4 --output d.safetensors", "d.safetensors", "weight"),
        ("nn bench d.safetensors --trace e.json", "e.json", "traceEvents"),
        ("nbody --bodies 9 --steps 1000000000000 --every 1 --trajectory /dev/stdout", "x.npy", ""),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        ends(0, folder.command(arguments).stdout(writer));
        assert!(folder.read(file).contains(contents), "{arguments}");
    }
}

#[test]
fn standard_output_that_goes_to_a_file_is_added_to_and_not_replaced() {
    let folder = Folder::new();
    folder.write("log", "earlier\n");
    let log = std::fs::File::options().append(true).open(folder.path("log")).unwrap();
    ends(0, folder.command("nbody --bodies 9 --steps 1 --energies /dev/stdout").stdout(log));
    let log = folder.read("log");
    assert!(log.starts_with("earlier\nstep,time,") && log.lines().count() == 4, "{log}");
}

#[test]
fn a_file_on_standard_output_has_it_to_itself() {
    let folder = exclusive_or();
    for arguments in [
        "particles --cells 3 --steps 1 --stats --save",
        "nbody --bodies 9 --steps 2 --energies",
        "nn train . --hidden none --output",
        "topology --svg",
    ] {
        ends(0, &mut folder.command(&format!("{arguments} named")));
        let named = std::fs::read(folder.path("named")).unwrap();
        let piped = folder.run(&format!("{arguments} /dev/stdout"));
        assert!(piped.stdout == named && !piped.stderr.is_empty(), "{arguments}");
        let redirected = std::fs::File::create(folder.path("redirected")).unwrap();
        ends(0, folder.command(&format!("{arguments} /dev/fd/1")).stdout(redirected));
        assert!(std::fs::read(folder.path("redirected")).unwrap() == named, "{arguments}");
        folder.assert_fails(&format!("{arguments} /dev/stdout"), 2, &["--json"]);
    }
    let (_, message) = ends(2, &mut folder.command("nbody --energies /dev/stdout --trajectory /dev/fd/1"));
    assert!(message.contains("two outputs"), "{message}");
}
