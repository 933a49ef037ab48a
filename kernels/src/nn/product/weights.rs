//! Right matrices laid out for products.
//!
//! The values lie in the order in which a product reads them: in blocks of [`COLUMNS`] by [`DEPTH`], each of
//! which holds one panel of [`LINE`] columns after another. So the block to fetch next is always the one that
//! follows in memory.

use std::ops::Range;
use std::sync::Arc;

use super::{COLUMNS, CacheLine, DEPTH, Right};
use crate::aligned::Aligned;
use crate::nn::Error;
use crate::nn::lines::{self, LINE};

/// A matrix as it lies elsewhere.
#[derive(Clone, Copy)]
pub(in crate::nn) struct Strided<'a> {
    pub(in crate::nn) values: &'a [f32],
    pub(in crate::nn) columns: usize,
    pub(in crate::nn) depth_stride: usize,
    pub(in crate::nn) column_stride: usize,
}

/// The size of a packed matrix.
#[derive(Clone, Copy, Debug)]
pub(in crate::nn) struct Packing {
    pub(in crate::nn) depth: usize,
    pub(in crate::nn) columns: usize,
}

impl Packing {
    /// The values that it takes. This saturates.
    pub(in crate::nn) fn len(self) -> usize {
        self.columns.next_multiple_of(LINE).saturating_mul(self.depth)
    }

    /// The lines of the panel that holds `column`, in the block that begins at the depth `top`.
    #[inline(always)]
    fn panel(self, column: usize, top: usize) -> Range<usize> {
        let left = column / COLUMNS * COLUMNS;
        let panels = (self.columns - left).min(COLUMNS).div_ceil(LINE);
        let height = (self.depth - top).min(DEPTH);
        let start = left / LINE * self.depth + top * panels + (column - left) / LINE * height;
        start..start + height
    }

    /// Copies `matrix` to the columns of `target` from `first` on.
    #[inline(always)]
    pub(in crate::nn) fn write(self, target: &mut [f32], first: usize, matrix: Strided<'_>) {
        let Strided { values, columns, depth_stride, column_stride } = matrix;
        let lines = target.as_chunks_mut::<LINE>().0;
        let mut column = 0;
        while column < columns {
            let first_lane = (first + column) % LINE;
            let lanes = (LINE - first_lane).min(columns - column);
            for top in (0..self.depth).step_by(DEPTH) {
                let panel = &mut lines[self.panel(first + column, top)];
                let values = &values[top * depth_stride + column * column_stride..];
                if column_stride == 1 && lanes == LINE {
                    for (step, line) in panel.iter_mut().enumerate() {
                        line.copy_from_slice(&values[step * depth_stride..][..LINE]);
                    }
                    continue;
                }
                for lane in 0..lanes {
                    let (values, lane) = (&values[lane * column_stride..], (first_lane + lane) % LINE);
                    if depth_stride == 1 {
                        panel.iter_mut().zip(values).for_each(|(line, &value)| line[lane] = value);
                    } else {
                        panel
                            .iter_mut()
                            .enumerate()
                            .for_each(|(step, line)| line[lane] = values[step * depth_stride]);
                    }
                }
            }
            column += lanes;
        }
    }

    pub(in crate::nn) fn over(self, values: &[f32]) -> PackedMatrix<'_> {
        PackedMatrix { lines: values.as_chunks().0, packing: self }
    }
}

/// A packed matrix. The lanes past its last column reach no output.
#[derive(Clone, Copy)]
pub(in crate::nn) struct PackedMatrix<'a> {
    lines: &'a [CacheLine],
    packing: Packing,
}

impl PackedMatrix<'_> {
    /// The line that holds `column`, at the depth `step`.
    pub(in crate::nn) fn line(self, column: usize, step: usize) -> CacheLine {
        self.lines[self.packing.panel(column, step / DEPTH * DEPTH)][step % DEPTH]
    }
}

impl Right for PackedMatrix<'_> {
    const PREFETCHES: bool = true;

    #[inline(always)]
    fn reader<const P: usize>(self, column: usize, depth: Range<usize>) -> impl Fn(usize) -> [CacheLine; P] {
        debug_assert_eq!(column % LINE, 0);
        let first = self.packing.panel(column, depth.start).start;
        let mut panels = [self.lines; P];
        for (p, panel) in panels.iter_mut().enumerate() {
            *panel = &self.lines[first + p * depth.len()..][..depth.len()];
        }
        #[inline(always)]
        move |step| {
            let mut read = [[0.0; LINE]; P];
            for p in 0..P {
                read[p] = panels[p][step];
            }
            read
        }
    }

    #[inline(always)]
    fn after(self, last_column: usize, depth: Range<usize>) -> *const u8 {
        self.lines.as_ptr().wrapping_add(self.packing.panel(last_column, depth.start).end).cast()
    }
}

/// A packed matrix after a bias for each of its columns, in storage that others may share.
#[derive(Clone, Debug)]
pub(in crate::nn) struct Weights {
    store: Arc<Aligned<f32>>,
    start: usize,
    pub(in crate::nn) packing: Packing,
}

impl Weights {
    /// The values that weights of this size take.
    pub(in crate::nn) fn len(packing: Packing) -> usize {
        Packing { depth: packing.depth + 1, ..packing }.len()
    }

    /// Copies `matrix` and its `bias`, which may be empty, to the columns of `target` from `first` on.
    pub(in crate::nn) fn write(
        packing: Packing,
        target: &mut [f32],
        first: usize,
        matrix: Strided<'_>,
        bias: &[f32],
    ) {
        let (biases, panels) = target.split_at_mut(packing.columns.next_multiple_of(LINE));
        biases[first..][..bias.len()].copy_from_slice(bias);
        packing.write(panels, first, matrix);
    }

    /// What [`write`](Self::write) left in `store` from `start` on.
    pub(in crate::nn) fn within(store: Arc<Aligned<f32>>, start: usize, packing: Packing) -> Self {
        Self { store, start, packing }
    }

    /// Weights in storage of their own.
    pub(in crate::nn) fn new(depth: usize, matrix: Strided<'_>, bias: &[f32]) -> Result<Self, Error> {
        let packing = Packing { depth, columns: matrix.columns };
        let mut store = lines::zeroed(Self::len(packing))?;
        Self::write(packing, &mut store, 0, matrix, bias);
        Ok(Self::within(store.into(), 0, packing))
    }

    /// The values from the panel of `column` on, if there is such a column.
    pub(in crate::nn) fn starting_at(&self, column: usize) -> Option<&[f32]> {
        let lines = self.parts().1.lines;
        (column < self.packing.columns).then(|| lines[self.packing.panel(column, 0).start..].as_flattened())
    }

    /// The bias, padded to whole lines, and the matrix.
    #[inline]
    pub(in crate::nn) fn parts(&self) -> (&[f32], PackedMatrix<'_>) {
        let (bias, panels) = self.store[self.start..].split_at(self.packing.columns.next_multiple_of(LINE));
        (bias, self.packing.over(panels))
    }
}
