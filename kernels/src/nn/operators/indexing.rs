//! Operators that pick values by their places.

use super::call::{axes, lengths};
use super::{Invocation, shapes};
use crate::nn::engine::{Operands, Source};
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Value};
use crate::nn::steps::{RowWise, Walk};
use crate::nn::{ElementType, Error};

/// What finding a value by an index costs, in multiply-adds of a product.
const LOOKUP_WORK: usize = 200;

pub(super) fn slice(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let mut result = call.input(0)?.clone();
    let (starts, ends) = (call.required_list(builder, "starts", 1)?, call.required_list(builder, "ends", 2)?);
    let listed = call.list(builder, "axes", 3)?.unwrap_or_else(|| (0..starts.len() as i64).collect());
    let steps = call.known_ints(builder, 4)?.unwrap_or_else(|| vec![1; starts.len()]);
    if [ends.len(), listed.len(), steps.len()] != [starts.len(); 3] || steps.contains(&0) {
        refuse!("expected as many starts, ends, axes and steps, and no step of zero");
    }
    for (index, axis) in axes(&listed, result.rank())?.into_iter().enumerate() {
        let (length, step) = (result.shape[axis] as i64, steps[index]);
        let [start, end] =
            [starts[index], ends[index]].map(|place| if place < 0 { place + length } else { place });
        let count = |distance: i64| (distance.max(0) as u64).div_ceil(step.unsigned_abs()) as usize;
        if step > 0 {
            let start = start.clamp(0, length);
            result = result.sliced(axis, start as usize, count(end.clamp(0, length) - start), step as usize);
        } else if length > 0 {
            let start = start.clamp(0, length - 1);
            let places = shapes::sequence(builder, count(start - end.clamp(-1, length - 1)), start, step)?;
            result = take(builder, &result, axis, &places, false)?;
        }
    }
    Ok(result)
}

pub(super) fn split(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Vec<Value>, Error> {
    let (input, parts) = (call.input(0)?, call.node.outputs.len());
    call.node.only("num_outputs", parts as i64)?;
    let axis = call.axis(0, input.rank())?;
    let whole = input.shape[axis];
    let sizes = match call.list(builder, "split", 1)? {
        Some(sizes) => lengths(&sizes)?,
        None => (0..parts)
            .map(|part| whole.saturating_sub(part * whole.div_ceil(parts)).min(whole.div_ceil(parts)))
            .collect(),
    };
    if sizes.len() != parts
        || sizes.iter().try_fold(0_usize, |sum, &size| sum.checked_add(size)) != Some(whole)
    {
        refuse!("cannot split axis {axis} of {:?} into {parts} parts of {sizes:?}", input.shape);
    }
    Ok(input.split(axis, &sizes))
}

pub(super) fn gather(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (data, indices) = (call.input(0)?, call.integers(1)?);
    let axis = call.axis(0, data.rank())?;
    if let (Some(words), 1) = (indices.words(), indices.len()) {
        let index = bytemuck::cast_slice(&words[..2])[0];
        let Some(place) = place(index, data.shape[axis]) else {
            return Err(outside(index, &data.shape, axis));
        };
        let shape = [&data.shape[..axis], &indices.shape, &data.shape[axis + 1..]].concat();
        return builder.reshape(&data.sliced(axis, place, 1, 1), &shape);
    }
    // ONNX counts a negative index from the end, but PyTorch's embeddings refuse it, and as a token it is a mistake.
    let is_table =
        data.is_constant() && data.element == ElementType::Float32 && (data.rank(), axis) == (2, 0);
    take(builder, data, axis, indices, is_table && matches!(indices.source, Source::Input(_)))
}

/// The entries of `data` along `axis` at `indices`.
pub(super) fn take(
    builder: &mut Builder<'_>,
    data: &Value,
    axis: usize,
    indices: &Value,
    are_ids: bool,
) -> Result<Value, Error> {
    let (data, indices) = (builder.contiguous(data)?, builder.contiguous(indices)?);
    let (length, count) = (data.shape[axis], indices.len());
    let width = data.shape[axis + 1..].iter().product::<usize>() * data.element.words();
    let kernel = RowWise::new("gather", width, LOOKUP_WORK + 8 * width, move |operands, rows, output, _| {
        for (row, output) in rows.zip(output.chunks_exact_mut(width)) {
            let source = row / count * length + wrapped(operands.integers(1)[row % count], length);
            output.copy_from_slice(&operands.floats(0)[source * width..][..width]);
        }
    });
    let (data_shape, index_shape) = (data.shape.clone(), indices.shape.clone());
    let check = move |operands: Operands<'_>| {
        let indices = &operands.integers(1)[..count];
        let is_outside = |&index: &i64| place(index, length).is_none() || (are_ids && index < 0);
        let Some(first) = indices.iter().position(is_outside) else { return Ok(()) };
        let (index, position) = (indices[first], position(first, &index_shape));
        if are_ids {
            refuse!("the id {index} at {position:?} is out of range: expected 0 to {}", length as i64 - 1);
        }
        Err(outside(index, &data_shape, axis).at(format_args!("at {position:?}")))
    };
    let shape = [&data.shape[..axis], &indices.shape, &data.shape[axis + 1..]].concat();
    builder.emit(kernel.with_check(check), &[&data, &indices], data.element, &shape)
}

