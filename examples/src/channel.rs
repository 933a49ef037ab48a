//! A fluid that flows past a cylinder, by the D2Q9 lattice Boltzmann method with one relaxation time.
//!
//! Each cell has nine populations, one for each velocity. A row of the grid holds the first population of all its
//! cells, then the second, and so on, so that a loop along it vectorises. The fluid comes in at the left and
//! leaves at the right. Top and bottom are periodic.

use std::array::from_fn;
use std::ops::Range;

const VELOCITIES: [[isize; 2]; 9] =
    [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]];
const OPPOSITE: [usize; 9] = [0, 3, 4, 1, 2, 7, 8, 5, 6];
/// Cells that are updated together: one vector of AVX-512.
const LANES: usize = 8;
/// The speed of the incoming fluid, in cells a step.
pub const SPEED: f64 = 0.1;
/// That speed times the cylinder's diameter, over the viscosity. Vortices are shed from about 47.
const REYNOLDS: f64 = 150.0;

/// The size of the grid in cells. The cylinder's diameter is an eighth of the height.
#[derive(Clone, Copy, Debug)]
pub struct Channel {
    /// Along the flow. At least the height, and at least 10.
    pub width: usize,
    /// Across the flow.
    pub height: usize,
}

#[inline(always)]
fn equilibrium(density: f64, [u, v]: [f64; 2]) -> [f64; 9] {
    let base = 1.0 - 1.5 * (u * u + v * v);
    let term = |weight: f64, along: f64| weight * density * (base + along * (3.0 + 4.5 * along));
    let (axis, diagonal) = (|along| term(1.0 / 9.0, along), |along| term(1.0 / 36.0, along));
    let rest = 4.0 / 9.0 * density * base;
    [
        rest,
        axis(u),
        axis(v),
        axis(-u),
        axis(-v),
        diagonal(u + v),
        diagonal(v - u),
        diagonal(-u - v),
        diagonal(u - v),
    ]
}

/// The density and the velocity.
#[inline(always)]
fn moments(f: [f64; 9]) -> (f64, [f64; 2]) {
    let (right, left) = (f[1] + f[5] + f[8], f[3] + f[6] + f[7]);
    let density = f[0] + f[2] + f[4] + right + left;
    let per_density = 1.0 / density;
    (density, [(right - left) * per_density, ((f[2] + f[5] + f[6]) - (f[4] + f[7] + f[8])) * per_density])
}

impl Channel {
    /// The values in a row of the grid.
    pub fn row_len(self) -> usize {
        9 * self.width
    }

    /// The cylinder's diameter.
    pub fn diameter(self) -> f64 {
        self.height as f64 / 8.0
    }

    /// A uniform flow, with a sideways push behind the cylinder that starts the shedding.
    pub fn start(self) -> Vec<f64> {
        let cell = |x: usize| {
            let is_pushed = (self.height / 2..self.height).contains(&x);
            equilibrium(1.0, [SPEED, if is_pushed { 0.3 * SPEED } else { 0.0 }])
        };
        Vec::from_iter((0..9).flat_map(|k| (0..self.width).map(move |x| cell(x)[k]))).repeat(self.height)
    }

    /// The velocity of a cell.
    pub fn velocity(self, grid: &[f64], x: usize, y: usize) -> [f64; 2] {
        moments(from_fn(|k| grid[y * self.row_len() + k * self.width + x])).1
    }

    /// The cells of row `y` that are inside the cylinder.
    pub fn solid(self, y: usize) -> Range<usize> {
        let centre = self.height as f64 / 2.0;
        let squared = (self.diameter() / 2.0).powi(2) - (y as f64 + 0.5 - centre).powi(2);
        let half = squared.max(0.0).sqrt().round() as usize;
        self.height / 2 - half..self.height / 2 + half
    }

    /// The rows that `y` reads: those before it, at it and after it.
    pub fn rows_around(self, y: usize) -> [usize; 3] {
        [y.checked_sub(1).unwrap_or(self.height - 1), y, if y + 1 < self.height { y + 1 } else { 0 }]
    }

    /// Streams the populations of the three rows `around` into row `y`, and collides them.
    #[inline(always)]
    pub fn update_row(self, y: usize, around: [&[f64]; 3], next: &mut [f64]) {
        let (width, inner) = (self.width, self.width - 2);
        let rate = 1.0 / (0.5 + 3.0 * SPEED * self.diameter() / REYNOLDS);
        // What arrives at each inner cell.
        let arriving: [&[f64]; 9] = from_fn(|k| {
            let [dx, dy] = VELOCITIES[k];
            &around[(1 - dy) as usize][k * width + (1 - dx) as usize..][..inner]
        });
        // The last group overlaps the one before.
        for first in (0..inner).step_by(LANES).map(|first| first.min(inner - LANES)) {
            let mut group = [[0.0; LANES]; 9];
            for k in 0..9 {
                group[k].copy_from_slice(&arriving[k][first..first + LANES]);
            }
            #[expect(clippy::needless_range_loop, reason = "a lane is one place in all nine arrays")]
            for lane in 0..LANES {
                let (density, velocity) = moments(from_fn(|k| group[k][lane]));
                let target = equilibrium(density, velocity);
                for k in 0..9 {
                    group[k][lane] += rate * (target[k] - group[k][lane]);
                }
            }
            for k in 0..9 {
                next[k * width + 1 + first..][..LANES].copy_from_slice(&group[k]);
            }
        }
        let (inflow, solid) = (equilibrium(1.0, [SPEED, 0.0]), self.solid(y));
        let outflow = equilibrium(1.0, moments(from_fn(|k| next[(k + 1) * width - 2])).1);
        for (k, next) in next.chunks_exact_mut(width).enumerate() {
            (next[0], next[width - 1]) = (inflow[k], outflow[k]);
            // The cylinder sends each population back where it came from.
            next[solid.clone()].copy_from_slice(&arriving[OPPOSITE[k]][solid.start - 1..solid.end - 1]);
        }
    }
}
