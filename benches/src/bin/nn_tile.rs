//! One tile of a dense layer on one thread, beside the `gemm` crate.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use phasetree::Runtime;
use phasetree_benches::rounds::{Spread, interleave};
use phasetree_kernels::nn::{Dense, Network, Runner, Tensor};

/// The inputs, the outputs, and the tiles in a chain. 128 tiles of weights come from L3, as a deep
/// network's do.
const SHAPES: [[usize; 3]; 4] = [[784, 64, 1], [256, 64, 1], [128, 128, 128], [32, 10, 1]];

/// Values that start on a cache line, as the packed weights do.
fn aligned(len: usize, value: impl Fn(usize) -> f32) -> &'static mut [f32] {
    let storage = vec![0.0; len + 16].leak();
    let start = storage.as_ptr().align_offset(64);
    let values = &mut storage[start..start + len];
    values.iter_mut().enumerate().for_each(|(index, slot)| *slot = value(index));
    values
}

/// `y = x W'`, where the weights are `[outputs][inputs]` if `by_output`, and `[inputs][outputs]` if not.
fn gemm(inputs: usize, x: &[f32], weights: &[f32], by_output: bool, y: &mut [f32]) {
    let (batch, outputs) = (x.len() / inputs, weights.len() / inputs);
    assert_eq!(y.len(), batch * outputs);
    let (next_input, next_output) = if by_output { (1, inputs as isize) } else { (outputs as isize, 1) };
    // SAFETY: with these strides each matrix spans no more than its slice, and `y` overlaps neither input.
    #[rustfmt::skip]
    unsafe {
        gemm_f32::gemm::f32::get_gemm_fn()(
            outputs, batch, inputs,
            y.as_mut_ptr(), outputs as isize, 1, false,
            weights.as_ptr(), next_input, next_output,
            x.as_ptr(), inputs as isize, 1,
            0.0, 1.0, false, false, false, gemm_common::Parallelism::None,
        );
    };
}

fn compare(runtime: &Runtime, [inputs, outputs, tiles]: [usize; 3], batch: usize) -> Result<()> {
    let len = inputs * outputs;
    // A row sums to about 1, so a chain of tiles stays finite.
    let by_output = aligned(tiles * len, |index| (1 + index % len % 11) as f32 / (6 * inputs) as f32);
    let by_input = aligned(tiles * len, |index| by_output[index % outputs * inputs + index % len / outputs]);
    let layouts = [(&*by_output, true), (&*by_input, false)];
    let (x, y) =
        (aligned(batch * inputs, |index| (index % 5) as f32 / 3.0), aligned(batch * outputs, |_| 0.0));
    let chain = |tiles: usize| -> Result<Network> {
        let mut network = Network::new([inputs])?;
        for weights in by_output.chunks(len).take(tiles) {
            network.push(Dense::new(&Tensor::new([outputs, inputs], weights.to_vec())?, &[])?)?;
        }
        Ok(network)
    };
    let (first, all) = (chain(1)?, chain(tiles)?);
    let mut runner = Runner::new(runtime, &all)?;

    let flop = 2 * batch * len * tiles;
    let repeats = 100_000_000_usize.div_ceil(flop);
    let nanos = interleave(21, 3, |contestant| {
        let start = Instant::now();
        for _ in 0..repeats {
            match layouts.get(contestant) {
                Some(&(weights, by_output)) => {
                    weights.chunks(len).for_each(|weights| gemm(inputs, black_box(x), weights, by_output, y));
                }
                None => drop(black_box(runner.forward(black_box(x)))),
            }
        }
        start.elapsed().as_secs_f64() * 1e9 / repeats as f64
    });
    let rate = |contestant: usize| flop as f64 / Spread::of(&nanos[contestant]).median;
    let best = usize::from(rate(1) > rate(0));

    let (weights, by_output) = (&layouts[best].0[..len], layouts[best].1);
    gemm(inputs, x, weights, by_output, y);
    ensure!(
        Runner::new(runtime, &first)?.forward(x)?.iter().zip(&*y).all(|(a, b)| (a - b).abs() < 1e-5),
        "the products differ"
    );
    let mut alone = vec![0.0; outputs];
    gemm(inputs, &x[..inputs], weights, by_output, &mut alone);
    let same = if alone == y[..outputs] { "yes" } else { "no" };
    let ratio = Spread::of_ratio(&nanos[2], &nanos[best]);
    println!(
        "| {inputs} x {outputs} | {tiles} | {batch} | {:.0} | {:.0} | {ratio} | {same} |",
        rate(2),
        rate(best)
    );
    Ok(())
}

fn main() -> Result<()> {
    let runtime = Runtime::builder().threads(1).build()?;
    println!("GFLOP/s. gemm adds no bias, and has the better of two layouts of the weights.\n");
    println!("| tile | tiles | batch | phasetree | gemm | time / gemm's | gemm's bits as at batch 1 |");
    println!("|---|--:|--:|--:|--:|---|---|");
    SHAPES
        .into_iter()
        .try_for_each(|shape| [1, 16, 256].into_iter().try_for_each(|batch| compare(&runtime, shape, batch)))
}
