//! The kernels of a graph's steps, beside those that [`layers`](super::layers) has.

mod attention;
mod dense;
mod direct;
mod elementwise;
mod matmul;
mod max_pool;
mod row_wise;
mod walk;
mod winograd;

pub(super) use attention::{Attention, Heads};
pub(super) use dense::DenseStep;
pub(super) use direct::Direct;
pub(super) use elementwise::{Function, copy, map};
pub(super) use matmul::{MatMul, Matrices};
pub(super) use max_pool::max_pool;
pub(super) use row_wise::RowWise;
pub(super) use walk::Walk;
pub(super) use winograd::{Transformed, Winograd};
