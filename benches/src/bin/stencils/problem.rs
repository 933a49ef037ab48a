//! The problems: their grids, their runs on phasetree, and their stages as the peers call them.

use std::ops::{Index, Range};
use std::{fmt, slice};

use phasetree::{DoubleBuffer, Runtime, State, Writes};
use phasetree_examples::channel::Channel;

use crate::kernels;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Jacobi1d,
    Jacobi2d,
    Fdtd2d,
    Heat3d,
    Boltzmann,
}

/// A stencil on a line, square or cube of `side` cells. The Boltzmann channel is twice as long as that.
#[derive(Clone, Copy, Debug)]
pub struct Problem {
    pub kind: Kind,
    pub side: usize,
}

pub enum Grid {
    Buffered(DoubleBuffer<f64>),
    /// `ex` and `ey`, and `hz`.
    Fields(((Vec<f64>, Vec<f64>), Vec<f64>)),
}

/// A slice of a whole field, or a window on it.
trait Values: Index<Range<usize>, Output = [f64]> {}

impl<T: Index<Range<usize>, Output = [f64]> + ?Sized> Values for T {}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["jacobi-1d", "jacobi-2d", "fdtd-2d", "heat-3d", "boltzmann"][*self as usize])
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.side)
    }
}

impl Problem {
    fn channel(self) -> Channel {
        Channel { width: 2 * self.side, height: self.side }
    }

    pub fn cells(self) -> usize {
        if self.kind == Kind::Boltzmann { 2 * self.side * self.side } else { self.len() }
    }

    pub fn bytes(self) -> usize {
        self.len() * size_of::<f64>() * if self.kind == Kind::Fdtd2d { 3 } else { 2 }
    }

    pub fn stages(self) -> usize {
        if self.kind == Kind::Fdtd2d { 2 } else { 1 }
    }

    /// The values in one of the `side` layers that the peers share out: a cell, a row or a plane.
    fn layer(self) -> usize {
        match self.kind {
            Kind::Jacobi1d => 1,
            Kind::Jacobi2d | Kind::Fdtd2d => self.side,
            Kind::Heat3d => self.side * self.side,
            Kind::Boltzmann => self.channel().row_len(),
        }
    }

    fn len(self) -> usize {
        self.side * self.layer()
    }

    pub fn start(self) -> Grid {
        let field =
            |period: usize| Vec::from_iter((0..self.len()).map(|index| 1.0 + (index % period) as f64));
        match self.kind {
            Kind::Fdtd2d => Grid::Fields(((field(17), field(19)), field(23))),
            Kind::Boltzmann => Grid::Buffered(self.channel().start().into()),
            _ => Grid::Buffered(field(17).into()),
        }
    }

    /// One phase of the values `own` of a double buffer. The outermost cells keep their values.
    #[inline]
    fn update(self, own: Range<usize>, previous: &(impl Values + ?Sized), next: &mut [f64]) {
        let (side, layer) = (self.side, self.layer());
        let within = |range: Range<usize>| own.start.max(range.start)..own.end.min(range.end);
        let inner = within(layer..self.len() - layer);
        let local = |range: &Range<usize>| range.start - own.start..range.end - own.start;
        match self.kind {
            Kind::Boltzmann => {
                for (y, next) in (own.start / layer..).zip(next.chunks_exact_mut(layer)) {
                    let around = self.channel().rows_around(y).map(|y| &previous[y * layer..(y + 1) * layer]);
                    kernels::boltzmann(self.channel(), y, around, next);
                }
            }
            _ if inner.is_empty() => {}
            Kind::Heat3d => {
                for plane in (inner.start / layer * layer..inner.end).step_by(layer) {
                    let rows = within(plane + side..plane + layer - side);
                    if !rows.is_empty() {
                        let below = &previous[rows.start - layer..rows.end - layer];
                        let above = &previous[rows.start + layer..rows.end + layer];
                        let around = &previous[rows.start - side..rows.end + side];
                        kernels::heat_3d(side, below, around, above, &mut next[local(&rows)]);
                    }
                }
            }
            Kind::Jacobi1d => {
                kernels::jacobi_1d(&previous[inner.start - 1..inner.end + 1], &mut next[local(&inner)])
            }
            _ => kernels::jacobi_2d(
                side,
                &previous[inner.start - side..inner.end + side],
                &mut next[local(&inner)],
            ),
        }
    }

    #[inline]
    fn electric(
        self,
        phase: usize,
        own: Range<usize>,
        hz: &(impl Values + ?Sized),
        ex: &mut [f64],
        ey: &mut [f64],
    ) {
        let hz = &hz[own.start.saturating_sub(self.side)..own.end];
        kernels::fdtd_electric(self.side, phase as f64, hz, ex, ey);
    }

