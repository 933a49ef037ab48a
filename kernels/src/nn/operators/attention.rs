//! The node that loading makes of two products with a softmax between them.

use super::Invocation;
use crate::nn::ElementType::Float32;
use crate::nn::Error;
use crate::nn::graph::{Builder, Value};
use crate::nn::product::Packing;
use crate::nn::steps::{Attention, Heads};

/// The inputs are the queries, the transposed keys and the values; two optional masks; three optional factors of
/// the scores, and an optional divisor. The attribute `axis` is that of the softmax.
pub(super) fn attention(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Option<Value>, Error> {
    let (queries, keys, values) = (call.input(0)?, call.input(1)?, call.input(2)?);
    let (&[samples, heads, rows, depth], &[.., length, width]) = (&*queries.shape, &*values.shape) else {
        return Ok(None);
    };
    let scores = [samples, heads, rows, length];
    let mut masks = [3, 4].into_iter().filter_map(|index| call.optional(index));
    let fits = keys.shape == [samples, heads, depth, length]
        && values.shape == [samples, heads, length, width]
        && ![samples, heads, rows, depth, length, width].contains(&0)
        && matches!(call.node.int("axis")?, Some(-1 | 3))
        && call.inputs.iter().flatten().all(|input| input.element == Float32 && input.rank() <= 4)
        && masks.all(|mask| mask.broadcast_to(&scores).is_ok());
    let number = |index| call.optional(index).map_or(Some(1.0), Value::scalar);
    let (true, [Some(a), Some(b), Some(c), Some(divisor)]) = (fits, [5, 6, 7, 8].map(number)) else {
        return Ok(None);
    };

    let queries =
        if depth == 1 || queries.strides[3] == 1 { queries.clone() } else { builder.contiguous(queries)? };
    let mut operands = vec![queries, keys.clone(), values.clone()];
    for mask in [3, 4].into_iter().filter_map(|index| call.optional(index)) {
        let mask = mask.broadcast_to(&scores)?;
        let is_by_rows = mask.strides[3] <= 1;
        operands.push(if is_by_rows {
            mask
        } else {
            builder.contiguous(&mask.without_repeats())?.broadcast_to(&scores)?
        });
    }
    let kernel = Attention {
        operands: operands
            .iter()
            .map(|operand| Heads([0, 1, 2, 3].map(|axis| operand.strides[axis])))
            .collect(),
        heads,
        queries: rows,
        keys: Packing { depth, columns: length },
        values: Packing { depth: length, columns: width },
        scale: a * b * c / divisor,
        zeroes_nan: call.node.flag("zeroes_nan", false)?,
    };
    let output = builder.emit(
        kernel,
        &operands.iter().collect::<Vec<_>>(),
        Float32,
        &[samples, rows, heads, width],
    )?;
    Ok(Some(output.permuted(&[0, 2, 1, 3])))
}
