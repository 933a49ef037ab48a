//! Inputs, runtimes and comparisons for the other modules.

use phasetree::Runtime;
use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Error, Layer, Network, Runner, Tensor};
use proptest::test_runner::{Config, RngSeed};

/// Values between -1 and 1 that depend only on the shape and `seed`.
pub fn random(shape: &[usize], seed: u64) -> Tensor {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 40) as f32 / (1 << 23) as f32 - 1.0
    };
    Tensor::new(shape, (0..shape.iter().product()).map(|_| next()).collect()).unwrap()
}

pub fn tensor(shape: &[usize], values: &[f32]) -> Tensor {
    Tensor::new(shape, values.to_vec()).unwrap()
}

pub fn runtime(workers: usize) -> Runtime {
    Runtime::builder().threads(workers).build().unwrap()
}

pub fn network_of(sample: &[usize], layer: impl Layer) -> Network {
    let mut network = Network::new(sample).unwrap();
    network.push(layer).unwrap();
    network
}

pub fn forward(network: &Network, runtime: &Runtime, path: VectorPath, input: &[f32]) -> Vec<f32> {
    Runner::new(runtime, network).unwrap().with_vector_path(path).forward(input).unwrap().to_vec()
}

pub fn bits(values: &[f32]) -> Vec<u32> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Each value is within `tolerance`, which is relative above 1. NaN equals only NaN.
#[track_caller]
pub fn assert_close(found: &[f32], expected: &[impl Into<f64> + Copy], tolerance: f64, case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    for (index, (&found, &expected)) in found.iter().zip(expected).enumerate() {
        let (found, expected) = (f64::from(found), expected.into());
        let near = expected.is_finite() && (found - expected).abs() <= tolerance * expected.abs().max(1.0);
        let same = found == expected || (found.is_nan() && expected.is_nan());
        assert!(near || same, "{case}: value {index} is {found}, not {expected}");
    }
}

#[track_caller]
pub fn assert_refused<T>(result: Result<T, Error>, phrases: &[&str]) {
    let Err(error) = result else { panic!("expected a refusal with {phrases:?}") };
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "expected {phrase:?} in: {error}");
    }
}

/// The same `cases` cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