    #[inline]
    fn magnetic<V: Values + ?Sized>(self, own: Range<usize>, ex: &V, ey: &V, hz: &mut [f64]) {
        let Range { start, end } = own.start..own.end.min(self.len() - self.side);
        kernels::fdtd_magnetic(
            self.side,
            &ex[start..end],
            &ey[start..end + self.side],
            &mut hz[..end - start],
        );
    }

    /// Runs with a reach, and every other choice left to the runtime.
    pub fn run_with_reach(self, runtime: &Runtime, grid: &mut Grid, phases: usize) {
        match grid {
            Grid::Buffered(grid) => {
                let stencil = runtime.over(grid).reach(1);
                let stencil = match self.kind {
                    Kind::Heat3d => stencil.planes(self.side, self.side),
                    Kind::Boltzmann => stencil.rows(self.layer()).periodic(),
                    _ => stencil.rows(self.layer()),
                };
                stencil
                    .step(move |tile, previous, next| self.update(tile.range(), &previous, next))
                    .run_phases(phases)
            }
            Grid::Fields(fields) => runtime
                .over(fields)
                .rows(self.side)
                .reach(1)
                .stage(Writes::<0>, move |tile, (_, hz), (ex, ey)| {
                    self.electric(tile.phase(), tile.range(), &hz, ex, ey)
                })
                .stage(Writes::<1>, move |tile, ((ex, ey), _), hz| self.magnetic(tile.range(), &ex, &ey, hz))
                .run_phases(phases),
        };
    }

    /// Runs with a barrier, and `tiles` tiles of whole layers.
    pub fn run_without_reach(self, runtime: &Runtime, grid: &mut Grid, phases: usize, tiles: usize) {
        let runtime = runtime.grain(self.side.div_ceil(tiles) * self.layer());
        match grid {
            Grid::Buffered(grid) => runtime
                .over(grid)
                .step(move |tile, previous, next| self.update(tile.range(), previous, next))
                .run_phases(phases),
            Grid::Fields(fields) => runtime
                .over(fields)
                .stage(Writes::<0>, move |tile, (_, hz), (ex, ey)| {
                    self.electric(tile.phase(), tile.range(), &hz, ex, ey)
                })
                .stage(Writes::<1>, move |tile, ((ex, ey), _), hz| self.magnetic(tile.range(), &ex, &ey, hz))
                .run_phases(phases),
        };
    }

    /// Lends the grid to a peer for `phases`.
    pub fn lend(self, grid: &mut Grid, phases: usize, peer: impl FnOnce(&Shared)) {
        let fields = match grid {
            Grid::Buffered(grid) => {
                let next = grid.lend().1.as_mut_ptr();
                [grid.as_mut_ptr(), next, next]
            }
            Grid::Fields(((ex, ey), hz)) => [ex, ey, hz].map(|field| field.as_mut_ptr()),
        };
        peer(&Shared { problem: self, fields, levels: phases * self.stages() });
        if let (Grid::Buffered(grid), 1) = (grid, phases % 2) {
            grid.advance();
        }
    }
}

impl Grid {
    pub fn hash(&self) -> u64 {
        let fields = match self {
            Self::Buffered(grid) => vec![&grid[..]],
            Self::Fields(((ex, ey), hz)) => vec![&ex[..], ey, hz],
        };
        fields.into_iter().flatten().fold(0, |hash, value| hash.rotate_left(5).wrapping_add(value.to_bits()))
    }
}

/// A grid that a peer's threads share.
pub struct Shared {
    pub problem: Problem,
    fields: [*mut f64; 3],
    /// The stages of all phases.
    pub levels: usize,
}

// SAFETY: the pointers are used only by `run`, whose callers keep their parts apart.
unsafe impl Sync for Shared {}

impl Shared {
    /// Runs one of `parts` even parts of a level.
    ///
    /// # Safety
    /// Calls that overlap in time are for one level, and for different parts.
    pub unsafe fn run(&self, level: usize, part: usize, parts: usize) {
        let problem = self.problem;
        let edge = |part: usize| problem.side * part / parts * problem.layer();
        let own = edge(part)..edge(part + 1);
        // SAFETY: a level writes only its own part of fields that it does not otherwise read.
        let read = |field: usize| unsafe { slice::from_raw_parts(self.fields[field], problem.len()) };
        // SAFETY: as for `read`.
        let write =
            |field: usize| unsafe { slice::from_raw_parts_mut(self.fields[field].add(own.start), own.len()) };
        match (problem.kind, level % 2) {
            (Kind::Fdtd2d, 0) => problem.electric(level / 2, own.clone(), read(2), write(0), write(1)),
            (Kind::Fdtd2d, _) => problem.magnetic(own.clone(), read(0), read(1), write(2)),
            (_, current) => problem.update(own.clone(), read(current), write(1 - current)),
        }
    }
}
