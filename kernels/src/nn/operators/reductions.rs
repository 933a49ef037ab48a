//! Operators that look at whole rows. Their axes are moved last first, so no layout changes the order of a sum.

use bytemuck::{cast_slice, cast_slice_mut};

use super::Invocation;
use super::arithmetic::smaller;
use super::call::{axes, axis};
use crate::nn::ElementType::{Bool, Float32, Int32, Int64};
use crate::nn::activation::decay;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Value};
use crate::nn::layers::lanes::{self, larger};
use crate::nn::steps::{Function, RowWise};
use crate::nn::{Error, LayerNorm, Softmax, Tensor};

/// The most values in a layer norm whose scale is not spelt out in the file.
const MOST_IMPLIED: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reduction {
    L2,
    Max,
    Mean,
    Min,
    Product,
    Sum,
}

impl Reduction {
    fn name(self) -> &'static str {
        match self {
            Self::L2 => "norm",
            Self::Max => "largest",
            Self::Mean => "mean",
            Self::Min => "smallest",
            Self::Product => "product",
            Self::Sum => "sum",
        }
    }

    fn of_floats(self, row: &[f32]) -> f32 {
        match self {
            Self::L2 => lanes::sum(row, |x| x * x).sqrt() as f32,
            Self::Max => lanes::reduce(row, f32::NEG_INFINITY, |x| x, larger),
            // In single precision, as an average pool over the whole image has it.
            Self::Mean => lanes::reduce(row, 0.0, |x| x, |a, b| a + b) / row.len() as f32,
            Self::Min => lanes::reduce(row, f32::INFINITY, |x| x, smaller),
            Self::Product => row.iter().product(),
            Self::Sum => lanes::sum(row, |x| x) as f32,
        }
    }

    /// `range` is that of the type.
    fn of_integers(self, row: &[i64], range: [i64; 2]) -> i64 {
        let sum = || row.iter().copied().fold(0, i64::wrapping_add);
        match self {
            Self::L2 => row.iter().map(|&x| x as f64 * x as f64).sum::<f64>().sqrt() as i64,
            Self::Max => row.iter().copied().fold(range[0], i64::max),
            Self::Mean => sum() / row.len().max(1) as i64,
            Self::Min => row.iter().copied().fold(range[1], i64::min),
            Self::Product => row.iter().copied().fold(1, i64::wrapping_mul),
            Self::Sum => sum(),
        }
    }
}

/// `input` as a contiguous matrix with a row for each index of the axes that are not `reduced`, and the width of that.
fn rows(builder: &mut Builder<'_>, input: &Value, reduced: &[usize]) -> Result<(Value, usize), Error> {
    let (mut order, last): (Vec<usize>, Vec<usize>) =
        (0..input.rank()).partition(|axis| !reduced.contains(axis));
    order.extend(last);
    Ok((
        builder.contiguous(&input.permuted(&order))?,
        reduced.iter().map(|&axis| input.shape[axis]).product(),
    ))
}

fn reduced_shape(input: &Value, reduced: &[usize], keeps_axes: bool) -> Vec<usize> {
    let length =
        |axis| if reduced.contains(&axis) { keeps_axes.then_some(1) } else { Some(input.shape[axis]) };
    (0..input.rank()).filter_map(length).collect()
}

pub(super) fn reduce(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    reduction: Reduction,
) -> Result<Value, Error> {
    let (input, listed) = (call.input(0)?, call.list(builder, "axes", 1)?.unwrap_or_default());
    let reduced = match listed[..] {
        [] if !call.node.flag("noop_with_empty_axes", false)? => (0..input.rank()).collect(),
        _ => axes(&listed, input.rank())?,
    };
    reduce_axes(builder, input, &reduced, call.node.flag("keepdims", true)?, reduction)
}

pub(super) fn global_pool(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    reduction: Reduction,
) -> Result<Value, Error> {
    let input = call.floats(0)?;
    reduce_axes(builder, input, &(2..input.rank()).collect::<Vec<_>>(), true, reduction)
}

fn reduce_axes(
    builder: &mut Builder<'_>,
    input: &Value,
    reduced: &[usize],
    keeps_axes: bool,
    reduction: Reduction,
) -> Result<Value, Error> {
    let ((matrix, width), element) = (rows(builder, input, reduced)?, input.element);
    let range = match element {
        Bool if !matches!(reduction, Reduction::Max | Reduction::Min) => {
            refuse!("the type bool is unsupported")
        }
        Bool => [0, 1],
        Int32 => [i32::MIN.into(), i32::MAX.into()],
        _ => [i64::MIN, i64::MAX],
    };
    let kernel = RowWise::new(
        reduction.name(),
        element.words(),
        16 * width + 256,
        move |operands, rows, output, _| {
            if element == Float32 {
                for (row, result) in rows.zip(output) {
                    *result = reduction.of_floats(&operands.floats(0)[row * width..][..width]);
                }
                return;
            }
            for (row, result) in rows.zip(cast_slice_mut::<_, i64>(output)) {
                *result =
                    element.wrap(reduction.of_integers(&operands.integers(0)[row * width..][..width], range));
            }
        },
    );
    builder.emit(
        kernel.with_item_len(Some(1)),
        &[&matrix],
        element,
        &reduced_shape(input, reduced, keeps_axes),
    )
}

