//! A small cluster of Lennard-Jones particles, moved by velocity Verlet. A time step is two loops, each with its
//! own borrows.

use std::array::from_fn;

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
    let mut f = runtime.map(0..x.len(), |i| interact(&x, i).0);

    for step in 1..=1000 {
        runtime.for_each((&mut x, &mut v, &f), |(x, v, f)| {
            *v = from_fn(|k| v[k] + 0.5 * DT * f[k]);
            *x = from_fn(|k| x[k] + DT * v[k]);
        });
        // This loop only reads the positions, so every item may read all of them.
        let energy = runtime.sum((0..x.len(), &mut v, &mut f), |(i, v, f)| {
            let potential;
            (*f, potential) = interact(&x, i);
            *v = from_fn(|k| v[k] + 0.5 * DT * f[k]);
            potential + 0.5 * v.iter().map(|v| v * v).sum::<f64>()
        });
        if step % 200 == 0 {
            println!("step {step}, energy {energy}");
        }
    }
    Ok(())
}
