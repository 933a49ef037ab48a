//! Starts MPI jobs that stay on this machine.

use std::env;
use std::path::PathBuf;
use std::process::{self, Command};
use std::sync::atomic::{AtomicUsize, Ordering};

/// How the ranks reach each other.
#[derive(Clone, Copy, Debug)]
pub enum Transport {
    /// Through shared memory.
    Memory,
    /// Through TCP on the loopback interface.
    Loopback,
}

/// Every transport.
pub const TRANSPORTS: [Transport; 2] = [Transport::Memory, Transport::Loopback];

/// A variable that gives one job of Open MPI a temporary folder of its own, which the job makes and removes.
///
/// By default all jobs share one, and a job that ends can remove it from under a job that starts.
pub fn own_session_folder() -> [(&'static str, PathBuf); 1] {
    static JOBS: AtomicUsize = AtomicUsize::new(0);
    let name = format!("phasetree-mpi-{}-{}", process::id(), JOBS.fetch_add(1, Ordering::Relaxed));
    [("OMPI_MCA_orte_top_session_dir", env::temp_dir().join(name))]
}

/// Open MPI's `mpirun` for `ranks` local processes, which ends a job that hangs. Add the program.
pub fn mpirun(ranks: usize, transport: Transport) -> Command {
    let mut command = Command::new("mpirun");
    command.args(["--allow-run-as-root", "--oversubscribe", "--timeout", "200", "-np", &ranks.to_string()]);
    command.envs(own_session_folder());
    let btl = match transport {
        Transport::Memory => "self,vader",
        Transport::Loopback => "self,tcp",
    };
    for (name, value) in [
        ("pml", "ob1"),
        ("osc", "sm"),
        ("btl", btl),
        ("btl_tcp_if_include", "lo"),
        ("oob_tcp_if_include", "lo"),
        // Containers often forbid reading another process's memory.
        ("btl_vader_single_copy_mechanism", "none"),
        // Ending a failed job otherwise takes seconds.
        ("odls_base_sigkill_timeout", "0"),
    ] {
        command.args(["--mca", name, value]);
    }
    command
}

/// What a job that must succeed prints on standard output.
///
/// # Panics
/// If it fails.
#[track_caller]
pub fn printed(job: &mut Command) -> String {
    let output = job.output().expect("cannot start the job; is Open MPI installed?");
    let (out, errors) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{job:?} ended with {}\n{out}\n{errors}", output.status);
    out.into_owned()
}
