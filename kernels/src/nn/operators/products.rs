//! Matrix products.

use super::{Invocation, arithmetic};
use crate::nn::ElementType::Float32;
use crate::nn::Error;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Prepared, Value};
use crate::nn::product::{Packing, Strided, Weights};
use crate::nn::steps::{DenseStep, MatMul, Matrices, Walk};

/// A constant of shape `[depth, columns]` as the source of packed weights.
pub(in crate::nn) fn dense_weights(matrix: &Value) -> Strided<'_> {
    let values = matrix.words().expect("the matrix is a constant");
    Strided {
        values,
        columns: matrix.shape[1],
        depth_stride: matrix.strides[0],
        column_stride: matrix.strides[1],
    }
}

/// Products of one input with weights that loading has packed. The attribute `rank` is that of their bias, which may
/// add axes to the result.
pub(super) fn dense(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Vec<Value>, Error> {
    let Some(Prepared::Dense(weights, widths)) = &call.node.prepared else {
        unreachable!("loading packs the weights")
    };
    let input = call.floats(0)?;
    let added = (call.node.int("rank")?.unwrap_or(0) as usize).saturating_sub(input.rank());
    let output = times_weights(builder, input, weights.clone())?;
    let output = builder.reshape(&output, &[&vec![1; added], &*output.shape].concat())?;
    Ok(if widths.len() == 1 { vec![output] } else { output.split(output.rank() - 1, widths) })
}

fn times_weights(builder: &mut Builder<'_>, input: &Value, weights: Weights) -> Result<Value, Error> {
    let Packing { depth, columns } = weights.packing;
    let Some(leading) = input.shape.strip_suffix(&[depth]) else {
        refuse!(
            "weights of {depth} inputs and {columns} outputs need a shape that ends in [{depth}], found {:?}",
            input.shape
        );
    };
    let rows = builder.contiguous(input)?;
    builder.emit(DenseStep::new("dense", weights), &[&rows], Float32, &[leading, &[columns]].concat())
}

/// A `Gemm` that is not a dense layer.
pub(super) fn gemm(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (left, right) = (call.floats(0)?, call.floats(1)?);
    let transposes = [call.node.flag("transA", false)?, call.node.flag("transB", false)?];
    if right.rank() != 2 || (transposes[0] && left.rank() != 2) {
        refuse!("the shapes {:?} and {:?} are unsupported: expected matrices", left.shape, right.shape);
    }
    let oriented =
        |matrix: &Value, transposes| if transposes { matrix.permuted(&[1, 0]) } else { matrix.clone() };
    let scaled = |builder: &mut Builder<'_>, value: Value, factor: f32| match factor {
        1.0 => Ok(value),
        _ => arithmetic::product(builder, &[&value, &Value::of_floats(&[], &[factor])?]),
    };
    let (alpha, beta) = (call.node.float("alpha")?.unwrap_or(1.0), call.node.float("beta")?.unwrap_or(1.0));
    let product = matmul(builder, &oriented(left, transposes[0]), &oriented(right, transposes[1]))?;
    let product = scaled(builder, product, alpha)?;
    // As in BLAS, a `beta` of zero leaves the bias unread, so a NaN or an infinity there does no harm.
    if call.optional(2).is_none() || beta == 0.0 {
        return Ok(product);
    }
    let bias = scaled(builder, call.floats(2)?.broadcast_to(&product.shape)?, beta)?;
    arithmetic::sum(builder, &[&product, &bias])
}

/// NumPy's `matmul`.
pub(super) fn matmul(builder: &mut Builder<'_>, left: &Value, right: &Value) -> Result<Value, Error> {
    let refusal =
        || Error::new(format!("cannot multiply matrices of {:?} and {:?}", left.shape, right.shape));
    // A vector is one row on the left and one column on the right, and that axis is then dropped.
    let a = if left.rank() == 1 { builder.reshape(left, &[1, left.len()])? } else { left.clone() };
    let b = if right.rank() == 1 { builder.reshape(right, &[right.len(), 1])? } else { right.clone() };
    let (Some((a_stack, &[rows, depth])), Some((b_stack, &[b_depth, columns]))) =
        (a.shape.split_last_chunk(), b.shape.split_last_chunk())
    else {
        return Err(refusal());
    };
    let stack = Builder::broadcast_shape(&[a_stack, b_stack])
        .ok()
        .filter(|_| depth == b_depth)
        .ok_or_else(refusal)?;
    let kept = [(left.rank() > 1).then_some(rows), (right.rank() > 1).then_some(columns)];
    let shape: Vec<usize> = stack.iter().copied().chain(kept.into_iter().flatten()).collect();
    if depth == 0 || shape.contains(&0) {
        return Value::zero(Float32)?.broadcast_to(&shape);
    }

    let a = if depth == 1 || a.strides[a.rank() - 1] == 1 { a } else { builder.contiguous(&a)? };
    let matrices = |value: &Value, size: [usize; 2]| -> Result<Matrices, Error> {
        let strides = value.broadcast_to(&[&*stack, &size].concat())?.strides;
        let (outer, &strides) = strides.split_last_chunk().expect("a matrix has two axes");
        Ok(Matrices { starts: Walk::new(&stack, outer), strides })
    };
    let (left, right) = (matrices(&a, [rows, depth])?, matrices(&b, [depth, columns])?);
    builder.emit(
        MatMul { left, right, rows, packing: Packing { depth, columns } },
        &[&a, &b],
        Float32,
        &shape,
    )
}
