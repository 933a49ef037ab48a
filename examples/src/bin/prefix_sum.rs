//! A prefix sum in place: one phase adds up each block, and another scans each block from its offset.

use phasetree::Runtime;

/// Fixed, so that the sums round the same way at any worker count.
const BLOCK: usize = 4096;

fn prefix_sum(runtime: &Runtime, values: &mut [f64]) {
    // With blocks as the items, `offsets` is as long as the data and can share a tuple with it.
    let mut blocks: Vec<&mut [f64]> = values.chunks_mut(BLOCK).collect();
    let mut offsets = vec![0.0; blocks.len()];
    let by_block = runtime.grain(1);

    by_block.phase((&blocks, &mut offsets), |_, (blocks, totals)| {
        for (block, total) in blocks.iter().zip(totals) {
            *total = block.iter().sum();
        }
    });
    let mut sum = 0.0;
    for offset in &mut offsets {
        (*offset, sum) = (sum, sum + *offset);
    }
    by_block.phase((&mut blocks, &offsets), |_, (blocks, offsets)| {
        for (block, &offset) in blocks.iter_mut().zip(offsets) {
            let mut sum = 0.0;
            for value in block.iter_mut() {
                sum += *value;
                *value = offset + sum;
            }
        }
    });
}

fn main() -> Result<(), phasetree::Error> {
    let mut harmonic: Vec<f64> = (1..=1_000_000).map(|n| 1.0 / f64::from(n)).collect();
    prefix_sum(&Runtime::new()?, &mut harmonic);
    for n in [100, BLOCK, BLOCK + 1, 500_000, harmonic.len()] {
        println!("{n} terms add up to {}", harmonic[n - 1]);
    }
    Ok(())
}
