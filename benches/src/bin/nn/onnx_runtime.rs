//! ONNX Runtime in a Python process, which `peers/onnx_runtime.py` describes.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

pub struct OnnxRuntime {
    child: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
    folder: TempDir,
    pub version: String,
}

impl OnnxRuntime {
    pub fn start(model: &str) -> Result<Self> {
        let python = std::env::var("PHASETREE_PYTHON").unwrap_or("python3".into());
        let folder = tempfile::tempdir()?;
        let mut child = Command::new(&python)
            .args(["-c", include_str!("../../../peers/onnx_runtime.py"), model])
            .arg(folder.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start {python}; name another in PHASETREE_PYTHON"))?;
        let requests = child.stdin.take().context("no pipe to Python")?;
        let replies = BufReader::new(child.stdout.take().context("no pipe from Python")?);
        let mut peer = Self { child, requests, replies, folder, version: String::new() };
        peer.version = peer.reply()?;
        Ok(peer)
    }

    /// `model.onnx`, `x.npy` or `y.npy`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Makes an input and its result, and returns the microseconds of a call that does nothing.
    pub fn prepare(&mut self, batch: usize) -> Result<f64> {
        self.ask(&format!("batch {batch}"))
    }

    pub fn median_micros(&mut self, threads: usize, turn: Duration) -> Result<f64> {
        self.ask(&format!("time {threads} {}", turn.as_secs_f64()))
    }

    fn ask(&mut self, request: &str) -> Result<f64> {
        self.set_running(true);
        writeln!(self.requests, "{request}")?;
        Ok(self.reply()?.parse()?)
    }

    fn reply(&mut self) -> Result<String> {
        let mut line = String::new();
        self.replies.read_line(&mut line)?;
        ensure!(!line.is_empty(), "ONNX Runtime's process ended; it needs `pip install onnx onnxruntime`");
        self.set_running(false);
        Ok(line.trim().to_owned())
    }

    /// Its threads spin long after a call, which would take a core from the next contestant.
    fn set_running(&self, running: bool) {
        #[cfg(unix)]
        // SAFETY: `kill` touches no memory, and the child has not been reaped, so the id is still its own.
        unsafe {
            libc::kill(self.child.id() as libc::pid_t, if running { libc::SIGCONT } else { libc::SIGSTOP });
        }
    }
}

impl Drop for OnnxRuntime {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
