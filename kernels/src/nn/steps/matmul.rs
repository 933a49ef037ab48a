//! Products of two stacks of matrices, neither of which is constant.

use super::Walk;
use crate::nn::engine::{Operands, Operation};
use crate::nn::product::{Bands, COLUMNS, Packing, Product, RowMajor, Strided};
use crate::nn::{Block, Context, Cut};

/// Where the matrices of a stack begin, and the strides of their two axes.
#[derive(Clone, Debug)]
pub(in crate::nn) struct Matrices {
    pub(in crate::nn) starts: Walk,
    pub(in crate::nn) strides: [usize; 2],
}

/// The rows of the left matrices are contiguous.
#[derive(Debug)]
pub(in crate::nn) struct MatMul {
    pub(in crate::nn) left: Matrices,
    pub(in crate::nn) right: Matrices,
    pub(in crate::nn) rows: usize,
    pub(in crate::nn) packing: Packing,
}

impl Operation for MatMul {
    fn name(&self) -> &'static str {
        "matrix product"
    }

    fn cut(&self, len: usize, workers: usize) -> Cut {
        let Packing { depth, columns } = self.packing;
        let matrices = len / columns / self.rows;
        Cut::grid(
            columns,
            matrices,
            Bands::plain(matrices, self.rows).tiling(columns, COLUMNS, depth, workers),
        )
    }

    fn scratch_len(&self) -> usize {
        Packing { columns: COLUMNS.min(self.packing.columns), ..self.packing }.len()
    }

    fn compute(&self, operands: Operands<'_>, output: &mut Block<'_>, context: &mut Context<'_>) {
        let (matrix, top) = (output.rows().start / self.rows, output.rows().start % self.rows);
        let (columns, [depth_stride, column_stride]) = (output.columns(), self.right.strides);
        let values = &operands.floats(1)[self.right.starts.offset(matrix) + columns.start * column_stride..];
        let packing = Packing { columns: columns.len(), ..self.packing };
        packing.write(
            context.scratch,
            0,
            Strided { values, columns: columns.len(), depth_stride, column_stride },
        );

        let stride = self.left.strides[0];
        let left = RowMajor {
            values: &operands.floats(0)[self.left.starts.offset(matrix) + top * stride..],
            stride,
        };
        output.renumber_from_zero();
        Product::new(left, packing.over(context.scratch), packing.depth).write(context.path, output);
    }
}
