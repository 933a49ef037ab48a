//! Each contestant's loop of phases, written the way that its documentation suggests for speed.

use std::hint::{black_box, spin_loop};
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use anyhow::{Result, anyhow};
use crossbeam_utils::CachePadded;
use phasetree::{Barrier, DoubleBuffer, Phases, Runtime, Tile, TreeBarrier, Width};

use crate::native::Native;
use crate::trial::{Trial, seat};
use crate::work::{self, Work};

#[derive(Clone, Copy)]
pub enum Loop {
    Rust(fn(&Trial) -> Result<()>),
    Native(Native),
}

pub const PLAIN: &str = "plain loop";
pub const FLOOR: &str = "floor";
pub const TIGHT_FLOOR: &str = "floor, one line";
pub const PHASETREE: &str = "phasetree";
pub const DEFAULT_GRAIN: &str = "phasetree, default grain";
pub const LAST_LEADS: &str = "phasetree, last arrival leads";
pub const SINGLE_PHASES: &str = "phasetree, single phases";
pub const OUR_BARRIERS: [&str; 3] = ["TreeBarrier", "Barrier", "team"];

const fn native(library: &'static str, compiler: &'static str, flags: &'static [&'static str]) -> Loop {
    Loop::Native(Native { library, compiler, flags })
}

pub const ALL: &[(&str, Loop)] = &[
    (PLAIN, Loop::Rust(plain)),
    (FLOOR, Loop::Rust(floor::<16>)),
    (TIGHT_FLOOR, Loop::Rust(floor::<1>)),
    (PHASETREE, Loop::Rust(phases::<true>)),
    (DEFAULT_GRAIN, Loop::Rust(phases::<false>)),
    (LAST_LEADS, Loop::Rust(last_arrival_leads)),
    (SINGLE_PHASES, Loop::Rust(single_phases)),
    (OUR_BARRIERS[0], Loop::Rust(tree_barrier)),
    (OUR_BARRIERS[1], Loop::Rust(barrier)),
    (OUR_BARRIERS[2], Loop::Rust(team)),
    ("GCC OpenMP", native("gomp", "g++", &["-DOPENMP", "-fopenmp"])),
    ("GCC OpenMP + single", native("gomp-single", "g++", &["-DOPENMP", "-DSINGLE", "-fopenmp"])),
    ("LLVM OpenMP", native("omp", "clang++", &["-DOPENMP", "-fopenmp=libomp"])),
    ("LLVM OpenMP + single", native("omp-single", "clang++", &["-DOPENMP", "-DSINGLE", "-fopenmp=libomp"])),
    ("C++ std::barrier", native("std-barrier", "g++", &["-DSTD_BARRIER", "-pthread"])),
    ("pthreadpool", native("pthreadpool", "g++", &["-DPTHREADPOOL", "-lpthreadpool"])),
    ("ForkUnion", Loop::Rust(fork_union)),
    ("spindle", Loop::Rust(spindle)),
    ("hurdles", Loop::Rust(hurdles)),
    ("rayon, inside", Loop::Rust(rayon_inside)),
    ("rayon, outside", Loop::Rust(rayon_outside)),
    ("paralight", Loop::Rust(paralight)),
    ("std::sync::Barrier", Loop::Rust(std_barrier)),
];

/// The loop of a contestant whose calls return when the phase is done.
#[inline]
fn fork_join(trial: &Trial, mut run: impl FnMut(usize)) -> Result<()> {
    for phase in (0..).take_while(|&phase| trial.running(phase)) {
        run(phase);
        trial.complete();
        trial.tick(phase);
    }
    Ok(())
}

/// One thread's loop with a contestant that is a barrier.
#[inline]
fn member(trial: &Trial, thread: usize, mut boundary: impl FnMut()) {
    for phase in (0..).take_while(|&phase| trial.running(phase)) {
        trial.part(phase, thread, trial.threads);
        boundary();
        if thread == 0 {
            trial.tick(phase);
        }
    }
}

fn on_threads(trial: &Trial, boundaries: impl IntoIterator<Item: FnMut() + Send>) -> Result<()> {
    thread::scope(|scope| {
        for (thread, boundary) in boundaries.into_iter().take(trial.threads).enumerate() {
            scope.spawn(move || {
                seat(thread, trial.threads);
                member(trial, thread, boundary);
            });
        }
    });
    Ok(())
}

