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
        for (arguments, cause) in
            [("missing.tsv", "missing.tsv"), ("--bodies 40 --dt 1e200 --save end.xyz", "not finite")]
        {
            let mut job = mpirun(3, Transport::Memory);
            let (errors, files) = failure(job.args([PHASETREE, "nbody"]).args(arguments.split(' ')));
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
    }
}
