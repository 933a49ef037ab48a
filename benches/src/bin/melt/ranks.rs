//! Ranks of one worker each beside one process with as many workers. It starts `mpirun` itself.

use std::env;
use std::time::Instant;

use anyhow::Result;
use phasetree::Runtime;
use phasetree::cluster::Cluster;
use phasetree_kernels::particles::{Distributed, Settings, System};
use phasetree_testkit::mpi::{Transport, mpirun};

use crate::{CORES, Contestant, PRECISIONS, Rates, VectorPath, label, melt, number_after, ours, output_of};

const STEPS: u64 = 200;

/// The argument that makes this program a rank, before the state's file and the precision.
pub const RANK: &str = "rank";

pub fn run_as_rank(file: &str, precision: &str) {
    Cluster::run(Runtime::builder().threads(1), |cluster| {
        let settings = Settings::default().with_precision(precision.parse()?);
        let mut simulation = Distributed::new(cluster, System::load(file, &Default::default())?, settings)?;
        cluster.barrier();
        let start = Instant::now();
        simulation.advance(STEPS)?;
        if cluster.rank() == 0 {
            println!("seconds {}", start.elapsed().as_secs_f64());
        }
        Ok(())
    });
}

pub fn compare(rounds: usize) -> Result<()> {
    let ((system, _), file) = (melt([20; 3], 200)?, tempfile::NamedTempFile::new()?);
    system.save(&file)?;
    let (path, best, mut contestants) = (file.path(), VectorPath::best(), Vec::new());
    let name = |precision| format!("{CORES} ranks, {precision}");
    for precision in PRECISIONS {
        let run = move || {
            let mut job = mpirun(CORES, Transport::Memory);
            job.arg(env::current_exe()?).arg(RANK).arg(path).arg(precision.name());
            number_after(&output_of(&mut job)?, "seconds")
        };
        contestants.push(Contestant::new(name(precision), &system, STEPS, run));
        contestants.push(ours(&system, STEPS, precision, best));
    }
    let rates = Rates::measure("32000 atoms", rounds, &contestants)?;
    for precision in PRECISIONS {
        let title = format!("{precision}, time on {CORES} ranks over that on {CORES} workers");
        rates.compare(&title, [&label(precision, best), &name(precision)]);
    }
    Ok(())
}
