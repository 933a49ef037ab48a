//! Starts MPI jobs that stay on this machine.

use std::process::Command;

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

/// Open MPI's `mpirun` for `ranks` local processes, which ends a job that hangs. Add the program.
pub fn mpirun(ranks: usize, transport: Transport) -> Command {
    let mut command = Command::new("mpirun");
    command.args(["--allow-run-as-root", "--oversubscribe", "--timeout", "200", "-np", &ranks.to_string()]);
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