fn plain(trial: &Trial) -> Result<()> {
    fork_join(trial, |phase| trial.part(phase, 0, 1))
}

/// One counter, a completion function and nothing but spinning. The release flag is `GAP` words away.
fn floor<const GAP: usize>(trial: &Trial) -> Result<()> {
    let line = CachePadded::new([const { AtomicUsize::new(0) }; 32]);
    let (arrived, released, mut phase) = (&line[0], &line[GAP], 0);
    let boundary = move || {
        phase += 1;
        if arrived.fetch_add(1, AcqRel) + 1 == trial.threads {
            arrived.store(0, Relaxed);
            trial.complete();
            released.store(phase, Release);
        }
        while released.load(Acquire) != phase {
            spin_loop();
        }
    };
    on_threads(trial, std::iter::repeat(boundary))
}

/// The default settings, but an empty phase is there to time a boundary, and so must not be left to the caller.
fn runtime_for(trial: &Trial) -> Result<Runtime> {
    let builder = Runtime::builder().threads(trial.threads);
    Ok(if trial.work == Work::Empty { builder.width(Width::All) } else { builder }.build()?)
}

fn cut_as_peers<'r>(runtime: &'r Runtime, trial: &Trial) -> Phases<'r> {
    runtime.grain(trial.work.items(trial.threads).div_ceil(trial.parts()))
}

/// A run whose completion function may run on any thread. As with a barrier, the first part keeps the time.
fn last_arrival_leads(trial: &Trial) -> Result<()> {
    let (runtime, stop) = (runtime_for(trial)?, &CachePadded::new(AtomicBool::new(false)));
    let runtime = cut_as_peers(&runtime, trial).cancelled_by(stop);
    let keep_time = move |tile: Tile| {
        if tile.index() == 0 {
            trial.tick(tile.phase());
            if !trial.running(tile.phase()) {
                stop.store(true, Relaxed);
            }
        }
    };
    let complete = move || -> ControlFlow<()> {
        trial.complete();
        Continue(())
    };
    match trial.work {
        Work::Stencil(cells) => runtime
            .over(&mut DoubleBuffer::new(work::initial_cells(cells)))
            .step(move |tile, previous, next| {
                keep_time(tile);
                trial.count(tile);
                work::stencil(tile.range().start, previous, next);
            })
            .par_between(move |_, ()| complete())
            .run_phases(usize::MAX),
        work => runtime
            .over(&mut vec![(); work.items(trial.threads)])
            .step(move |tile, (), _| {
                keep_time(tile);
                trial.tile(tile.phase(), tile);
            })
            .par_between(move |_, ()| complete())
            .run_phases(usize::MAX),
    };
    Ok(())
}

/// A run with the default settings, cut into the same parts as the peers' or by the default grain.
fn phases<const AS_PEERS: bool>(trial: &Trial) -> Result<()> {
    let runtime = runtime_for(trial)?;
    let runtime = if AS_PEERS { cut_as_peers(&runtime, trial) } else { runtime.named("benchmark") };
    let mut finished = 0;
    let mut between = || -> ControlFlow<()> {
        trial.complete();
        trial.tick(finished);
        finished += 1;
        if trial.running(finished) { Continue(()) } else { Break(()) }
    };
    match trial.work {
        Work::Stencil(cells) => runtime
            .over(&mut DoubleBuffer::new(work::initial_cells(cells)))
            .step(move |tile, previous, next| {
                trial.count(tile);
                work::stencil(tile.range().start, previous, next);
            })
            .between(|_, ()| between())
            .run_phases(usize::MAX),
        Work::Reduction => runtime
            .over(&mut work::initial_cells(work::CELLS))
            .step(move |tile, (), values| {
                trial.count(tile);
                work::squares(values)
            })
            .reduce(|a, b| a + b)
            .between(|_, sum| {
                black_box(sum);
                between()
            })
            .run_phases(usize::MAX),
        // Choosing the workload anew for each of 16 tiles would take as long as the shortest of these phases.
        Work::Steps(steps) => runtime
            .over(&mut vec![(); steps])
            .step(|_, (), items| work::steps(items.len()))
            .between(|_, ()| between())
            .run_phases(usize::MAX),
        work => runtime
            .over(&mut vec![(); work.items(trial.threads)])
            .step(move |tile, (), _| trial.tile(tile.phase(), tile))
            .between(|_, ()| between())
            .run_phases(usize::MAX),
    };
    Ok(())
}

