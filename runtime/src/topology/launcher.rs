//! The job launcher that started this process, as far as its variables tell.

use std::fmt;

/// One launcher's name, and the variables that hold the number of processes and this one's rank.
struct Convention {
    name: &'static str,
    size: Option<&'static str>,
    rank: &'static str,
}

/// The first that matches counts. Slurm is last, as `mpirun` inside an allocation starts its daemons with `srun`.
const CONVENTIONS: [Convention; 8] = [
    Convention {
        name: "Open MPI's mpirun",
        size: Some("OMPI_COMM_WORLD_SIZE"),
        rank: "OMPI_COMM_WORLD_RANK",
    },
    Convention {
        name: "MVAPICH's mpirun_rsh",
        size: Some("MV2_COMM_WORLD_SIZE"),
        rank: "MV2_COMM_WORLD_RANK",
    },
    Convention { name: "a PMI launcher, such as MPICH's mpiexec", size: Some("PMI_SIZE"), rank: "PMI_RANK" },
    // With `-pmi-port`, Hydra tells only how many processes are on this host.
    Convention { name: "MPICH's mpiexec", size: Some("MPI_LOCALNRANKS"), rank: "PMI_ID" },
    Convention { name: "Cray's mpiexec", size: Some("PALS_LOCAL_SIZE"), rank: "PALS_RANKID" },
    Convention { name: "Cray's aprun", size: None, rank: "ALPS_APP_PE" },
    Convention { name: "a PMIx launcher", size: None, rank: "PMIX_RANK" },
    // A batch script has `SLURM_NTASKS` too, but is one process. Only `srun` sets this one.
    Convention { name: "Slurm's srun", size: Some("SLURM_STEP_NUM_TASKS"), rank: "SLURM_PROCID" },
];

/// The launcher of a parallel job, such as `mpirun` or `srun`, that started this process.
///
/// A program that cannot join the job can use it to refuse, so that the processes do not each do all the work.
/// It prints as its name and the variable that gave it away.
///
/// ```
/// if let Some(launcher) = phasetree::topology::Launcher::detect().filter(|found| found.is_one_of_several()) {
///     eprintln!("started several times by {launcher}");
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Launcher {
    name: &'static str,
    /// The variable that tells the most, and its value.
    evidence: (&'static str, usize),
    size: usize,
    rank: usize,
}

impl Launcher {
    /// The launcher that the environment names: that of Open MPI, MPICH, Intel MPI, MVAPICH, Cray, PMIx or Slurm.
    pub fn detect() -> Option<Self> {
        Self::from_variables(&|name| std::env::var(name).ok()?.trim().parse().ok())
    }

    /// Whether it is known to have started other processes as well.
    pub fn is_one_of_several(&self) -> bool {
        self.size > 1 || self.rank > 0
    }

    /// Whether this process has rank 0.
    pub fn is_first(&self) -> bool {
        self.rank == 0
    }

    fn from_variables(number: &dyn Fn(&str) -> Option<usize>) -> Option<Self> {
        let read = |name: &'static str| Some((name, number(name)?));
        CONVENTIONS.iter().find_map(|convention| {
            let (size, rank) = (convention.size.and_then(read), read(convention.rank));
            let evidence = size.filter(|&(_, size)| size > 1).or(rank).or(size)?;
            let value = |found: Option<(_, usize)>| found.map_or(0, |(_, value)| value);
            Some(Self { name: convention.name, evidence, size: value(size), rank: value(rank) })
        })
    }
}

impl fmt::Display for Launcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (variable, value) = self.evidence;
        write!(f, "{} ({variable}={value})", self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn several(variables: &[(&str, usize)]) -> Option<String> {
        let number = |name: &str| variables.iter().find(|(key, _)| *key == name).map(|&(_, value)| value);
        Launcher::from_variables(&number).filter(Launcher::is_one_of_several).map(|found| found.to_string())
    }

    #[test]
    fn launches_of_several_processes_are_named() {
        let named = |variables| several(variables).unwrap();
        assert_eq!(named(&[("OMPI_COMM_WORLD_SIZE", 2)]), "Open MPI's mpirun (OMPI_COMM_WORLD_SIZE=2)");
        assert_eq!(named(&[("PMI_ID", 0), ("MPI_LOCALNRANKS", 2)]), "MPICH's mpiexec (MPI_LOCALNRANKS=2)");
        assert_eq!(named(&[("PMI_ID", 1), ("MPI_LOCALNRANKS", 1)]), "MPICH's mpiexec (PMI_ID=1)");
        assert_eq!(named(&[("SLURM_STEP_NUM_TASKS", 4)]), "Slurm's srun (SLURM_STEP_NUM_TASKS=4)");
        assert_eq!(named(&[("SLURM_NTASKS", 4), ("SLURM_PROCID", 3)]), "Slurm's srun (SLURM_PROCID=3)");
    }

    #[test]
    fn a_batch_script_and_a_job_of_one_are_not_several() {
        assert_eq!(several(&[]), None);
        assert_eq!(several(&[("SLURM_NTASKS", 8), ("SLURM_PROCID", 0)]), None);
        assert_eq!(several(&[("OMPI_COMM_WORLD_SIZE", 1), ("SLURM_STEP_NUM_TASKS", 4)]), None);
    }
}
