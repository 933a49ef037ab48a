//! What a command does when `mpirun` or `srun` has started several copies of it.

use phasetree::topology::Launcher;

use crate::output;

/// With this set to `off`, each process is a job of its own.
const VARIABLE: &str = "PHASETREE_LAUNCHER";

pub const NO_MPI: &str = "this build has no MPI (build it again with `--features mpi`)";

/// The launcher that started this process, unless the user has asked to ignore it.
pub fn launcher() -> Option<Launcher> {
    let is_off = std::env::var(VARIABLE).is_ok_and(|value| value.eq_ignore_ascii_case("off"));
    Launcher::detect().filter(|_| !is_off)
}

/// Whether this process runs a job that cannot be shared out, for the given `reason`. Of several, only the first does.
pub fn runs_unshared_job(reason: &str) -> bool {
    let Some(launcher) = launcher().filter(Launcher::is_one_of_several) else { return true };
    if launcher.is_first() {
        output::warning(format_args!(
            "{launcher} started several MPI ranks, but {reason}. The first runs the whole job, and the others nothing; \
             to give each a job of its own, set {VARIABLE}=off"
        ));
    } else {
        output::note(format_args!("note: this rank of {launcher} has nothing to do, as {reason}"));
    }
    launcher.is_first()
}
