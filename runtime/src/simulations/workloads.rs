//! The programs whose times are predicted. Each returns the nanoseconds for one phase.

use std::ops::ControlFlow::Continue;
use std::time::Duration;

use phasetree_simulator::barriers::Algorithm;
use phasetree_simulator::{thread, work};

use super::{Server, time};
use crate::{Runtime, TreeBarrier, TreeHandle, Width};

/// The tiles for each worker in a phase that has work.
const TILES_EACH: usize = 8;

/// Runs `phases` phases to warm up, and times as many again.
fn each_of(phases: usize, mut run: impl FnMut(usize)) -> f64 {
    // One copy of the code is one call site.
    let run: &mut dyn FnMut(usize) = std::hint::black_box(&mut run);
    run(phases);
    time(|| run(phases)).as_nanos() as f64 / phases as f64
}

pub(super) fn on_all_workers(server: &Server) -> Server {
    server.with_settings(|builder| builder.width(Width::All))
}

pub(super) fn reference(server: &Server, algorithm: Algorithm) -> f64 {
    let cpus = server.cpus();
    server.machine.simulate(server.seed, move || algorithm.time(&cpus, 100, |_, _| {})).as_nanos() as f64
}

/// No work and no completion function, with every worker arriving.
pub(super) fn empty(server: &Server) -> f64 {
    on_all_workers(server).run(|runtime| each_of(200, |phases| _ = runtime.run_phases(phases, |_| {})))
}

/// A [`TreeBarrier`] with a fan-out of 8 over threads of its own.
pub(super) fn tree_barrier(server: &Server) -> f64 {
    let cpus = server.cpus();
    server.machine.simulate(server.seed, move || {
        let handles = TreeBarrier::new(cpus.len(), 8).unwrap().completion(|| {}).into_handles();
        let start = |(mut handle, cpu): (TreeHandle<_>, usize)| {
            thread::spawn_on(cpu, move || {
                each_of(200, |phases| (0..phases).for_each(|_| _ = handle.arrive_and_wait()))
            })
        };
        Vec::from_iter(handles.into_iter().zip(cpus).map(start)).pop().unwrap().join().unwrap()
    })
}

/// An empty phase with a completion function that runs on the caller.
pub(super) fn led_by_caller(server: &Server) -> f64 {
    on_all_workers(server).run(|runtime| {
        let mut items = vec![(); runtime.workers()];
        each_of(200, |phases| {
            let run = runtime.grain(1).over(&mut items).step(|_, (), _| {});
            run.between(|_, ()| Continue::<()>(())).run_phases(phases);
        })
    })
}

/// A call for each empty phase, so that the caller leads.
pub(super) fn single(server: &Server) -> f64 {
    on_all_workers(server).run(|runtime| {
        each_of(200, |phases| {
            (0..phases).for_each(|_| runtime.grain(1).phase(0..runtime.workers(), |_, _| {}))
        })
    })
}

/// An empty phase with a sum over the workers, and a completion function.
pub(super) fn summed(server: &Server) -> f64 {
    on_all_workers(server).run(|runtime| {
        let mut items = vec![(); runtime.workers()];
        each_of(200, |phases| {
            let run = runtime.grain(1).over(&mut items).step(|_, (), _| 1.0).par_reduce(|a, b| a + b);
            run.par_between(|items, sum: f64| {
                assert_eq!(sum, items.len() as f64);
                Continue::<()>(())
            })
            .run_phases(phases);
        })
    })
}

/// Runs phases that have `total` work in `tiles` tiles.
pub(super) fn run_with_work(runtime: &Runtime, tiles: usize, total: Duration, phases: usize) {
    let edge = |tile: usize| total * tile as u32 / tiles as u32;
    let mut items = vec![(); tiles];
    let run = runtime.grain(1).over(&mut items);
    run.step(|tile, (), _| work(edge(tile.index() + 1) - edge(tile.index()))).run_phases(phases);
}

fn run_with_work_each(runtime: &Runtime, each: Duration, phases: usize) {
    run_with_work(runtime, TILES_EACH * runtime.workers(), each * runtime.workers() as u32, phases);
}

/// `each` of work for every worker, while other programs compete for the CPUs in `shared`.
pub(super) fn working(server: &Server, each: Duration, shared: Vec<usize>) -> f64 {
    let phases = if shared.is_empty() { 100 } else { 1_500 };
    server.run(move |runtime| {
        shared.into_iter().for_each(thread::compete_for);
        each_of(phases, |phases| run_with_work_each(runtime, each, phases))
    })
}

/// One phase with `each` of work for every worker, after they have all parked.
pub(super) fn after_parking(server: &Server, each: Duration) -> f64 {
    server.run(move |runtime| {
        let phase = |_| {
            thread::sleep(Duration::from_millis(100));
            time(|| run_with_work_each(runtime, each, 1)).as_nanos() as f64
        };
        (0..5).map(phase).skip(1).sum::<f64>() / 4.0
    })
}

/// `total` work in a phase, in the tiles that the default grain makes of one item a nanosecond.
pub(super) fn with_total_work(server: &Server, total: Duration, phases: usize) -> f64 {
    let items = total.as_nanos() as usize;
    server.run(move |runtime| {
        let mut items = vec![(); items];
        each_of(phases, |phases| {
            let step = |_, _: &(), items: &mut [()]| work(Duration::from_nanos(items.len() as u64));
            runtime.over(&mut items).step(step).run_phases(phases);
        })
    })
}
