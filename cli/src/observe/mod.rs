//! `--stats` and `--trace`: where a run's time went.

mod statistics;
mod timeline;

use std::borrow::Borrow;
use std::path::PathBuf;

use anyhow::Result;
use phasetree::{Builder, Runtime};
use serde_json::Value;

use crate::file::OutputFile;
use crate::options::{self, Shared};
use crate::{endings, output};
use timeline::Timeline;

/// The options of a command whose phases can be observed.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Runtime and output")]
pub struct Observe {
    /// Report each worker's work, waiting, adopted tiles and parks, and phases with too few tiles
    #[arg(long)]
    stats: bool,

    /// Write a timeline of the phases, which https://ui.perfetto.dev opens
    #[arg(long, value_name = "FILE", value_parser = endings::data("json"))]
    pub trace: Option<PathBuf>,
}

impl Observe {
    /// Builds the runtime and starts recording. A trace file that cannot be written fails here, before the run.
    pub fn start(&self, shared: &Shared) -> Result<Observer> {
        self.watch(options::build(self.builder(shared))?, shared)
    }

    /// The settings of a runtime that can be observed.
    pub fn builder(&self, shared: &Shared) -> Builder {
        shared.builder().statistics(self.stats)
    }

    /// As [`start`](Self::start), on a runtime that was built from [`builder`](Self::builder).
    pub fn watch<R>(&self, runtime: R, shared: &Shared) -> Result<Observer<R>> {
        let trace = match &self.trace {
            Some(path) => Some((OutputFile::create(path)?, Timeline::record()?)),
            None => None,
        };
        Ok(Observer { runtime, trace, json: shared.json })
    }
}

/// A runtime under observation.
#[derive(Debug)]
pub struct Observer<R = Runtime> {
    runtime: R,
    trace: Option<(OutputFile, Timeline)>,
    json: bool,
}

impl<R: Borrow<Runtime>> Observer<R> {
    /// The runtime to run on.
    pub fn runtime(&self) -> &Runtime {
        self.runtime.borrow()
    }

    /// Writes the trace. The statistics go into the object `report` with `--json`, and are printed without it.
    pub fn finish(self, report: &mut Value) -> Result<()> {
        if let Some((mut file, timeline)) = self.trace {
            timeline.write(&mut file)?;
            file.commit()?;
        }
        match self.runtime.borrow().statistics() {
            Some(found) if self.json => report["statistics"] = statistics::json(&found),
            Some(found) => output::line(statistics::table(&found))?,
            None => {}
        }
        Ok(())
    }
}
