//! The harmonic numbers, as a prefix sum.

use phasetree::Runtime;

fn main() -> Result<(), phasetree::Error> {
    let harmonic = Runtime::new()?.scan(1..1_000_001, |n| 1.0 / n as f64, |a, b| a + b);
    for n in [100, 4096, 4097, 500_000, harmonic.len()] {
        println!("{n} terms add up to {}", harmonic[n - 1]);
    }
    Ok(())
}
