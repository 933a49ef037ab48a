//! Operators that read shapes, make constants, or only change a view.

use super::Invocation;
use super::call::{axes, lengths};
use crate::nn::ElementType::{Float32, Int64};
use crate::nn::Error;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Value};
use crate::nn::steps::RowWise;
use crate::nn::tensor::volume;

pub(super) fn shape(_: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let all: Vec<i64> = call.input(0)?.shape.iter().map(|&length| length as i64).collect();
    let rank = all.len() as i64;
    let clamp = |index: i64| (if index < 0 { index + rank } else { index }).clamp(0, rank) as usize;
    let span = clamp(call.node.int("start")?.unwrap_or(0))..clamp(call.node.int("end")?.unwrap_or(rank));
    let part = all.get(span).unwrap_or_default();
    Value::of_integers(Int64, &[part.len()], part)
}

pub(super) fn size(_: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    Value::of_integers(Int64, &[], &[call.input(0)?.len() as i64])
}

/// The tensor in the attribute `value`.
fn literal(call: &Invocation<'_>) -> Result<Option<Value>, Error> {
    Ok(call.node.constant("value")?.and_then(|id| call.graph.held(id)).cloned())
}

pub(super) fn constant(_: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    if let Some(tensor) = literal(call)? {
        Ok(tensor)
    } else if let Some(int) = call.node.int("value_int")? {
        Value::of_integers(Int64, &[], &[int])
    } else if let Some(ints) = call.node.ints("value_ints")? {
        Value::of_integers(Int64, &[ints.len()], ints)
    } else if let Some(float) = call.node.float("value_float")? {
        Value::of_floats(&[], &[float])
    } else if let Some(floats) = call.node.floats("value_floats")? {
        Value::of_floats(&[floats.len()], floats)
    } else {
        refuse!("the attribute value is missing")
    }
}

pub(super) fn constant_of_shape(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let filling = literal(call)?.map_or(Value::zero(Float32), Ok)?;
    builder.reshape(&filling, &[])?.broadcast_to(&lengths(&call.required_list(builder, "shape", 0)?)?)
}

pub(super) fn range(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let element = call.alike(0)?[0].element;
    let refusal = || Error::new("expected one start, one limit and one step that is not zero");
    if element == Float32 {
        let mut number = |index| Ok::<_, Error>(call.known_floats(builder, index)?.unwrap_or_default());
        let (&[start], &[limit], &[step]) = (&*number(0)?, &*number(1)?, &*number(2)?) else {
            return Err(refusal());
        };
        let count = ((f64::from(limit) - f64::from(start)) / f64::from(step)).ceil();
        let kernel = RowWise::new("range", 1, 16, move |_, numbers, output, _| {
            output.iter_mut().zip(numbers).for_each(|(value, number)| *value = start + number as f32 * step);
        });
        return if count.is_finite() {
            builder.emit(kernel, &[], element, &[count as usize])
        } else {
            Err(refusal())
        };
    }
    let mut number = |index| Ok::<_, Error>(call.known_ints(builder, index)?.unwrap_or_default());
    let (&[start], &[limit], &[step @ (..=-1 | 1..)]) = (&*number(0)?, &*number(1)?, &*number(2)?) else {
        return Err(refusal());
    };
    let count =
        if (limit > start) == (step > 0) { limit.abs_diff(start).div_ceil(step.unsigned_abs()) } else { 0 };
    Ok(Value { element, ..sequence(builder, count.try_into().unwrap_or(usize::MAX), start, step)? })
}

/// `count` integers from `start` on, `step` apart.
pub(super) fn sequence(
    builder: &mut Builder<'_>,
    count: usize,
    start: i64,
    step: i64,
) -> Result<Value, Error> {
    numbered(builder, count, move |number| start.wrapping_add(step.wrapping_mul(number)))
}

/// The number of the row and of the column, as two values that broadcast to a matrix.
pub(super) fn rows_and_columns(
    builder: &mut Builder<'_>,
    rows: usize,
    columns: usize,
) -> Result<[Value; 2], Error> {
    let row = sequence(builder, rows, 0, 1)?;
    Ok([builder.reshape(&row, &[rows, 1])?, sequence(builder, columns, 0, 1)?])
}

/// `function` of each number below `count`.
pub(super) fn numbered(
    builder: &mut Builder<'_>,
    count: usize,
    function: impl Fn(i64) -> i64 + Send + Sync + 'static,
) -> Result<Value, Error> {
    let kernel = RowWise::new("range", 2, 16, move |_, numbers, output, _| {
        let output = bytemuck::cast_slice_mut::<_, i64>(output).iter_mut();
        output.zip(numbers).for_each(|(value, number)| *value = function(number as i64));
    });
    builder.emit(kernel, &[], Int64, &[count])
}

