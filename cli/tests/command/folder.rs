use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use phasetree_testkit::watchdog;
use serde_json::Value;
use tempfile::TempDir;

use crate::{ends, json, phasetree};

/// An empty folder to run the command in.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = phasetree(arguments);
        command.current_dir(&self.0);
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        watchdog(|| self.command(arguments).output().unwrap())
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        json(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn assert_fails(&self, arguments: &str, status: i32, phrases: &[&str]) {
        let (results, message) = ends(status, self.command(arguments).arg("--json"));
        assert_eq!(results, "", "{arguments}");
        assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{arguments}: {message}");
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()).into_owned()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}
