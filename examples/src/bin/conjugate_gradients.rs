//! Conjugate gradients on a sparse matrix. An iteration is three loops, two of them with a dot product.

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
    // The right-hand side is all ones, and the first guess is zero.
    let (mut x, mut r, mut p, mut q) = (vec![0.0; N], vec![1.0; N], vec![1.0; N], vec![0.0; N]);
    let (mut rr, mut iterations) = (N as f64, 0);

    while rr > 1e-16 {
        // `p` is captured, so an item reads all of it. `q` is the loop's data, so an item writes its own element.
        let pq = runtime.sum((0..N, &mut q), |(i, q)| {
            *q = entries[starts[i]..starts[i + 1]].iter().map(|&(j, a)| a * p[j]).sum();
            p[i] * *q
        });
        let alpha = rr / pq;
        let next_rr = runtime.sum((&mut x, &mut r, &p, &q), |(x, r, p, q)| {
            *x += alpha * p;
            *r -= alpha * q;
            *r * *r
        });
        let beta = next_rr / rr;
        runtime.for_each((&mut p, &r), |(p, r)| *p = r + beta * *p);
        (rr, iterations) = (next_rr, iterations + 1);
    }
    println!("{iterations} iterations, centre {}, sum {}", x[N / 2], x.iter().sum::<f64>());
    Ok(())
}
