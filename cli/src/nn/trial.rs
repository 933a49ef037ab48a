//! A model on example inputs, which `nn show` lists and `nn bench` times.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use phasetree_kernels::nn::{Arrays, Model, Phase, Session};
use serde_json::Value;

use super::inputs::Example;
use super::report;
use crate::observe::{Observe, Observer};
use crate::options::Shared;
use crate::{interrupt, output, paths};

const WARM_UP: Duration = Duration::from_millis(100);
const TIMED: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
pub struct TrialArguments {
    /// An ONNX model, or a safetensors MLP with ReLU between its layers
    pub model: PathBuf,

    #[command(flatten)]
    example: Example,

    #[command(flatten)]
    pub shared: Shared,

    #[command(flatten)]
    pub observe: Observe,
}

impl TrialArguments {
    pub fn load(&self) -> Result<Model> {
        let model = Model::load(&self.model)?;
        let read = model.files().iter().chain(&self.example.input);
        paths::keep_apart(read, &self.observe.trace, self.shared.json)?;
        Ok(model)
    }
}

pub struct Trial {
    pub inputs: Arrays,
    session: Session,
    observer: Observer,
    is_json: bool,
}

impl Trial {
    pub fn start(arguments: &TrialArguments, model: &Model) -> Result<Self> {
        let inputs = arguments.example.arrays(model)?;
        let observer = arguments.observe.start(&arguments.shared)?;
        let session = Session::new(observer.runtime(), model);
        Ok(Self { inputs, session, observer, is_json: arguments.shared.json })
    }

    pub fn workers(&self) -> usize {
        self.observer.runtime().workers()
    }

    pub fn has_statistics(&self) -> bool {
        self.observer.runtime().statistics().is_some()
    }

    pub fn phases(&mut self) -> Result<Vec<Phase>> {
        Ok(self.session.phases(&self.inputs)?)
    }

    /// The sorted microseconds of a second's warm passes. Ctrl-C ends them early, with what has been measured.
    pub fn measure(&mut self, times_phases: bool) -> Result<Vec<f64>> {
        interrupt::flag();
        self.repeat(WARM_UP, 1)?;
        if times_phases {
            self.session.start_timing();
        }
        let mut micros = self.repeat(TIMED, 5)?;
        micros.sort_by(f64::total_cmp);
        Ok(micros)
    }

    fn repeat(&mut self, span: Duration, least_passes: usize) -> Result<Vec<f64>> {
        let (mut micros, end) = (Vec::new(), Instant::now() + span);
        loop {
            let start = Instant::now();
            black_box(self.session.run(black_box(&self.inputs))?);
            micros.push(start.elapsed().as_secs_f64() * 1e6);
            if (micros.len() >= least_passes && start >= end) || interrupt::happened() {
                return Ok(micros);
            }
        }
    }

    /// Adds what both commands tell to `report`, and prints that with `--json`.
    pub fn finish(self, phases: &[Phase], mut report: Value) -> Result<()> {
        report["input_shapes"] = report::shapes_json(&self.inputs);
        report["phases"] = phases.len().into();
        report["workers"] = self.workers().into();
        self.observer.finish(&mut report)?;
        if self.is_json { output::json(&report) } else { Ok(()) }
    }
}
