//! The same phase from C and from Rust, in one process and on the same data.

use std::ffi::{CString, c_int, c_void};
use std::hint::black_box;
use std::mem::transmute;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use phasetree::Runtime;
use phasetree_benches::rounds::{Spread, interleave};

use crate::programs::Workshop;

type Relax = unsafe extern "C" fn(*mut f64, usize);
type RunPhases = unsafe extern "C" fn(*mut f64, usize, usize, bool) -> c_int;

/// Longer than the other runtime's workers spin.
const WARM_UP: Duration = Duration::from_millis(6);
const WINDOW: Duration = Duration::from_millis(6);
const BATCH: usize = 50;

pub fn compare(workshop: &Workshop, rounds: usize) -> Result<()> {
    let (relax, run_phases) = load(workshop)?;
    let runtime = Runtime::new()?;
    // SAFETY: the function touches that many doubles.
    let relax = move |cells: &mut [f64]| unsafe { relax(cells.as_mut_ptr(), cells.len()) };
    let from_rust = |cells: &mut [f64], reduces| {
        for _ in 0..BATCH {
            if reduces {
                let step = move |_, part: &mut [f64]| {
                    relax(part);
                    part[0]
                };
                black_box(runtime.phase_par_reduce(&mut *cells, step, |a, b| a + b));
            } else {
                runtime.phase(&mut *cells, move |_, part| relax(part));
            }
        }
    };
    // SAFETY: the function touches that many doubles, until it returns.
    let from_c =
        |cells: &mut [f64], reduces| unsafe { run_phases(cells.as_mut_ptr(), cells.len(), BATCH, reduces) };

    println!("\n| a phase over | from Rust, µs | from C, µs | C over Rust |\n|---|--:|--:|--:|");
    for (reduces, kind) in [(false, ""), (true, ", with a sum")] {
        for count in [4096, 16_384, 65_536, 1 << 20] {
            let mut cells = vec![1.0; count];
            let samples = interleave(3 * rounds, 2, |contestant| {
                let mut batch = || match contestant {
                    0 => from_rust(&mut cells, reduces),
                    _ => assert_eq!(from_c(&mut cells, reduces), 0),
                };
                micros_a_phase(WARM_UP, &mut batch);
                micros_a_phase(WINDOW, &mut batch)
            });
            let [rust, c] = [0, 1].map(|contestant| Spread::of(&samples[contestant]).median);
            let ratio = Spread::of_ratio(&samples[1], &samples[0]);
            println!("| {count} doubles{kind} | {rust:.2} | {c:.2} | {ratio} |");
        }
    }
    Ok(())
}

fn micros_a_phase(window: Duration, batch: &mut dyn FnMut()) -> f64 {
    let (start, mut phases) = (Instant::now(), 0);
    while start.elapsed() < window {
        batch();
        phases += BATCH;
    }
    start.elapsed().as_secs_f64() * 1e6 / phases as f64
}

fn load(workshop: &Workshop) -> Result<(Relax, RunPhases)> {
    let path =
        workshop.compile("phase.so", "phase.c", &["-shared", "-fPIC", "-Wl,-Bsymbolic", "-lphasetree"])?;
    let path = CString::new(path.into_os_string().into_encoded_bytes())?;
    // SAFETY: the library was just compiled from `phase.c`, whose functions have these types. It is never closed.
    unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        ensure!(!library.is_null(), "cannot load {path:?}");
        let relax = transmute::<*mut c_void, Option<Relax>>(libc::dlsym(library, c"relax".as_ptr()));
        let run = transmute::<*mut c_void, Option<RunPhases>>(libc::dlsym(library, c"run_phases".as_ptr()));
        relax.zip(run).context("phase.c lacks a function")
    }
}