pub(super) fn gather_elements(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (data, indices) = (call.input(0)?, builder.contiguous(call.integers(1)?)?);
    let axis = call.axis(0, data.rank())?;
    let fits = |other: usize| other == axis || indices.shape[other] <= data.shape[other];
    if indices.rank() != data.rank() || !(0..data.rank()).all(fits) {
        refuse!("indices of shape {:?} do not fit data of shape {:?}", indices.shape, data.shape);
    }
    let mut strides = data.strides.clone();
    let (length, stride, words) =
        (data.shape[axis], std::mem::take(&mut strides[axis]), data.element.words());
    let others = Walk::new(&indices.shape, &strides);
    let kernel = RowWise::new("gather", words, LOOKUP_WORK, move |operands, values, output, _| {
        for (number, output) in values.zip(output.chunks_exact_mut(words)) {
            let source = others.offset(number) + wrapped(operands.integers(1)[number], length) * stride;
            output.copy_from_slice(&operands.floats(0)[source * words..][..words]);
        }
    });
    let kernel = kernel.with_check(within(data.shape.clone(), axis..axis + 1, indices.len()));
    builder.emit(kernel, &[data, &indices], data.element, &indices.shape)
}

/// `GatherND`, whose indices are tuples that each name a place on the first axes after those of the batch.
pub(super) fn gather_tuples(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (data, indices) = (builder.contiguous(call.input(0)?)?, builder.contiguous(call.integers(1)?)?);
    let shared = usize::try_from(call.node.int("batch_dims")?.unwrap_or(0)).unwrap_or(usize::MAX);
    let (&size, tuples) = indices.shape.split_last().unwrap_or((&0, &[]));
    if size == 0
        || shared.saturating_add(size) > data.rank()
        || tuples.get(..shared) != Some(&data.shape[..shared])
    {
        refuse!("indices of shape {:?} do not fit data of shape {:?}", indices.shape, data.shape);
    }
    let (lengths, inner) = (data.shape[shared..shared + size].to_vec(), &data.shape[shared + size..]);
    let width = inner.iter().product::<usize>() * data.element.words();
    let per_sample: usize = tuples[shared..].iter().product();
    let kernel = RowWise::new("gather", width, LOOKUP_WORK + 8 * width, move |operands, rows, output, _| {
        for (row, output) in rows.zip(output.chunks_exact_mut(width)) {
            let tuple = operands.integers(1)[row * size..].iter().zip(&lengths);
            let source = tuple
                .fold(row / per_sample, |outer, (&index, &length)| outer * length + wrapped(index, length));
            output.copy_from_slice(&operands.floats(0)[source * width..][..width]);
        }
    });
    let kernel = kernel.with_check(within(data.shape.clone(), shared..shared + size, indices.len()));
    builder.emit(kernel, &[&data, &indices], data.element, &[tuples, inner].concat())
}

/// A check of `count` indices in the second operand, which go through the `axes` of `shape` in turn.
fn within(
    shape: Vec<usize>,
    axes: std::ops::Range<usize>,
    count: usize,
) -> impl Fn(Operands<'_>) -> Result<(), Error> {
    move |operands| {
        let mut indices = operands.integers(1)[..count].iter().zip(axes.clone().cycle());
        match indices.find(|&(&index, axis)| place(index, shape[axis]).is_none()) {
            Some((&index, axis)) => Err(outside(index, &shape, axis)),
            None => Ok(()),
        }
    }
}

/// An index that counts from the end if it is negative.
fn wrapped(index: i64, length: usize) -> usize {
    (if index < 0 { index + length as i64 } else { index }) as usize
}

fn place(index: i64, length: usize) -> Option<usize> {
    (-(length as i64)..length as i64).contains(&index).then(|| wrapped(index, length))
}

fn outside(index: i64, shape: &[usize], axis: usize) -> Error {
    Error::new(format!("the index {index} is out of range for axis {axis} of {shape:?}"))
}

/// The place along each axis of the value of this number.
fn position(mut number: usize, shape: &[usize]) -> Vec<usize> {
    let mut position = shape.to_vec();
    for place in position.iter_mut().rev() {
        (*place, number) = (number % *place, number / *place);
    }
    position
}