/// A call for each phase, whose closure the workers must fetch anew.
fn single_phases(trial: &Trial) -> Result<()> {
    let runtime = runtime_for(trial)?;
    let items = trial.work.items(trial.threads);
    fork_join(trial, |phase| {
        runtime.phase(0..items, move |tile, _| trial.tile(phase, tile));
    })
}

fn tree_barrier(trial: &Trial) -> Result<()> {
    let handles = TreeBarrier::new(trial.threads, 8)?.completion(|| trial.complete()).into_handles();
    on_threads(trial, handles.into_iter().map(|mut handle| move || _ = handle.arrive_and_wait()))
}

fn barrier(trial: &Trial) -> Result<()> {
    let barrier = Barrier::with_completion(trial.threads, || trial.complete());
    on_threads(trial, std::iter::repeat(|| _ = barrier.arrive_and_wait()))
}

fn team(trial: &Trial) -> Result<()> {
    let runtime = runtime_for(trial)?;
    runtime.team(|worker| member(trial, worker.index(), || _ = worker.barrier()))?;
    Ok(())
}

fn hurdles(trial: &Trial) -> Result<()> {
    let handles = vec![hurdles::Barrier::new(trial.threads); trial.threads];
    on_threads(trial, handles.into_iter().map(|mut handle| move || _ = handle.wait()))
}

fn std_barrier(trial: &Trial) -> Result<()> {
    let barrier = std::sync::Barrier::new(trial.threads);
    on_threads(trial, std::iter::repeat(|| _ = barrier.wait()))
}

fn fork_union(trial: &Trial) -> Result<()> {
    let topology = forkunion::Topology::new().map_err(|error| anyhow!("ForkUnion: {error:?}"))?;
    let (mut pool, parts) = (forkunion::spawn(&topology, trial.threads), trial.parts());
    fork_join(trial, |phase| {
        if parts == trial.threads {
            pool.broadcast(move |thread, _| trial.part(phase, thread, parts));
        } else {
            forkunion::for_n_dynamic(&mut pool, parts, move |prong| {
                trial.part(phase, prong.task_index, parts)
            });
        }
    })
}

fn rayon_pool(trial: &Trial) -> Result<rayon::ThreadPool> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(trial.threads).build()?)
}

fn rayon_phase(trial: &Trial, phase: usize) {
    use rayon::prelude::*;
    let parts = trial.parts();
    (0..parts).into_par_iter().for_each(|part| trial.part(phase, part, parts));
}

fn rayon_inside(trial: &Trial) -> Result<()> {
    rayon_pool(trial)?.install(|| fork_join(trial, |phase| rayon_phase(trial, phase)))
}

fn rayon_outside(trial: &Trial) -> Result<()> {
    let pool = rayon_pool(trial)?;
    fork_join(trial, |phase| pool.install(|| rayon_phase(trial, phase)))
}

fn spindle(trial: &Trial) -> Result<()> {
    let parts = trial.parts();
    let run =
        || fork_join(trial, |phase| spindle::for_each_raw(parts, move |part| trial.part(phase, part, parts)));
    rayon_pool(trial)?.install(|| spindle::with_lock(trial.threads, run))
}

fn paralight(trial: &Trial) -> Result<()> {
    use paralight::prelude::*;
    let parts = trial.parts();
    let mut pool = ThreadPoolBuilder {
        num_threads: ThreadCount::try_from(trial.threads)?,
        range_strategy: if parts == trial.threads {
            RangeStrategy::Fixed
        } else {
            RangeStrategy::WorkStealing
        },
        cpu_pinning: if trial.threads <= thread::available_parallelism()?.get() {
            CpuPinningPolicy::IfSupported
        } else {
            CpuPinningPolicy::No
        },
    }
    .build();
    fork_join(trial, |phase| {
        (0..parts)
            .into_par_iter()
            .with_thread_pool(&mut pool)
            .for_each(|part| trial.part(phase, part, parts));
    })
}
