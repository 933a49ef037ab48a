//! Tests of the particle, n-body and stencil kernels.

mod allocations;
mod boundaries;
mod determinism;
mod dynamics;
mod files;
mod forces;
mod interchange;
mod nbody;
mod oracle;
mod published;
mod refusals;
mod robustness;
mod stencil;
mod tiles;
mod units;

use phasetree::Runtime;
use phasetree_kernels::particles::{Error, Pair, Precision, ReadOptions, System};

const PRECISIONS: [Precision; 2] = [Precision::F64, Precision::Mixed];

fn runtime(workers: usize) -> Runtime {
    Runtime::builder().threads(workers).build().unwrap()
}

fn melt(cells: [usize; 3]) -> System {
    let mut system = System::fcc(cells, 0.8442).unwrap();
    system.set_temperature(1.44, 1).unwrap();
    system
}

/// Three types that differ in mass, epsilon, sigma and cutoff, with one pair that is not mixed by rule.
fn make_mixture(system: &mut System) {
    system.set_types((0..system.ids().len()).map(|index| index * 7 / 5 % 3).collect()).unwrap();
    system.set_mass(1, 4.0).unwrap();
    system.set_pair(1, 1, Pair::new(0.5, 0.88, Some(2.2)).unwrap()).unwrap();
    system.set_pair(2, 2, Pair::new(1.3, 1.05, None).unwrap()).unwrap();
    system.set_pair(0, 1, Pair::new(1.5, 0.8, Some(2.0)).unwrap()).unwrap();
}

fn mixture(cells: [usize; 3]) -> System {
    let mut system = melt(cells);
    make_mixture(&mut system);
    system
}

fn parse(text: impl AsRef<[u8]>) -> Result<System, Error> {
    System::parse(text.as_ref(), &ReadOptions::default())
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, relative: f64) {
    assert!(
        (found - expected).abs() <= relative * expected.abs(),
        "found {found}, expected {expected} to {relative}"
    );
}

#[track_caller]
fn assert_fails<T>(result: Result<T, Error>, parts: &[&str]) {
    let Err(error) = result else { panic!("expected an error with {parts:?}") };
    let message = error.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "expected {parts:?} in: {message}");
}
