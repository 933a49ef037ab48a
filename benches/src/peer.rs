//! A contestant in another process, which answers each line with a line.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The process runs only while it works on a request. Its threads spin long after a call, which would take a core
/// from the next contestant.
#[derive(Debug)]
pub struct Peer {
    child: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
    /// The first line that it printed.
    pub greeting: String,
}

impl Peer {
    /// Runs `source` in the Python that `PHASETREE_PYTHON` names, or in `python3`.
    pub fn python(source: &str) -> Command {
        let mut command = Command::new(std::env::var("PHASETREE_PYTHON").unwrap_or("python3".into()));
        command.args(["-c", source]);
        command
    }

    /// Starts `command`, and waits for its greeting.
    pub fn start(command: &mut Command) -> Result<Self> {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.with_context(|| format!("cannot start {}", command.get_program().display()))?;
        let requests = child.stdin.take().context("no pipe to the peer")?;
        let replies = BufReader::new(child.stdout.take().context("no pipe from the peer")?);
        let mut peer = Self { child, requests, replies, greeting: String::new() };
        peer.greeting = peer.reply()?;
        Ok(peer)
    }

    /// The number that the peer answers with.
    pub fn ask(&mut self, request: &str) -> Result<f64> {
        self.set_running(true);
        writeln!(self.requests, "{request}")?;
        Ok(self.reply()?.parse()?)
    }

    fn reply(&mut self) -> Result<String> {
        let mut line = String::new();
        self.replies.read_line(&mut line)?;
        ensure!(
            !line.is_empty(),
            "a peer's process ended; the benchmark's page in the book says what it needs"
        );
        self.set_running(false);
        Ok(line.trim().to_owned())
    }

    fn set_running(&self, running: bool) {
        #[cfg(unix)]
        // SAFETY: `kill` touches no memory, and the child has not been reaped, so the id is still its own.
        unsafe {
            libc::kill(self.child.id() as libc::pid_t, if running { libc::SIGCONT } else { libc::SIGSTOP });
        }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
