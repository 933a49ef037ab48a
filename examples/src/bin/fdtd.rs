//! A pulse of light spreads in a square cavity with metal walls, by Yee's finite-difference time-domain scheme.

use std::ops::ControlFlow::Continue;

use phasetree::{Runtime, Tile, Window, Writes};

const SIDE: usize = 512;
/// The cells that light crosses in a step.
const COURANT: f64 = 0.5;

/// Updates the magnetic field, which lies between the cells of the electric one.
fn magnetic(tile: Tile, ez: Window<f64>, hx: &mut [f64], hy: &mut [f64]) {
    let rows = hx.chunks_exact_mut(SIDE).zip(hy.chunks_exact_mut(SIDE));
    for (y, (hx, hy)) in tile.rows().zip(rows).filter(|(y, _)| *y < SIDE - 1) {
        let (here, below) = (ez.row(y), ez.row(y + 1));
        for x in 0..SIDE - 1 {
            hx[x] -= COURANT * (below[x] - here[x]);
            hy[x] += COURANT * (here[x + 1] - here[x]);
        }
    }
}

/// Updates the electric field, and adds the source's current in the centre.
fn electric(tile: Tile, hx: Window<f64>, hy: Window<f64>, ez: &mut [f64]) {
    for (y, ez) in tile.rows().zip(ez.chunks_exact_mut(SIDE)).filter(|(y, _)| (1..SIDE - 1).contains(y)) {
        let (hx_above, hx, hy) = (hx.row(y - 1), hx.row(y), hy.row(y));
        for x in 1..SIDE - 1 {
            ez[x] += COURANT * ((hy[x] - hy[x - 1]) - (hx[x] - hx_above[x]));
        }
        if y == SIDE / 2 {
            let time = (tile.phase() as f64 - 50.0) / 10.0;
            ez[SIDE / 2] += time * (-time * time).exp();
        }
    }
}

/// The energy that the scheme conserves: it pairs the magnetic field with its value one step later.
fn energy(ez: &[f64], hx: &[f64], hy: &[f64]) -> f64 {
    let cell = |i: usize| {
        let (next_hx, next_hy) =
            (hx[i] - COURANT * (ez[i + SIDE] - ez[i]), hy[i] + COURANT * (ez[i + 1] - ez[i]));
        0.5 * (ez[i] * ez[i] + hx[i] * next_hx + hy[i] * next_hy)
    };
    (0..ez.len() - SIDE).map(cell).sum()
}

fn main() -> Result<(), phasetree::Error> {
    let field = || vec![0.0; SIDE * SIDE];
    let mut steps = 0;
    Runtime::new()?
        .over(&mut (field(), (field(), field())))
        .rows(SIDE)
        .reach(1)
        .stage(Writes::<1>, |tile, (ez, _), (hx, hy)| magnetic(tile, ez, hx, hy))
        .stage(Writes::<0>, |tile, (_, (hx, hy)), ez| electric(tile, hx, hy, ez))
        .between(|(ez, (hx, hy)), ()| {
            steps += 100;
            let ray = &ez[SIDE * SIDE / 2 + SIDE / 2..][..SIDE / 2];
            let crest = (0..ray.len()).max_by(|&a, &b| ray[a].total_cmp(&ray[b])).unwrap_or(0);
            println!("step {steps}, energy {}, crest {crest} cells out", energy(ez, hx, hy));
            Continue::<()>(())
        })
        .every(100)
        .run_phases(400);
    Ok(())
}
