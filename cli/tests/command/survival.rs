//! Runs that are killed, blow up or cannot write, and the runs that continue them.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use phasetree_testkit::watchdog;

use crate::{Folder, ends};

const FILES: &str = "--save s.xyz --trajectory t.xyz --energies e.csv";
const ENDLESS: &str = "--steps 1000000000000 --every 50 --thermo 20";
const STARTS: [(&str, &str); 2] =
    [("particles", "--cells 3 --langevin 1 --mass Ar=1.7"), ("nbody", "--bodies 40")];

/// A run in the background, which is killed when this is dropped.
struct Job(Child);

impl Job {
    fn start(mut command: Command) -> Self {
        // If the tests run under `nohup`, the job would inherit that SIGHUP is ignored.
        let heed_hangups = || {
            // SAFETY: the default action runs no handler.
            unsafe { libc::signal(libc::SIGHUP, libc::SIG_DFL) };
            Ok(())
        };
        // SAFETY: `signal` may be called between `fork` and `exec`.
        unsafe { command.pre_exec(heed_hangups) };
        Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    fn run_until(&mut self, is_so: impl Fn() -> bool + Send) {
        watchdog(move || {
            while !is_so() {
                assert_eq!(self.0.try_wait().unwrap(), None, "the run has ended");
                sleep(Duration::from_millis(1));
            }
        });
    }

    fn signal(&self, names: &[&str]) {
        let script: String = names.iter().map(|name| format!("kill -{name} {};", self.0.id())).collect();
        Command::new("sh").args(["-c", &script]).stderr(Stdio::null()).status().unwrap();
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn step_of(folder: &Folder, state: &str) -> Option<u64> {
    let text = fs::read_to_string(folder.path(state)).ok()?;
    text.split(' ').find_map(|word| word.strip_prefix("step=")?.parse().ok())
}

/// The command, in a shell that has run `setup` first.
fn after_shell(folder: &Folder, setup: &str, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{setup}; exec \"$0\" {arguments}"), env!("CARGO_BIN_EXE_phasetree")]);
    command.current_dir(folder.path(".")).env("PHASETREE_PROFILE", "off").env("PHASETREE_CLAIMS", "off");
    command
}

#[track_caller]
fn assert_as_unbroken(folder: &Folder, arguments: &str) {
    let unbroken = Folder::new();
    unbroken.json(&format!("{arguments} {FILES}"));
    assert_eq!(folder.names(), unbroken.names());
    for name in folder.names() {
        assert!(folder.read(&name) == unbroken.read(&name), "{name} of {arguments}");
    }
}

