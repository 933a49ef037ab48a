//! Clusters under a real `mpirun`. Each test starts this program as the ranks, running only that test.
#![cfg(all(feature = "mpi", not(loom)))]

mod collectives;
mod cores;
mod failures;
mod halos;
mod host;
mod messages;

use std::process::Command;
use std::{env, thread};

use phasetree_testkit::mpi::{Transport, mpirun};

const CASE: &str = "CLUSTER_TEST_CASE";

/// In a rank, the case that it was started for.
fn case() -> Option<String> {
    env::var(CASE).ok()
}

/// A job whose ranks run the calling test.
fn job(ranks: usize, transport: Transport, options: &[&str], case: &str) -> Command {
    let mut command = mpirun(ranks, transport);
    command.args(options).arg(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]).env(CASE, case);
    command
}
