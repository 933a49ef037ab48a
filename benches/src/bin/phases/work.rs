//! What a phase does. Every contestant calls the same functions.

use std::cell::Cell;
use std::hint::black_box;
use std::ops::Range;
use std::slice;

/// The most cells of a stencil.
pub const CELLS: usize = 8192;
const BODIES: usize = 512;
const UNEVEN_ITEMS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    Empty,
    /// A 3-point stencil over so many cells, from one buffer to the other.
    Stencil(usize),
    /// A sum of squares, with the total known before the next phase.
    Reduction,
    /// This many dependent steps of about a nanosecond.
    Steps(usize),
    /// As `Steps`, but three times as slow on every thread but the main one.
    Slowed(usize),
    /// Items whose cost grows with their number.
    Uneven,
    /// All-pairs gravity in f32: forces in even phases, motion in odd ones.
    Bodies,
}

thread_local! {
    /// Carries the chain of steps from call to call, so that the processor cannot overlap two calls.
    static CHAIN: Cell<u64> = const { Cell::new(1) };
    pub static IS_MAIN: Cell<bool> = const { Cell::new(false) };
}

/// The arrays of a workload. Most peers have no safe way to share them.
pub struct Arrays {
    cells: [*mut f64; 2],
    positions: *mut [f32; 3],
    velocities: *mut [f32; 3],
}

// SAFETY: the arrays are reached only through `Work::run`, whose callers keep threads apart.
unsafe impl Sync for Arrays {}

pub fn initial_cells(cells: usize) -> Vec<f64> {
    (0..cells).map(|i| 1.0 + (i % 17) as f64).collect()
}

impl Arrays {
    pub fn new() -> Self {
        let positions = (0..BODIES).map(|i| [i % 8, i / 8 % 8, i / 64].map(|x| x as f32)).collect::<Vec<_>>();
        Self {
            cells: [(); 2].map(|()| initial_cells(CELLS).leak().as_mut_ptr()),
            positions: positions.leak().as_mut_ptr(),
            velocities: vec![[0.0; 3]; BODIES].leak().as_mut_ptr(),
        }
    }
}

impl Work {
    pub fn items(self, threads: usize) -> usize {
        match self {
            Self::Empty => threads,
            Self::Stencil(cells) => cells,
            Self::Reduction => CELLS,
            Self::Steps(steps) | Self::Slowed(steps) => steps,
            Self::Uneven => UNEVEN_ITEMS,
            Self::Bodies => BODIES,
        }
    }

    /// Does `items` of a phase, and returns their part of the reduction.
    ///
    /// # Safety
    /// Calls that overlap in time are for one phase and for disjoint items of this work.
    #[inline]
    pub unsafe fn run(self, arrays: &Arrays, phase: usize, items: Range<usize>) -> f64 {
        let (first, count) = (items.start, items.len());
        // SAFETY: a phase writes only its own items, of an array that this phase does not otherwise read.
        unsafe {
            match self {
                Self::Empty => {}
                Self::Stencil(cells) => {
                    let next = slice::from_raw_parts_mut(arrays.cells[!phase & 1].add(first), count);
                    stencil(first, slice::from_raw_parts(arrays.cells[phase & 1], cells), next);
                }
                Self::Reduction => return squares(slice::from_raw_parts(arrays.cells[0].add(first), count)),
                Self::Steps(_) => steps(count),
                Self::Slowed(_) => steps(if IS_MAIN.get() { count } else { 3 * count }),
                Self::Uneven => steps(items.map(|item| 3 * item).sum()),
                Self::Bodies => {
                    let velocities = slice::from_raw_parts_mut(arrays.velocities.add(first), count);
                    if phase & 1 == 0 {
                        kick(first, slice::from_raw_parts(arrays.positions, BODIES), velocities);
                    } else {
                        drift(slice::from_raw_parts_mut(arrays.positions.add(first), count), velocities);
                    }
                }
            }
        }
        0.0
    }
}

/// Fills `next`, which starts at cell `first`. The two end cells stay as they are.
#[inline(never)]
pub fn stencil(first: usize, previous: &[f64], next: &mut [f64]) {
    let (low, high) = (first.max(1), (first + next.len()).min(previous.len() - 1));
    for (cell, near) in next[low - first..high - first].iter_mut().zip(previous[low - 1..=high].windows(3)) {
        *cell = 0.25 * (near[0] + near[2]) + 0.5 * near[1];
    }
}

#[inline(never)]
pub fn squares(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, x)| *sum += x * x);
    }
    sums.iter().sum::<f64>() + rest.iter().map(|x| x * x).sum::<f64>()
}

#[inline(never)]
pub fn steps(count: usize) {
    CHAIN.set((0..count).fold(CHAIN.get(), |x, _| x.wrapping_mul(x).rotate_left(7)) | black_box(1));
}

#[inline(never)]
fn kick(first: usize, positions: &[[f32; 3]], velocities: &mut [[f32; 3]]) {
    for (own, velocity) in positions[first..].iter().zip(velocities) {
        let mut pull = [0.0; 3];
        for other in positions {
            let d = [other[0] - own[0], other[1] - own[1], other[2] - own[2]];
            let r2 = d[0] * d[0] + d[1] * d[1] + d[2] * d[2] + 0.1;
            let scale = 1.0 / (r2 * r2.sqrt());
            pull = [pull[0] + scale * d[0], pull[1] + scale * d[1], pull[2] + scale * d[2]];
        }
        *velocity = [0, 1, 2].map(|k| velocity[k] + 1e-3 * pull[k]);
    }
}

#[inline(never)]
fn drift(positions: &mut [[f32; 3]], velocities: &[[f32; 3]]) {
    for (position, velocity) in positions.iter_mut().zip(velocities) {
        *position = [0, 1, 2].map(|k| position[k] + 1e-3 * velocity[k]);
    }
}
