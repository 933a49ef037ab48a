//! The heat equation on 2D and 3D grids, by the explicit 5-point and 7-point stencils.

mod sweep;

use std::ops::ControlFlow::{Break, Continue};

use phasetree::{DoubleBuffer, Runtime, StencilRun};

use self::sweep::Sweep;
use crate::VectorPath;

/// A grid or a rate that cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The grid has no inner cell, or more cells than fit in memory.
    #[error("a grid needs at least 3 cells along each axis and must fit in memory; the shape is {shape:?}")]
    #[non_exhaustive]
    Shape {
        /// The shape that was asked for.
        shape: Vec<usize>,
    },
    /// The scheme would not be stable.
    #[error("the rate must be above 0 and at most 1/{neighbours} for the scheme to be stable, not {rate}")]
    #[non_exhaustive]
    Rate {
        /// The rate that was asked for.
        rate: f64,
        /// The neighbours of a cell: 4 or 6.
        neighbours: usize,
    },
}

/// Temperatures on a grid of `D` = 2 or 3 dimensions, whose outermost cells keep their values.
///
/// A step adds to each inner cell `rate` times the sum of its differences from its neighbours, where `rate` is the
/// diffusivity times the time step over the squared spacing. The bits are the same at any worker count and on every
/// vector path.
///
/// ```
/// use phasetree_kernels::stencil::Heat;
/// let runtime = phasetree::Runtime::new()?;
/// let mut plate = Heat::new([21, 21], 0.25, |[_, y]| if y == 0 { 100.0 } else { 0.0 })?;
/// plate.relax(&runtime, 1e-9, 10_000).expect("it converges");
/// assert!((plate.at([10, 10]) - 25.0).abs() < 1e-6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Heat<const D: usize> {
    shape: [usize; D],
    rate: f64,
    cells: DoubleBuffer<f64>,
    path: VectorPath,
}

impl<const D: usize> Heat<D> {
    /// A grid of `shape` cells along x, y and perhaps z, with the temperatures that `start` gives.
    ///
    /// # Errors
    /// If an axis has under 3 cells, the grid does not fit in memory, or `rate` is not in `0 < rate <= 1 / (2 D)`.
    pub fn new(
        shape: [usize; D],
        rate: f64,
        mut start: impl FnMut([usize; D]) -> f64,
    ) -> Result<Self, Error> {
        const { assert!(D == 2 || D == 3, "a grid has 2 or 3 dimensions") };
        if !(rate > 0.0 && rate <= 0.5 / D as f64) {
            return Err(Error::Rate { rate, neighbours: 2 * D });
        }
        let mut cells = Vec::new();
        let count =
            shape.iter().try_fold(1usize, |count, &side| count.checked_mul(side).filter(|_| side >= 3));
        let count = count.filter(|&count| cells.try_reserve_exact(count).is_ok());
        cells.extend((0..count.ok_or_else(|| Error::Shape { shape: shape.into() })?).map(|mut rest| {
            start(shape.map(|side| {
                let coordinate = rest % side;
                rest /= side;
                coordinate
            }))
        }));
        Ok(Self { shape, rate, cells: DoubleBuffer::new(cells), path: VectorPath::best() })
    }

    /// Uses these vector instructions.
    #[must_use]
    pub fn with_vector_path(self, path: VectorPath) -> Self {
        Self { path, ..self }
    }

    /// All temperatures, with x running fastest.
    pub fn cells(&self) -> &[f64] {
        &self.cells
    }

    /// The temperature of one cell.
    ///
    /// # Panics
    /// If it is outside the grid.
    pub fn at(&self, cell: [usize; D]) -> f64 {
        assert!(
            cell.iter().zip(self.shape).all(|(&k, side)| k < side),
            "{cell:?} is outside {:?}",
            self.shape
        );
        self.cells[cell.iter().zip(self.shape).rev().fold(0, |index, (k, side)| index * side + k)]
    }

    /// Runs `steps` steps, without barriers and several at a time on the cells that are in cache.
    pub fn advance(&mut self, runtime: &Runtime, steps: u64) {
        self.run::<false, _>(runtime, drop).run_phases(saturating(steps));
    }

    /// Runs until a step changes no cell by more than `tolerance`, and returns the number of steps,
    /// or `None` if `most_steps` were not enough.
    ///
    /// It looks after every step. On a large grid it is faster to take turns with [`advance`](Self::advance).
    pub fn relax(&mut self, runtime: &Runtime, tolerance: f64, most_steps: u64) -> Option<u64> {
        let run = self.run::<true, _>(runtime, |largest| largest).reduce(u64::max);
        let run = run.between(
            |_, largest| if f64::from_bits(largest) <= tolerance { Break(()) } else { Continue(()) },
        );
        let outcome = run.run_phases(saturating(most_steps));
        outcome.value().map(|()| outcome.phases() as u64)
    }

    /// With `MEASURE`, a tile gives `result` the bits of its largest change, which is not a number if any cell is not.
    fn run<'a, const MEASURE: bool, R>(
        &'a mut self,
        runtime: &'a Runtime,
        result: impl Fn(u64) -> R + Sync + 'a,
    ) -> StencilRun<'a, DoubleBuffer<f64>, R> {
        let Self { shape, rate, ref mut cells, path } = *self;
        let over = runtime.named("heat").over(cells);
        let grid = if D == 3 { over.planes(shape[0], shape[1]) } else { over.rows(shape[0]) };
        grid.reach(1).step(move |tile, cells, next| {
            result(path.run(Sweep::<D, MEASURE> { shape, rate, cells, rows: tile.rows(), next }))
        })
    }
}

fn saturating(steps: u64) -> usize {
    steps.try_into().unwrap_or(usize::MAX)
}
