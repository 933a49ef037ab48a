//! The peers, each with a barrier after every level. Each returns the seconds of its loop, without its start.

use std::hint::spin_loop;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::Instant;
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use libloading::Library;
use rayon::prelude::*;

use crate::problem::{Problem, Shared};

/// Asked before any thread is pinned.
pub static CORES: LazyLock<Vec<CoreId>> = LazyLock::new(|| core_affinity::get_core_ids().unwrap_or_default());

extern "C" fn seat(thread: usize) {
    CORES.get(thread).map(|&core| core_affinity::set_for_current(core));
}

/// Pinned threads that only spin, on one counter.
pub fn floor(grid: &Shared, threads: usize) -> f64 {
    #[repr(align(128))]
    struct Arrivals(AtomicUsize);
    let arrivals = &Arrivals(AtomicUsize::new(0));
    let meet = move |meeting: usize| {
        arrivals.0.fetch_add(1, AcqRel);
        while arrivals.0.load(Acquire) < meeting * threads {
            spin_loop();
        }
    };
    let member = move |thread| {
        seat(thread);
        meet(1);
        let start = Instant::now();
        for level in 0..grid.levels {
            // SAFETY: each thread has its own part, and all meet between levels.
            unsafe { grid.run(level, thread, threads) };
            meet(level + 2);
        }
        start.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let members = Vec::from_iter((0..threads).map(|thread| scope.spawn(move || member(thread))));
        members.into_iter().map(|member| member.join().expect("it does not panic")).fold(0.0, f64::max)
    })
}

/// A parallel loop for each level, from inside the pool.
pub fn rayon(grid: &Shared, pool: &rayon::ThreadPool, parts: usize) -> f64 {
    pool.install(|| {
        let start = Instant::now();
        for level in 0..grid.levels {
            // SAFETY: the loop gives out each part once, and ends before the next level.
            (0..parts).into_par_iter().for_each(|part| unsafe { grid.run(level, part, parts) });
        }
        start.elapsed().as_secs_f64()
    })
}

type Part = unsafe extern "C" fn(&Shared, usize, usize, usize);
type Region = unsafe extern "C" fn(&Shared, Part, extern "C" fn(usize), usize, usize, usize) -> f64;

/// `openmp.c`, built by one compiler.
pub struct OpenMp(Region);

impl OpenMp {
    /// `None` if that compiler or its OpenMP is not installed.
    pub fn build(compiler: &str) -> Result<Option<Self>> {
        let folder = tempfile::tempdir()?;
        let (source, library) = (folder.path().join("openmp.c"), folder.path().join("openmp.so"));
        fs::write(&source, include_str!("openmp.c"))?;
        let mut compile = Command::new(compiler);
        compile.args(["-O3", "-fopenmp", "-shared", "-fPIC", "-o"]).args([&library, &source]);
        if !compile.stderr(Stdio::null()).status().is_ok_and(|status| status.success()) {
            return Ok(None);
        }
        // SAFETY: the library is `openmp.c`, whose `run` has this type. It is never unloaded.
        Ok(Some(Self(unsafe { *Box::leak(Box::new(Library::new(library)?)).get(b"run")? })))
    }

    pub fn run(&self, grid: &Shared, threads: usize, parts: usize) -> f64 {
        unsafe extern "C" fn part(grid: &Shared, level: usize, part: usize, parts: usize) {
            // SAFETY: `openmp.c` gives out each part once, with a barrier between levels.
            unsafe { grid.run(level, part, parts) };
        }
        // On a thread of its own, since the region pins the one that starts it.
        // SAFETY: the grid outlives the call.
        let region = || unsafe { (self.0)(grid, part, seat, grid.levels, threads, parts) };
        thread::scope(|scope| scope.spawn(region).join().expect("it does not panic"))
    }
}

/// Devito in a Python process, which `peers/devito_stencils.py` describes. It generates its own code.
pub struct Devito(Child);

impl Devito {
    /// Compiles and autotunes `problem`.
    pub fn start(problem: Problem, threads: usize) -> Result<Self> {
        let mut python = Command::new(env::var("PHASETREE_PYTHON").unwrap_or("python3".into()));
        python.args(["-c", include_str!("../../../peers/devito_stencils.py")]);
        python.args([problem.kind.to_string(), problem.side.to_string()]);
        python.env("OMP_NUM_THREADS", threads.to_string()).env("OMP_PROC_BIND", "true");
        let child = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut devito = Self(child.context("cannot start Python; name another in PHASETREE_PYTHON")?);
        devito.run(1)?;
        Ok(devito)
    }

    pub fn run(&mut self, phases: usize) -> Result<f64> {
        writeln!(self.0.stdin.as_mut().context("no pipe to Python")?, "{phases}")?;
        let mut reply = String::new();
        BufReader::new(self.0.stdout.as_mut().context("no pipe from Python")?).read_line(&mut reply)?;
        ensure!(!reply.is_empty(), "Devito's process ended; it needs `pip install devito`");
        Ok(reply.trim().parse()?)
    }
}

impl Drop for Devito {
    fn drop(&mut self) {
        // This closes its input, at whose end it returns.
        let _ = self.0.wait();
    }
}
