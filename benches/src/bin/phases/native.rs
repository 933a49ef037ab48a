//! Builds, loads and runs the peers in `native.cpp`.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::Result;

use crate::trial::{Trial, seat};

/// One way to compile `native.cpp`.
#[derive(Clone, Copy)]
pub struct Native {
    pub library: &'static str,
    pub compiler: &'static str,
    pub flags: &'static [&'static str],
}

#[repr(C)]
struct Calls<'a> {
    trial: &'a Trial,
    part: extern "C" fn(&Trial, usize, usize, usize),
    complete: extern "C" fn(&Trial),
    tick: extern "C" fn(&Trial, usize),
    running: extern "C" fn(&Trial, usize) -> bool,
    seat: extern "C" fn(usize, usize),
    threads: usize,
    parts: usize,
}

impl Native {
    fn path(self) -> Result<PathBuf> {
        Ok(env::current_exe()?.with_file_name(format!("peer-{}.so", self.library)))
    }

    /// Compiles the library unless it is up to date, and tells whether this peer is installed.
    pub fn build(self) -> Result<bool> {
        const SOURCE: &str = include_str!("native.cpp");
        let (library, source) = (self.path()?, self.path()?.with_extension("cpp"));
        if library.exists() && fs::read_to_string(&source).is_ok_and(|built| built == SOURCE) {
            return Ok(true);
        }
        let _ = fs::remove_file(&library);
        fs::write(&source, SOURCE)?;
        let mut compile = Command::new(self.compiler);
        compile
            .args(["-O3", "-std=c++20", "-shared", "-fPIC", "-o"])
            .args([&library, &source])
            .args(self.flags);
        Ok(compile.stderr(Stdio::null()).status().is_ok_and(|status| status.success()))
    }

    pub fn run(self, trial: &Trial) -> Result<()> {
        extern "C" fn part(trial: &Trial, phase: usize, part: usize, parts: usize) {
            trial.part(phase, part, parts);
        }
        extern "C" fn complete(trial: &Trial) {
            trial.complete();
        }
        extern "C" fn tick(trial: &Trial, phase: usize) {
            trial.tick(phase);
        }
        extern "C" fn running(trial: &Trial, phase: usize) -> bool {
            trial.running(phase)
        }
        extern "C" fn take_seat(thread: usize, threads: usize) {
            seat(thread, threads);
        }
        let calls = Calls {
            trial,
            part,
            complete,
            tick,
            running,
            seat: take_seat,
            threads: trial.threads,
            parts: trial.parts(),
        };
        // SAFETY: `build` compiled the library from `native.cpp`, whose `run` takes this layout. It is
        // never unloaded, as OpenMP's threads outlive the call.
        unsafe {
            let library = Box::leak(Box::new(libloading::Library::new(self.path()?)?));
            library.get::<unsafe extern "C" fn(&Calls)>(b"run")?(&calls);
        }
        Ok(())
    }
}
