//! ONNX Runtime in a Python process, which `peers/onnx_runtime.py` describes.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use phasetree_benches::peer::Peer;
use tempfile::TempDir;

pub struct OnnxRuntime {
    peer: Peer,
    folder: TempDir,
}

impl OnnxRuntime {
    pub fn start(model: &str) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let mut command = Peer::python(include_str!("../../../peers/onnx_runtime.py"));
        Ok(Self { peer: Peer::start(command.arg(model).arg(folder.path()))?, folder })
    }

    pub fn version(&self) -> &str {
        &self.peer.greeting
    }

    /// `model.onnx`, `x.npy` or `y.npy`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Makes an input and its result, and returns the microseconds of a call that does nothing.
    pub fn prepare(&mut self, batch: usize) -> Result<f64> {
        self.peer.ask(&format!("batch {batch}"))
    }

    pub fn median_micros(&mut self, threads: usize, turn: Duration) -> Result<f64> {
        self.peer.ask(&format!("time {threads} {}", turn.as_secs_f64()))
    }
}