/// Outside training, dropout changes nothing, whatever its ratio and seed.
pub(super) fn dropout(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    if call.known_ints(builder, 2)?.is_some_and(|training| training != [0]) {
        refuse!("the input training_mode is unsupported; export the model after model.eval()");
    }
    call.input(0).cloned()
}

pub(super) fn reshape(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (input, target) = (call.input(0)?, call.required_list(builder, "shape", 1)?);
    let copies_zeros = !call.node.flag("allowzero", false)?;
    let refusal =
        || Error::new(format!("cannot reshape {:?} to {:?}", input.shape, &target[..target.len().min(65)]));
    let length = |(axis, &number): (usize, &i64)| match number {
        -1 => Some(1),
        0 if copies_zeros => input.shape.get(axis).copied(),
        _ => number.try_into().ok(),
    };
    let mut shape: Vec<usize> =
        target.iter().enumerate().map(length).collect::<Option<_>>().ok_or_else(refusal)?;
    let mut inferred = (0..target.len()).filter(|&axis| target[axis] == -1);
    if let Some(axis) = inferred.next() {
        shape[axis] =
            volume(&shape).and_then(|others| input.len().checked_div(others)).ok_or_else(refusal)?;
    }
    if inferred.next().is_some() || volume(&shape) != Some(input.len()) {
        return Err(refusal());
    }
    builder.reshape(input, &shape)
}

pub(super) fn flatten(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let input = call.input(0)?;
    let is_last = call.node.int("axis")?.unwrap_or(1) == input.rank() as i64;
    let (outer, inner) =
        input.shape.split_at(if is_last { input.rank() } else { call.axis(1, input.rank())? });
    builder.reshape(input, &[outer.iter().product(), inner.iter().product()])
}

pub(super) fn squeeze(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let input = call.input(0)?;
    let removed = match call.list(builder, "axes", 1)? {
        Some(listed) => axes(&listed, input.rank())?,
        None => (0..input.rank()).filter(|&axis| input.shape[axis] == 1).collect(),
    };
    if let Some(axis) = removed.iter().find(|&&axis| input.shape[axis] != 1) {
        refuse!("cannot squeeze axis {axis} of {:?}", input.shape);
    }
    let kept = (0..input.rank()).filter(|axis| !removed.contains(axis));
    builder.reshape(input, &kept.map(|axis| input.shape[axis]).collect::<Vec<_>>())
}

pub(super) fn unsqueeze(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (input, listed) = (call.input(0)?, call.required_list(builder, "axes", 1)?);
    let rank = input.rank() + listed.len();
    Value::check_shape(&vec![1; rank])?;
    let (added, mut lengths) = (axes(&listed, rank)?, input.shape.iter().copied());
    let length = |axis| if added.contains(&axis) { Some(1) } else { lengths.next() };
    builder.reshape(input, &(0..rank).filter_map(length).collect::<Vec<_>>())
}

pub(super) fn transpose(_: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let input = call.input(0)?;
    let order = match call.node.ints("perm")? {
        None => (0..input.rank()).rev().collect(),
        Some(order) if order.len() == input.rank() => axes(order, input.rank())?,
        Some(order) => refuse!("the attribute perm={order:?} does not fit the shape {:?}", input.shape),
    };
    Ok(input.permuted(&order))
}

pub(super) fn expand(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (input, target) = (call.input(0)?, lengths(&call.required_list(builder, "shape", 1)?)?);
    Value::check_shape(&target)?;
    input.broadcast_to(&Builder::broadcast_shape(&[&input.shape, &target])?)
}

/// Puts an axis of repeats before each axis, and joins the two.
pub(super) fn tile(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (input, repeats) = (call.input(0)?, lengths(&call.required_list(builder, "repeats", 1)?)?);
    if repeats.len() != input.rank() {
        refuse!("expected a number of repeats for each axis of {:?}, found {}", input.shape, repeats.len());
    }
    let pairs = || repeats.iter().copied().zip(input.shape.iter().copied());
    let spaced: Vec<usize> = pairs().flat_map(|(_, length)| [1, length]).collect();
    let repeated: Vec<usize> = pairs().flat_map(<[usize; 2]>::from).collect();
    let view = builder.reshape(input, &spaced)?.broadcast_to(&repeated)?;
    builder.reshape(&view, &pairs().map(|(repeats, length)| repeats * length).collect::<Vec<_>>())
}
