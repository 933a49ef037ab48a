//! `--stats` and `--trace`: where a run's time went.

mod statistics;
mod timeline;

use std::path::PathBuf;

use anyhow::Result;
use phasetree::Runtime;
use phasetree_kernels::AtomicFile;
use serde_json::Value;

use crate::options::{self, Shared};
use crate::output;
use timeline::Timeline;

/// The options of a command whose phases can be observed.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Runtime and output")]
pub struct Observe {
    /// Report each worker's work, waiting, adopted tiles and parks
    #[arg(long)]
    stats: bool,

    /// Write a timeline of the phases, which https://ui.perfetto.dev opens
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
}

impl Observe {
    /// Builds the runtime and starts recording. A trace file that cannot be written fails here, before the run.
    pub fn start(&self, shared: &Shared) -> Result<Observer> {
        let runtime = options::build(shared.builder().statistics(self.stats))?;
        let trace = match &self.trace {
            Some(path) => Some((AtomicFile::create(path)?, Timeline::record()?)),
            None => None,
        };
        Ok(Observer { runtime, trace, json: shared.json })
    }
}

/// A runtime under observation.
#[derive(Debug)]
pub struct Observer {
    runtime: Runtime,
    trace: Option<(AtomicFile, Timeline)>,
    json: bool,
}

impl Observer {
    /// The runtime to run on.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// Writes the trace. The statistics go into the object `report` with `--json`, and are printed without it.
    pub fn finish(self, report: &mut Value) -> Result<()> {
        if let Some((mut file, timeline)) = self.trace {
            timeline.write(&mut file)?;
            file.commit()?;
        }
        match self.runtime.statistics() {
            Some(found) if self.json => report["statistics"] = statistics::json(&found),
            Some(found) => output::line(statistics::table(&found))?,
            None => {}
        }
        Ok(())
    }
}
