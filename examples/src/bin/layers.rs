//! A stack of dense layers. A layer is a phase, and each worker keeps the same rows of weights in its cache.

use std::ops::ControlFlow::Continue;

use phasetree::{DoubleBuffer, Runtime};

const WIDTH: usize = 256;
const LAYERS: usize = 8;

fn main() -> Result<(), phasetree::Error> {
    let runtime = Runtime::new()?;
    let weight = |n: usize| ((n * n % 1009) as f32 / 1009.0 - 0.5) * 0.3;
    let weights: Vec<f32> = (0..LAYERS * WIDTH * WIDTH).map(weight).collect();
    let mut values = DoubleBuffer::new(vec![1.0_f32; WIDTH]);

    // Rows are few and costly, so the default of 16 tiles would leave a large machine idle.
    runtime
        .grain(2)
        .over(&mut values)
        .step(|tile, inputs, outputs| {
            let rows = weights.chunks(WIDTH).skip(tile.phase() * WIDTH + tile.range().start);
            for (output, row) in outputs.iter_mut().zip(rows) {
                *output = row.iter().zip(inputs).map(|(w, x)| w * x).sum::<f32>().max(0.0);
            }
            outputs.iter().map(|output| output * output).sum::<f32>()
        })
        .par_reduce(|a, b| a + b)
        // Between layers, scale the values to a length of one.
        .between(|values, squares| {
            values.iter_mut().for_each(|value| *value /= squares.sqrt());
            Continue::<()>(())
        })
        .run_phases(LAYERS);

    let length = values.iter().map(|value| value * value).sum::<f32>().sqrt();
    println!("sum {}, length {length}", values.iter().sum::<f32>());
    Ok(())
}
