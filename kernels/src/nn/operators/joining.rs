//! Operators that put tensors end to end.

use super::call::axes;
use super::{Invocation, indexing, shapes};
use crate::nn::engine::MOST_OPERANDS;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Value};
use crate::nn::steps::{RowWise, Walk};
use crate::nn::{ElementType, Error};

pub(super) fn concat(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let parts = call.alike(0)?;
    // A shape may be put together from lists and from single lengths that have another number of axes.
    let is_piece = |part: &&Value| part.element.is_integer() && (part.rank() == 1 || part.len() == 1);
    if parts.iter().all(is_piece) && parts.iter().any(|part| part.rank() != parts[0].rank()) {
        let lists: Vec<Value> = parts.iter().filter_map(|part| part.reshaped(&[part.len()])).collect();
        return join(builder, &lists.iter().collect::<Vec<_>>(), call.axis(0, 1)?);
    }
    let (first, axis) = (&parts[0].shape, call.axis(0, parts[0].rank())?);
    let fits = |shape: &[usize]| {
        shape.len() == first.len() && (0..first.len()).all(|i| i == axis || shape[i] == first[i])
    };
    if let Some(other) = parts.iter().find(|part| !fits(&part.shape)) {
        refuse!("cannot join {first:?} and {:?} along axis {axis}", other.shape);
    }
    join(builder, &parts, axis)
}

fn join(builder: &mut Builder<'_>, parts: &[&Value], axis: usize) -> Result<Value, Error> {
    let filled: Vec<&Value> = parts.iter().copied().filter(|part| part.shape[axis] > 0).collect();
    if filled.len() <= 1 {
        return Ok((*filled.first().unwrap_or(&parts[0])).clone());
    }
    if filled.len() > MOST_OPERANDS {
        let groups = filled.chunks(MOST_OPERANDS).map(|group| join(builder, group, axis));
        let groups: Vec<Value> = groups.collect::<Result<_, _>>()?;
        return join(builder, &groups.iter().collect::<Vec<_>>(), axis);
    }
    let (element, mut shape) = (filled[0].element, filled[0].shape.clone());
    shape[axis] = filled.iter().map(|part| part.shape[axis]).sum();
    Value::check_shape(&shape)?;
    // For each index of the axes before `axis`, each part gives a run of values.
    let run = |shape: &[usize]| shape[axis..].iter().product::<usize>();
    let runs: Vec<(usize, Walk)> = filled.iter().map(|part| (run(&part.shape), part.walk())).collect();
    let (whole, words) = (run(&shape), element.words());
    let kernel = RowWise::new("concatenate", words, 12, move |operands, values, mut output, _| {
        let (mut outer, mut skipped) = (values.start / whole, values.start % whole);
        while !output.is_empty() {
            for (part, (len, walk)) in runs.iter().enumerate() {
                let count = len.saturating_sub(skipped).min(output.len() / words);
                let target = output.split_off_mut(..count * words).unwrap_or_default();
                walk.read_words(words, operands.floats(part), outer * len + skipped, target);
                skipped = skipped.saturating_sub(*len);
            }
            outer += 1;
        }
    });
    builder.emit(kernel, &filled, element, &shape)
}

pub(super) fn pad(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (mut result, pads) = (call.input(0)?.clone(), call.required_list(builder, "pads", 1)?);
    let padded = match call.known_ints(builder, 3)? {
        Some(listed) => axes(&listed, result.rank())?,
        None => (0..result.rank()).collect(),
    };
    if pads.len() != 2 * padded.len() || pads.iter().any(|pad| pad.unsigned_abs() > 1 << 40) {
        refuse!("the pads {:?} do not fit the shape {:?}", &pads[..pads.len().min(128)], result.shape);
    }
    let mode = call.node.text("mode")?.unwrap_or("constant");
    for (index, &axis) in padded.iter().enumerate() {
        let sides = [pads[index], pads[padded.len() + index]];
        let [removed_before, removed_after] = sides.map(|pad| (-pad).max(0) as usize);
        let Some(length) = result.shape[axis].checked_sub(removed_before + removed_after) else {
            refuse!("the pads {pads:?} are unsupported: they remove all of {:?}", result.shape);
        };
        result = result.sliced(axis, removed_before, length, 1);
        let [before, after] = sides.map(|pad| pad.max(0) as usize);
        if before + after == 0 {
            continue;
        }
        result = match mode {
            "constant" => {
                let filling = filling(builder, call)?;
                let border = |width| {
                    let mut shape = result.shape.clone();
                    shape[axis] = width;
                    filling.broadcast_to(&shape)
                };
                join(builder, &[&border(before)?, &result, &border(after)?], axis)?
            }
            _ => {
                let source = source_of_padding(mode, length as i64)?;
                let places = move |place| source(place - before as i64, length as i64);
                let places = shapes::numbered(builder, before + length + after, places)?;
                indexing::take(builder, &result, axis, &places, false)?
            }
        };
    }
    Ok(result)
}

fn filling(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let element = call.input(0)?.element;
    match (call.optional(2), call.node.float("value")?) {
        (Some(value), _) if value.element == element => builder.reshape(value, &[]),
        (None, Some(value)) if element == ElementType::Float32 => Value::of_floats(&[], &[value]),
        (None, None) => Value::zero(element),
        _ => refuse!("expected a value of type {element} to pad with"),
    }
}

/// From a place, which may be outside an axis, and that axis's length, to the place whose value it takes.
fn source_of_padding(mode: &str, length: i64) -> Result<fn(i64, i64) -> i64, Error> {
    Ok(match mode {
        _ if length == 0 => refuse!("an empty axis has no values to pad with"),
        "edge" => |place, length| place.clamp(0, length - 1),
        "wrap" => i64::rem_euclid,
        "reflect" => {
            |place, length| length - 1 - (place.rem_euclid((2 * length - 2).max(1)) - (length - 1)).abs()
        }
        _ => refuse!("the attribute mode={mode:?} is unsupported"),
    })
}