/// The index of the largest of the values times `sign`. NaN counts as the largest.
pub(super) fn place_of(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    name: &'static str,
    sign: f64,
) -> Result<Value, Error> {
    let (input, takes_last) = (call.input(0)?, call.node.flag("select_last_index", false)?);
    let reduced = [call.axis(0, input.rank())?];
    let ((matrix, width), is_float) = (rows(builder, input, &reduced)?, input.element == Float32);
    if width == 0 {
        refuse!("axis {} of {:?} is empty", reduced[0], input.shape);
    }
    let kernel = RowWise::new(name, 2, 64 * width, move |operands, rows, output, _| {
        for (row, result) in rows.zip(cast_slice_mut::<_, i64>(output)) {
            let beats = |place: usize, best: usize| {
                let [a, b] = [place, best].map(|place| row * width + place);
                if !is_float {
                    let (a, b) = (operands.integers(0)[a], operands.integers(0)[b]);
                    return if a == b { takes_last } else { (a > b) == (sign > 0.0) };
                }
                let [a, b] = [a, b].map(|index| sign * f64::from(operands.floats(0)[index]));
                if a == b || (a.is_nan() && b.is_nan()) { takes_last } else { a > b || a.is_nan() }
            };
            *result = (1..width).fold(0, |best, place| if beats(place, best) { place } else { best }) as i64;
        }
    });
    builder.emit(
        kernel,
        &[&matrix],
        Int64,
        &reduced_shape(input, &reduced, call.node.flag("keepdims", true)?),
    )
}

