//! Attention: ONNX's own operator, and the node that loading makes of two products with a softmax between them.

use super::{Invocation, shapes};
use crate::nn::ElementType::{Bool, Float32};
use crate::nn::Error;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Value};
use crate::nn::product::Packing;
use crate::nn::steps::{Attention, Function, Heads};

/// The inputs are the queries, the transposed keys and the values; two optional masks; three optional factors of
/// the scores, and an optional divisor. The attribute `axis` is that of the softmax.
pub(super) fn fused(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Option<Value>, Error> {
    let is_plain = matches!(call.node.int("axis")?, Some(-1 | 3))
        && call.inputs.iter().flatten().all(|input| input.element == Float32 && input.rank() <= 4);
    let number = |index| call.optional(index).map_or(Some(1.0), Value::scalar);
    let (true, [Some(a), Some(b), Some(c), Some(divisor)]) = (is_plain, [5, 6, 7, 8].map(number)) else {
        return Ok(None);
    };
    let masks: Vec<Value> = call.inputs[3..5].iter().flatten().cloned().collect();
    let operands = [call.input(0)?, call.input(1)?, call.input(2)?];
    attend(builder, operands, &masks, a * b * c / divisor, call.node.flag("zeroes_nan", false)?)
}

/// `Attention`, from operator set 23 on, without a cache.
pub(super) fn operator(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    call.node.only("softmax_precision", 1)?;
    if call.node.float("softcap")?.is_some_and(|cap| cap != 0.0) {
        refuse!("the attribute softcap is unsupported");
    }
    let queries = by_heads(builder, call, 0, "q_num_heads")?;
    let keys = by_heads(builder, call, 1, "kv_num_heads")?.permuted(&[0, 1, 3, 2]);
    let values = by_heads(builder, call, 2, "kv_num_heads")?;
    let addend = |is_kept: bool| if is_kept { 0.0 } else { f32::NEG_INFINITY };
    let mut masks = Vec::new();
    if let Some(mask) = call.optional(3) {
        if mask.shape.last() != Some(&keys.shape[3]) {
            refuse!("a mask of shape {:?} is unsupported: expected a column for each key", mask.shape);
        }
        masks.push(match mask.element {
            Bool => {
                builder.map("mask", Function::unary(move |flag: i64| addend(flag != 0)), &[mask], Float32)?
            }
            _ => call.floats(3)?.clone(),
        });
    }
    if call.node.flag("is_causal", false)? {
        let [row, column] = shapes::rows_and_columns(builder, queries.shape[2], keys.shape[3])?;
        let causal = Function::binary(move |row: i64, column: i64| addend(column <= row));
        masks.push(builder.map("mask", causal, &[&row, &column], Float32)?);
    }
    let scale = call.node.float("scale")?.unwrap_or((queries.shape[3] as f32).sqrt().recip());
    let Some(output) = attend(builder, [&queries, &keys, &values], &masks, scale, true)? else {
        let shapes = Vec::from_iter(call.inputs.iter().flatten().map(|input| &input.shape));
        refuse!(
            "the shapes {shapes:?} are unsupported: expected keys and values for each head of the queries"
        );
    };
    match (call.input(0)?.rank(), &*output.shape) {
        (3, &[samples, heads, rows, width]) => {
            builder.reshape(&output.permuted(&[0, 2, 1, 3]), &[samples, rows, heads * width])
        }
        _ => Ok(output),
    }
}

/// An input as `[sample, head, row, column]`. If its heads lie side by side, the attribute `count` has their number.
fn by_heads(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    index: usize,
    count: &str,
) -> Result<Value, Error> {
    let input = call.floats(index)?;
    match (&*input.shape, call.node.int(count)?.map(usize::try_from)) {
        ([_, _, _, _], _) => Ok(input.clone()),
        (&[samples, rows, columns], Some(Ok(heads @ 1..))) => {
            Ok(builder.reshape(input, &[samples, rows, heads, columns / heads])?.permuted(&[0, 2, 1, 3]))
        }
        _ => {
            refuse!("input {}: expected four axes, or three and {count}, found {:?}", index + 1, input.shape)
        }
    }
}

/// The phase for queries, transposed keys and values, unless it cannot take their shapes.
fn attend(
    builder: &mut Builder<'_>,
    [queries, keys, values]: [&Value; 3],
    masks: &[Value],
    scale: f32,
    zeroes_nan: bool,
) -> Result<Option<Value>, Error> {
    let (&[samples, heads, rows, depth], &[.., length, width]) = (&*queries.shape, &*values.shape) else {
        return Ok(None);
    };
    let scores = [samples, heads, rows, length];
    let fits = keys.shape == [samples, heads, depth, length]
        && values.shape == [samples, heads, length, width]
        && ![depth, length].contains(&0)
        && masks.iter().all(|mask| mask.broadcast_to(&scores).is_ok());
    if !fits {
        return Ok(None);
    }

    let queries =
        if depth == 1 || queries.strides[3] == 1 { queries.clone() } else { builder.contiguous(queries)? };
    let mut operands = vec![queries, keys.clone(), values.clone()];
    for mask in masks {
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
        scale,
        zeroes_nan,
    };
    let output = builder.emit(
        kernel,
        &operands.iter().collect::<Vec<_>>(),
        Float32,
        &[samples, rows, heads, width],
    )?;
    Ok(Some(output.permuted(&[0, 2, 1, 3])))
}
