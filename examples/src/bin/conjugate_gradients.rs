//! Conjugate gradients on a sparse matrix. An iteration is three phases, two of them with a dot product.

use std::ops::Add;

use phasetree::Runtime;

const SIDE: usize = 101;
const N: usize = SIDE * SIDE;

/// The five-point Laplacian in compressed sparse rows: where each row starts, and (column, value) pairs.
fn laplacian() -> (Vec<usize>, Vec<(usize, f64)>) {
    let (mut starts, mut entries) = (vec![0], Vec::new());
    for i in 0..N {
        entries.push((i, 4.0));
        for (place, stride) in [(i % SIDE, 1), (i / SIDE, SIDE)] {
            entries.extend((place > 0).then(|| (i - stride, -1.0)));
            entries.extend((place + 1 < SIDE).then(|| (i + stride, -1.0)));
        }
        starts.push(entries.len());
    }
    (starts, entries)
}

fn main() -> Result<(), phasetree::Error> {
    let runtime = Runtime::new()?;
    let (starts, entries) = laplacian();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    // The right-hand side is all ones, and the first guess is zero.
    let (mut x, mut r, mut p, mut q) = (vec![0.0; N], vec![1.0; N], vec![1.0; N], vec![0.0; N]);
    let (mut rr, mut iterations) = (dot(&r, &r), 0);

    while rr > 1e-16 {
        // `p` is captured, so a tile reads all of it. `q` is the phase's data, so a tile writes its part.
        let multiply = |tile: phasetree::Tile, q: &mut [f64]| {
            for (i, q) in tile.range().zip(&mut *q) {
                *q = entries[starts[i]..starts[i + 1]].iter().map(|&(j, a)| a * p[j]).sum();
            }
            dot(&p[tile.range()], q)
        };
        let alpha = rr / runtime.phase_reduce(&mut q, multiply, f64::add);
        let next_rr = runtime.phase_reduce(
            (&mut x, &mut r, &p, &q),
            |_, (x, r, p, q)| {
                x.iter_mut().zip(p).for_each(|(x, p)| *x += alpha * p);
                r.iter_mut().zip(q).for_each(|(r, q)| *r -= alpha * q);
                dot(r, r)
            },
            f64::add,
        );
        let beta = next_rr / rr;
        runtime.phase((&mut p, &r), |_, (p, r)| p.iter_mut().zip(r).for_each(|(p, r)| *p = r + beta * *p));
        (rr, iterations) = (next_rr, iterations + 1);
    }
    println!("{iterations} iterations, centre {}, sum {}", x[N / 2], x.iter().sum::<f64>());
    Ok(())
}
