//! The heat stencil.

use std::f64::consts::PI;

use phasetree_kernels::VectorPath;
use phasetree_kernels::stencil::{Error, Heat};
use phasetree_testkit::watchdog;

use crate::runtime;

/// A product of sines keeps its shape, and shrinks by a known factor each step.
fn check_decay<const D: usize>(shape: [usize; D]) {
    let (rate, steps) = (0.15, 40);
    let waves: [f64; D] = std::array::from_fn(|axis| (axis + 1) as f64 * PI / (shape[axis] - 1) as f64);
    let mode = |cell: [usize; D]| cell.iter().zip(waves).map(|(&k, wave)| (k as f64 * wave).sin()).product();
    let factor = 1.0 - rate * waves.iter().map(|wave| 2.0 - 2.0 * wave.cos()).sum::<f64>();
    let start = Heat::new(shape, rate, mode).unwrap();
    let after = |workers, path| {
        let mut heat = start.clone().with_vector_path(path);
        heat.advance(&runtime(workers), steps);
        heat
    };
    let first = after(1, VectorPath::best());
    for (found, start) in first.cells().iter().zip(start.cells()) {
        assert!((found - start * factor.powi(steps as i32)).abs() < 1e-13);
    }
    assert_eq!(start.at(shape.map(|side| side / 3)), mode(shape.map(|side| side / 3)));
    for (workers, path) in VectorPath::available().flat_map(|path| [(2, path), (7, path)]) {
        assert_eq!(after(workers, path).cells(), first.cells());
    }
}

#[test]
fn a_mode_decays_at_the_exact_rate_with_the_same_bits_everywhere() {
    watchdog(|| {
        check_decay([131, 77]);
        check_decay([23, 31, 19]);
    });
}

/// `relax` has a barrier after each step, and `advance` a wavefront if the cache is small.
fn check_wavefront<const D: usize>(shape: [usize; D]) {
    let runtime = phasetree::Runtime::builder().threads(3).cache(4096).build().unwrap();
    let mut stepped = Heat::new(shape, 0.15, |cell| (cell.iter().product::<usize>() % 17) as f64).unwrap();
    let mut skewed = stepped.clone();
    assert_eq!(stepped.relax(&runtime, 0.0, 25), None);
    skewed.advance(&runtime, 25);
    assert_eq!(skewed.cells(), stepped.cells());
}

#[test]
fn a_wavefront_has_the_bits_of_single_steps() {
    watchdog(|| {
        check_wavefront([40, 301]);
        check_wavefront([23, 61, 19]);
    });
}

#[test]
fn a_cube_with_one_hot_face_settles_to_a_sixth_at_its_centre() {
    let runtime = runtime(1);
    let mut cube = Heat::new([11; 3], 0.16, |[_, _, z]| if z == 10 { 6.0 } else { 0.0 }).unwrap();
    assert_eq!(cube.relax(&runtime, 1e-12, 10), None);
    assert!(cube.relax(&runtime, 1e-12, 10_000).is_some());
    assert!((cube.at([5; 3]) - 1.0).abs() < 1e-9 && cube.at([5, 5, 10]) == 6.0);
}

#[test]
fn a_grid_with_a_nan_never_converges() {
    let mut plate = Heat::new([9; 2], 0.2, |cell| if cell == [4, 4] { f64::NAN } else { 0.0 }).unwrap();
    assert_eq!(plate.relax(&runtime(1), 1.0, 20), None);
}

#[test]
fn unstable_rates_and_impossible_shapes_are_refused() {
    assert!(matches!(Heat::new([9; 3], 0.2, |_| 0.0), Err(Error::Rate { neighbours: 6, .. })));
    assert!(matches!(Heat::new([9; 2], f64::NAN, |_| 0.0), Err(Error::Rate { .. })));
    for shape in [[9, 2], [usize::MAX; 2], [1 << 28; 2]] {
        assert!(matches!(Heat::new(shape, 0.2, |_| 0.0), Err(Error::Shape { .. })));
    }
}
