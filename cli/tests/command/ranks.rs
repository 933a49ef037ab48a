//! The command under `mpirun` and other launchers.

use std::process::Command;

const PHASETREE: &str = env!("CARGO_BIN_EXE_phasetree");

#[cfg(not(feature = "mpi"))]
#[test]
fn build_without_mpi_says_how_to_get_it() {
    let mut command = Command::new(PHASETREE);
    let output = command.args(["nbody", "--bodies", "8"]).env("OMPI_COMM_WORLD_SIZE", "2").output().unwrap();
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("--features mpi"));
}

#[test]
fn of_several_copies_of_a_job_that_is_not_shared_only_the_first_runs() {
    let folder = crate::nn::exclusive_or();
    let mut jobs = vec!["nn train . --hidden none --json"];
    if cfg!(not(feature = "mpi")) {
        jobs.extend(["particles --cells 3 --steps 1 --json", "nbody --bodies 9 --json"]);
    }
    let launchers = [
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("PMI_SIZE", "PMI_RANK"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ];
    for (job, (size, rank)) in jobs.iter().flat_map(|job| launchers.map(|launcher| (job, launcher))) {
        for (number, setting, runs) in [("0", "", true), ("1", "", false), ("1", "off", true)] {
            let variables = [(size, "2"), (rank, number), ("PHASETREE_LAUNCHER", setting)];
            let (results, message) = crate::ends(0, folder.command(job).envs(variables));
            assert_eq!(
                (!results.is_empty(), message.contains(size)),
                (runs, setting.is_empty()),
                "{job}: {message}"
            );
        }
    }
}

#[cfg(feature = "mpi")]
mod launched {
    use std::fs;

    use phasetree_testkit::mpi::{TRANSPORTS, Transport, mpirun, printed};
    use serde_json::Value;

    use super::{Command, PHASETREE};
    use crate::Folder;

    #[test]
    fn ranks_give_the_bits_of_one_process_and_only_one_prints() {
        let folder = tempfile::tempdir().unwrap();
        let run = |command: &mut Command, bodies| {
            command.args(["nbody", "--bodies", bodies, "--steps", "40", "--json", "--save", "end.xyz"]);
            // A second object on standard output would not parse.
            let report: Value = serde_json::from_str(&printed(command.current_dir(&folder))).unwrap();
            let results =
                ["steps", "state_hash", "potential_energy", "kinetic_energy"].map(|key| report[key].clone());
            let saved = folder.path().join("end.xyz");
            let state = fs::read(&saved).unwrap();
            fs::remove_file(saved).unwrap();
            (report["ranks"].as_u64(), results, state)
        };
        let all = (1..=3).flat_map(|ranks| TRANSPORTS.map(|transport| ("203", ranks, transport)));
        // With five bodies, two ranks have none.
        for (bodies, ranks, transport) in all.chain([("5", 3, Transport::Memory)]) {
            let (_, results, state) = run(&mut Command::new(PHASETREE), bodies);
            assert_eq!(
                run(mpirun(ranks, transport).arg(PHASETREE), bodies),
                (Some(ranks as u64), results, state)
            );
        }
    }

    /// The report of `particles` on so many `ranks`, or without any in one process, and the files that it leaves.
    fn particles(
        folder: &Folder,
        ranks: usize,
        transport: Transport,
        arguments: &str,
    ) -> (Value, Vec<String>) {
        let mut command = if ranks == 0 { Command::new("env") } else { mpirun(ranks, transport) };
        let files =
            "--save s.xyz --trajectory t.xyz --energies e.csv --rdf g.svg --every 30 --thermo 20 --json";
        command.args([PHASETREE, "particles"]).args(arguments.split(' ')).args(files.split(' '));
        let mut report: Value =
            serde_json::from_str(&printed(command.current_dir(folder.path(".")))).unwrap();
        let object = report.as_object_mut().unwrap();
        assert_eq!(object.remove("ranks").map_or(0, |found| found.as_u64().unwrap()), ranks as u64);
        object.retain(|key, _| key != "loop_seconds" && key != "workers");
        (report, ["s.xyz", "t.xyz", "e.csv", "g.svg"].map(|name| folder.read(name)).into())
    }

    #[test]
    fn particles_have_the_bits_and_the_files_of_one_process() {
        let folder = Folder::new();
        // A droplet in the corner of a large box, at random in the file, that lies across the periodic sides.
        let site = |k: usize| k * 211 % 512;
        let row = |k| format!("{} {} {} {}\n", 1 + k % 2, site(k) % 8, site(k) / 8 % 8, site(k) / 64);
        let header = "512\nLattice=\"60 0 0 0 60 0 0 0 60\" Origin=\"3.5 3.5 3.5\"\n";
        folder.write("drop.xyz", header.to_owned() + &(0..512).map(row).collect::<String>());
        for (ranks, transport, arguments) in [
            (2, Transport::Memory, "--cells 4,4,16 --steps 60 --threads 2"),
            (
                3,
                Transport::Loopback,
                "--cells 5,4,12 --steps 60 --langevin 1 --precision mixed --boundary p,r,open",
            ),
            (
                3,
                Transport::Memory,
                "drop.xyz --steps 60 --temperature 2 --pair 1=1,0.9 --pair 2=1.5,0.85 --mass 2=3",
            ),
            (2, Transport::Memory, "--dimension 2 --cells 12,20 --steps 60"),
            // Two tiles leave one rank idle.
            (3, Transport::Memory, "--cells 2,2,4 --cutoff 1.6 --steps 60"),
        ] {
            let expected = particles(&folder, 0, transport, arguments);
            assert!(particles(&folder, ranks, transport, arguments) == expected, "{arguments}");
        }
    }

    #[test]
    fn a_state_from_two_ranks_continues_on_three() {
        let (folder, start) = (Folder::new(), "--cells 4,4,9 --langevin 1");
        let (_, unbroken) = particles(&folder, 0, Transport::Memory, &format!("{start} --steps 70"));
        particles(&folder, 2, Transport::Memory, &format!("{start} --steps 33 --checkpoint 0.001"));
        let (_, continued) = particles(&folder, 3, Transport::Memory, "s.xyz --until 70 --append");
        assert!(continued[..3] == unbroken[..3]);
    }

    /// What a job that must fail says, and how many files it leaves.
    fn failure(job: &mut Command) -> (String, usize) {
        let folder = tempfile::tempdir().unwrap();
        let output = job.current_dir(&folder).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(1), "{errors}");
        (errors, fs::read_dir(&folder).unwrap().count())
    }

    #[test]
    fn failure_that_all_ranks_meet_is_reported_once() {
        for (arguments, cause) in [
            ("nbody missing.tsv", "missing.tsv"),
            ("nbody --bodies 40 --dt 1e200 --save end.xyz", "not finite"),
            ("particles --cells 2", "half the box"),
            ("particles --cells 4 --dt 0.08 --save end.xyz", "blew up"),
        ] {
            let mut job = mpirun(3, Transport::Memory);
            let (errors, files) = failure(job.arg(PHASETREE).args(arguments.split(' ')));
            assert!(errors.contains("error: rank 0 of 3 failed: ") && errors.contains(cause), "{errors}");
            assert_eq!((errors.matches("error: rank").count(), files), (1, 0), "{errors}");
        }
    }

    #[test]
    fn rank_with_other_bodies_or_settings_is_named() {
        for option in ["--seed=2", "--dt=0.02", "--integrator=euler"] {
            let mut job = mpirun(1, Transport::Memory);
            job.args([PHASETREE, "nbody", ":", "-np", "1", PHASETREE, "nbody", option]);
            let (errors, _) = failure(&mut job);
            assert!(errors.contains("rank 1 has other bodies or settings than rank 0"), "{errors}");
        }
        let (mut job, start) = (mpirun(1, Transport::Memory), [PHASETREE, "particles", "--cells=3"]);
        let (errors, _) = failure(job.args(start).args([":", "-np", "1"]).args(start).arg("--seed=2"));
        assert!(errors.contains("rank 1 has other particles or settings"), "{errors}");
    }
}