#[test]
fn a_run_that_is_killed_again_and_again_ends_with_the_files_of_one_that_never_stopped() {
    for (command, start) in STARTS {
        let (folder, mut reached) = (Folder::new(), 0);
        for (round, microseconds) in [0, 700, 3100, 150, 5300].into_iter().enumerate() {
            let from = if round == 0 { start } else { "s.xyz.partial --append" };
            let mut job =
                Job::start(folder.command(&format!("{command} {from} {ENDLESS} {FILES} --checkpoint 0.002")));
            job.run_until(|| step_of(&folder, "s.xyz.partial") > Some(reached));
            sleep(Duration::from_micros(microseconds));
            drop(job);
            reached = step_of(&folder, "s.xyz.partial").unwrap();
            folder.json(&format!("{command} t.xyz.partial --steps 0"));
        }
        let last = format!("--until {} --every 50 --thermo 20", reached + 2000);
        folder.json(&format!("{command} s.xyz.partial --append {last} {FILES}"));
        assert_as_unbroken(&folder, &format!("{command} {start} {last}"));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_removes_the_drafts_of_a_killed_one_even_of_files_that_it_never_replaces() {
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    for (command, start) in STARTS {
        let folder = Folder::new();
        // What a kill just before a rename leaves.
        for name in ["s.xyz", "s.xyz.partial", "t.xyz.partial", "e.csv.partial"] {
            folder.write(&format!(".phasetree-{}-{name}", host.trim_end()), "abandoned");
        }
        folder.json(&format!("{command} {start} --steps 5 {FILES} --checkpoint off"));
        assert_as_unbroken(&folder, &format!("{command} {start} --steps 5"));
    }
}

#[test]
fn appending_keeps_the_intervals_and_doubles_no_frame() {
    for (command, start) in STARTS {
        let folder = Folder::new();
        folder.json(&format!("{command} {start} --steps 25 --every 12 --thermo 4 {FILES}"));
        // What a kill in the middle of a write leaves.
        folder.write("t.xyz.partial", folder.read("t.xyz") + &folder.read("t.xyz")[..500]);
        folder.json(&format!("{command} s.xyz --steps 23 --append {FILES}"));
        folder.json(&format!("{command} s.xyz --until 70 --append {FILES}"));
        assert_as_unbroken(&folder, &format!("{command} {start} --steps 70 --every 12 --thermo 4"));
    }
}

#[test]
fn appending_to_the_files_of_another_run_is_refused() {
    let folder = Folder::new();
    folder.json(&format!("particles --cells 3 --steps 20 {FILES}"));
    folder.json("particles --cells 3 --steps 5 --save early.xyz");
    folder.json("particles --cells 4 --steps 20 --save large.xyz");
    folder.json("particles --cells 3 --steps 20 --units real --save real.xyz");
    let before = [folder.read("t.xyz"), folder.read("e.csv")];
    for (arguments, status, cause) in [
        ("--cells 3 --trajectory t.xyz", 2, "saved state"),
        ("early.xyz --steps 5 --trajectory t.xyz", 1, "goes on to step 20"),
        ("large.xyz --trajectory t.xyz", 1, "256 particles"),
        ("real.xyz --trajectory t.xyz", 1, "real units"),
        ("real.xyz --energies e.csv", 1, "heading"),
        ("s.xyz --until 3", 1, "at step 20"),
    ] {
        folder.assert_fails(&format!("particles {arguments} --append"), status, &[cause]);
    }
    assert_eq!([folder.read("t.xyz"), folder.read("e.csv")], before);
}

#[test]
fn each_signal_of_a_scheduler_and_a_prompt_repeat_save_the_state() {
    for names in [&["TERM", "TERM", "TERM"][..], &["INT", "TERM"], &["HUP"], &["XCPU"], &["USR1"], &["USR2"]]
    {
        let folder = Folder::new();
        let status = watchdog(|| {
            let mut job = Job::start(folder.command(&format!("particles --cells 8 {ENDLESS} {FILES}")));
            job.run_until(|| folder.path("e.csv.partial").exists());
            job.signal(names);
            job.0.wait().unwrap()
        });
        assert_eq!(status.code(), Some(130), "{names:?}");
        assert_eq!(folder.names(), ["e.csv", "s.xyz", "t.xyz"], "{names:?}");
    }
}

#[test]
fn a_run_under_nohup_goes_on_and_keeps_a_second_run_out_of_its_files() {
    let (folder, arguments) = (Folder::new(), format!("nbody --bodies 40 {ENDLESS} --energies e.csv"));
    let mut job = Job::start(after_shell(&folder, "trap '' HUP", &arguments));
    let length = || fs::metadata(folder.path("e.csv.partial")).map_or(0, |file| file.len());
    watchdog(|| {
        job.run_until(|| length() > 0);
        job.signal(&["HUP"]);
        let before = length();
        job.run_until(|| length() > before + 10_000);
    });
    let second = folder.run("nbody --bodies 9 --energies e.csv");
    drop(job);
    assert!(String::from_utf8_lossy(&second.stderr).contains("another run is writing"));
}

#[test]
fn what_a_run_recorded_before_it_blew_up_stays_and_outlives_the_next_run() {
    let folder = Folder::new();
    let start = format!("particles --cells 3 --every 1 --thermo 1 {FILES} --plot p.svg --animation a.gif");
    let kept = ["a.gif.partial", "e.csv.partial", "p.svg.partial", "t.xyz.partial"];
    folder.assert_fails(&format!("{start} --dt 0.04 --steps 20000"), 1, &[&kept[..], &["blew up"]].concat());
    assert_eq!(folder.names(), kept);
    let (frames, rows) = (folder.read("t.xyz.partial"), folder.read("e.csv.partial").lines().count() - 1);
    assert!(rows > 1 && frames.lines().count() == 110 * rows);
    folder.json(&format!("{start} --steps 2"));
    assert_eq!(folder.read("t.xyz.partial.1"), frames);
}

#[test]
fn a_full_disk_leaves_whole_frames_and_the_state_from_which_to_go_on() {
    let (folder, start) = (Folder::new(), "particles --cells 3 --steps 400 --every 10 --thermo 10");
    let (_, message) = ends(1, &mut after_shell(&folder, "ulimit -f 200", &format!("{start} {FILES}")));
    assert!(message.contains("cannot write t.xyz.partial") && message.contains("s.xyz.partial"), "{message}");
    assert!(folder.read("t.xyz.partial").lines().count().is_multiple_of(110));
    folder.json(&format!("particles s.xyz.partial --until 400 --every 10 --thermo 10 --append {FILES}"));
    assert_as_unbroken(&folder, start);
}
