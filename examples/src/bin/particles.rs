//! A small cluster of Lennard-Jones particles, moved by velocity Verlet. A step is two phases, each with
//! its own borrows.

use std::array::from_fn;
use std::ops::Add;

use phasetree::Runtime;

type Vector = [f64; 3];
const DT: f64 = 0.002;

/// The force on particle `i`, and its half of each pair's energy.
fn interact(x: &[Vector], i: usize) -> (Vector, f64) {
    let (mut force, mut energy) = ([0.0; 3], 0.0);
    for other in x[..i].iter().chain(&x[i + 1..]) {
        let d: Vector = from_fn(|k| x[i][k] - other[k]);
        let r2 = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
        let s6 = 1.0 / (r2 * r2 * r2);
        force = from_fn(|k| force[k] + 24.0 * s6 * (2.0 * s6 - 1.0) / r2 * d[k]);
        energy += 2.0 * s6 * (s6 - 1.0);
    }
    (force, energy)
}

fn main() -> Result<(), phasetree::Error> {
    let runtime = Runtime::new()?;
    let mut x: Vec<Vector> = (0..216).map(|i| [i % 6, i / 6 % 6, i / 36].map(|n| 1.1 * n as f64)).collect();
    let mut v = vec![[0.0; 3]; x.len()];
    let mut f: Vec<Vector> = (0..x.len()).map(|i| interact(&x, i).0).collect();

    for step in 1..=1000 {
        runtime.phase((&mut x, &mut v, &f), |_, (x, v, f)| {
            for i in 0..x.len() {
                v[i] = from_fn(|k| v[i][k] + 0.5 * DT * f[i][k]);
                x[i] = from_fn(|k| x[i][k] + DT * v[i][k]);
            }
        });
        // This phase only reads the positions, so every tile may read all of them.
        let kick = |i: usize, v: &mut Vector, f: &mut Vector| {
            let potential;
            (*f, potential) = interact(&x, i);
            *v = from_fn(|k| v[k] + 0.5 * DT * f[k]);
            potential + 0.5 * v.iter().map(|v| v * v).sum::<f64>()
        };
        let energy = runtime.phase_reduce(
            (&mut v, &mut f),
            |tile, (v, f)| tile.range().zip(v).zip(f).map(|((i, v), f)| kick(i, v, f)).sum(),
            f64::add,
        );
        if step % 200 == 0 {
            println!("step {step}, energy {energy}");
        }
    }
    Ok(())
}
