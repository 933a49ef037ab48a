//! Runs with a reach, beside the same stencil under each reference barrier. Both pay for the lines that they move.

use std::ops::Range;
use std::time::Duration;

use phasetree_simulator::barriers::Algorithm;
use phasetree_simulator::{memory, work};

use super::{Server, time};

const WORK_EACH: Duration = Duration::from_micros(2);
const PHASES: usize = 256;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct CacheLine(#[expect(dead_code, reason = "only its address counts")] u8);

/// A double buffer with `rows_each` rows for each worker. A row reads the rows on either side.
struct Grid<const LINES: usize> {
    buffers: [Vec<[CacheLine; LINES]>; 2],
    rows_each: usize,
}

impl<const LINES: usize> Grid<LINES> {
    fn new(workers: usize, rows_each: usize) -> Self {
        Self { buffers: [(); 2].map(|()| vec![[CacheLine(0); LINES]; workers * rows_each]), rows_each }
    }

    fn update(&self, phase: usize, rows: Range<usize>) {
        let (previous, next) = (&self.buffers[phase % 2], &self.buffers[1 - phase % 2]);
        let around = &previous[rows.start.saturating_sub(1)..previous.len().min(rows.end + 1)];
        around.iter().for_each(|row| memory::prefetch(row));
        around.iter().for_each(|row| memory::read(row));
        next[rows.clone()].iter().for_each(|row| memory::write(row));
        work(WORK_EACH * rows.len() as u32 / self.rows_each as u32);
    }
}

/// Nanoseconds for a phase.
fn with_reach<const LINES: usize>(server: &Server, rows_each: usize) -> f64 {
    server.run(move |runtime| {
        let grid = Grid::<LINES>::new(runtime.workers(), rows_each);
        // Cells of a quarter of a nanosecond each, which stand in for the grid's.
        let width = 4 * WORK_EACH.as_nanos() as usize / rows_each;
        let mut cells = vec![(); runtime.workers() * rows_each * width];
        let mut run = |phases| {
            let stencil = runtime.over(&mut cells).rows(width).reach(1).other_bytes(16);
            stencil.step(|tile, (), _| grid.update(tile.phase(), tile.rows())).run_phases(phases)
        };
        run(PHASES / 4);
        time(|| run(PHASES)).as_nanos() as f64 / PHASES as f64
    })
}

/// Nanoseconds for a phase under the best of the reference barriers.
fn with_barrier<const LINES: usize>(server: &Server, rows_each: usize) -> f64 {
    let under = |algorithm: Algorithm| {
        let cpus = server.cpus();
        server.machine.simulate(server.seed, move || {
            let grid = Grid::<LINES>::new(cpus.len(), rows_each);
            algorithm.time(&cpus, 40, move |thread, phase| {
                grid.update(phase, thread * rows_each..(thread + 1) * rows_each)
            })
        })
    };
    Algorithm::ALL.into_iter().map(under).min().unwrap_or_default().as_nanos() as f64
}

fn compare<const LINES: usize>(server: &Server, rows_each: usize) -> [f64; 3] {
    let (reach, barrier) = (with_reach::<LINES>(server, rows_each), with_barrier::<LINES>(server, rows_each));
    [reach, barrier, reach / barrier]
}

#[test]
#[ignore = "prints a table"]
fn report_reach() {
    println!(
        "\n| 2 µs a worker | data of a worker | reach, ns | best barrier, ns | ratio |\n|---|---|--:|--:|--:|"
    );
    for server in Server::measured() {
        let shapes = [
            ("64 rows, with no cost for data", compare::<0>(&server, 64)),
            ("64 rows of one cache line", compare::<1>(&server, 64)),
            ("8 rows of 16 cache lines", compare::<16>(&server, 8)),
        ];
        for (shape, [reach, barrier, ratio]) in shapes {
            println!("| {} | {shape} | {reach:.0} | {barrier:.0} | {ratio:.2} |", server.name);
        }
    }
}