/// Applies `operation`, which keeps the shape and works along the last axis, along `axis`.
fn along(
    builder: &mut Builder<'_>,
    input: &Value,
    axis: usize,
    operation: impl FnOnce(&mut Builder<'_>, &Value) -> Result<Value, Error>,
) -> Result<Value, Error> {
    let order: Vec<usize> = (0..input.rank()).filter(|&other| other != axis).chain([axis]).collect();
    let rows = builder.contiguous(&input.permuted(&order))?;
    Ok(operation(builder, &rows)?.unpermuted(&order))
}

pub(super) fn cumulative_sum(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    fn sums<T: Copy + Default>(
        terms: &[T],
        sums: &mut [T],
        [exclusive, reverse]: [bool; 2],
        add: impl Fn(T, T) -> T,
    ) {
        let mut sum = T::default();
        for step in 0..sums.len() {
            let (place, before) = (if reverse { sums.len() - 1 - step } else { step }, sum);
            sum = add(sum, terms[place]);
            sums[place] = if exclusive { before } else { sum };
        }
    }
    let (input, order) =
        (call.input(0)?, [call.node.flag("exclusive", false)?, call.node.flag("reverse", false)?]);
    let [index] = call.required_list(builder, "axis", 1)?[..] else { refuse!("expected one axis") };
    let (axis, element) = (axis(index, input.rank())?, input.element);
    if element == Bool {
        refuse!("the type bool is unsupported: expected numbers");
    }
    let width = input.shape[axis] * element.words();
    let kernel = RowWise::new("cumulative sum", width, 32 * width, move |operands, rows, output, _| {
        for (row, output) in rows.zip(output.chunks_exact_mut(width)) {
            let terms = &operands.floats(0)[row * width..][..width];
            if element == Float32 {
                sums(terms, output, order, |a, b| a + b);
            } else {
                sums(cast_slice(terms), cast_slice_mut(output), order, |a: i64, b| {
                    element.wrap(a.wrapping_add(b))
                });
            }
        }
    });
    along(builder, input, axis, |builder, rows| builder.emit(kernel, &[rows], element, &rows.shape))
}

/// Applies `operation` to the rows that a softmax covers.
fn over_softmax_rows(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    operation: impl FnOnce(&mut Builder<'_>, &Value) -> Result<Value, Error>,
) -> Result<Value, Error> {
    let input = call.floats(0)?;
    if call.graph.opset >= 13 {
        return along(builder, input, call.axis(-1, input.rank())?, operation);
    }
    // Before operator set 13, a softmax covered its axis and all after it.
    let (leading, covered) = input.shape.split_at(call.axis(1, input.rank())?);
    let joined = builder.reshape(input, &[leading, &[covered.iter().product()]].concat())?;
    let result = along(builder, &joined, leading.len(), operation)?;
    builder.reshape(&result, &input.shape)
}

pub(super) fn softmax(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    over_softmax_rows(builder, call, |builder, rows| builder.layer(Softmax::new(), rows, rows.rank() - 1))
}

pub(super) fn log_softmax(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    over_softmax_rows(builder, call, |builder, rows| {
        let width = rows.shape[rows.rank() - 1];
        let kernel = RowWise::new("log softmax", width, 128 * width, move |operands, rows, output, _| {
            for (row, output) in rows.zip(output.chunks_exact_mut(width)) {
                let input = &operands.floats(0)[row * width..][..width];
                let largest = Reduction::Max.of_floats(input);
                let total = libm::log(lanes::sum(input, |x| decay(x as f32 - largest).into())) as f32;
                output.iter_mut().zip(input).for_each(|(y, x)| *y = x - largest - total);
            }
        });
        builder.emit(kernel, &[rows], Float32, &rows.shape)
    })
}

/// Gives the mean and the inverse of the standard deviation too, if they are used.
pub(super) fn layer_norm(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Vec<Value>, Error> {
    call.node.only("stash_type", 1)?;
    let (input, epsilon) = (call.floats(0)?, call.node.float("epsilon")?.unwrap_or(1e-5));
    let first = call.axis(-1, input.rank())?;
    let normalised = normalise(builder, call, first, [1, 2], epsilon)?;
    if call.node.outputs.iter().skip(1).all(Option::is_none) {
        return Ok(vec![normalised]);
    }
    let reduced: Vec<usize> = (first..input.rank()).collect();
    let mean = reduce_axes(builder, input, &reduced, true, Reduction::Mean)?;
    let squares = builder.map(
        "square",
        Function::binary(|x: f32, mean: f32| (x - mean) * (x - mean)),
        &[input, &mean],
        Float32,
    )?;
    let variance = reduce_axes(builder, &squares, &reduced, true, Reduction::Mean)?;
    let inverse = Function::unary(move |variance: f32| (variance + epsilon).sqrt().recip());
    Ok(vec![normalised, mean, builder.map("inverse root", inverse, &[&variance], Float32)?])
}

/// Its inputs are the data, the axes, epsilon, the scale and the bias, and it has the attributes of a `ReduceMean`.
pub(super) fn layer_norm_in_pieces(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
) -> Result<Option<Value>, Error> {
    let (input, listed) = (call.floats(0)?, call.list(builder, "axes", 1)?.unwrap_or_default());
    let reduced = axes(&listed, input.rank())?;
    let first = input.rank() - reduced.len();
    let fits = |operand: &Value| {
        operand.rank() <= input.rank() && within_last_axes(operand, &input.shape[first..]).is_ok()
    };
    let epsilon = call.input(2)?;
    let is_layer_norm = !reduced.is_empty()
        && reduced.iter().all(|&axis| axis >= first)
        && call.node.flag("keepdims", true)?
        && call.inputs[2..].iter().flatten().all(fits);
    let epsilon = epsilon.scalar().filter(|_| is_layer_norm);
    epsilon.map(|epsilon| normalise(builder, call, first, [3, 4], epsilon)).transpose()
}

/// `operand` repeated to `shape`. Axes of length 1 may come before those.
fn within_last_axes(operand: &Value, shape: &[usize]) -> Result<Value, Error> {
    let extra = operand.rank().saturating_sub(shape.len());
    operand.broadcast_to(&[&vec![1; extra], shape].concat())
}

/// Normalises the first input over its axes from `first` on. The scale and the bias are the inputs of these numbers.
fn normalise(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    first: usize,
    [scale, bias]: [usize; 2],
    epsilon: f32,
) -> Result<Value, Error> {
    let input = call.floats(0)?;
    let shape = &input.shape[first..];
    let len: usize = shape.iter().product();
    if len > call.optional(scale).map_or(0, |scale| scale.without_repeats().len()).max(MOST_IMPLIED) {
        refuse!("a layer norm over {shape:?} needs a scale of that shape");
    }
    let mut tensor = |index, default| {
        if call.optional(index).is_none() {
            return Tensor::new(shape, vec![default; len]);
        }
        call.floats(index)?;
        let repeated = within_last_axes(&call.known(builder, index)?, shape)?;
        let mut values = vec![0.0; len];
        repeated.walk().read(repeated.words().unwrap_or_default(), 0, &mut values);
        Tensor::new(shape, values)
    };
    let layer = LayerNorm::new(tensor(scale, 1.0)?, tensor(bias, 0.0)?, epsilon)?;
    builder.layer(layer, input, first)
}
