//! Operators that work value by value. They call no system maths library, so every machine gives the same bits.

use super::Invocation;
use crate::nn::ElementType::{Bool, Float32, Int32, Int64};
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Value};
use crate::nn::layers::lanes::larger;
use crate::nn::steps::Function;
use crate::nn::{Activation, ElementType, Error};

/// A function that can go to other threads and stay there.
pub(super) trait Shared: Copy + Send + Sync + 'static {}
impl<T: Copy + Send + Sync + 'static> Shared for T {}

pub(super) fn activation(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    activation: Activation,
) -> Result<Value, Error> {
    builder.activate(call.floats(0)?, activation)
}

pub(super) fn gelu(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    match call.node.text("approximate")? {
        None | Some("none") => activation(builder, call, Activation::Gelu),
        Some("tanh") => activation(builder, call, Activation::GeluTanh),
        Some(other) => refuse!("the attribute approximate={other:?} is unsupported"),
    }
}

pub(super) fn float_map(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    name: &'static str,
    function: impl Fn(f32) -> f32 + Shared,
) -> Result<Value, Error> {
    builder.map(name, Function::unary(function), &[call.floats(0)?], Float32)
}

pub(super) fn numeric_map(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    name: &'static str,
    of_float: impl Fn(f32) -> f32 + Shared,
    of_integer: impl Fn(i64) -> i64 + Shared,
) -> Result<Value, Error> {
    match call.input(0)?.element {
        Float32 => float_map(builder, call, name, of_float),
        element => builder.map(name, Function::unary(of_integer), &[call.integers(0)?], element),
    }
}

/// Combines `operands` of one type from the left.
pub(super) fn numeric(
    builder: &mut Builder<'_>,
    operands: &[&Value],
    name: &'static str,
    of_floats: impl Fn(f32, f32) -> f32 + Shared,
    of_integers: impl Fn(i64, i64) -> i64 + Shared,
) -> Result<Value, Error> {
    let mut result = operands[0].clone();
    for operand in &operands[1..] {
        let function = match result.element {
            Float32 => Function::binary(of_floats),
            Bool => refuse!("the type bool is unsupported: expected numbers"),
            _ => Function::binary(of_integers),
        };
        result = builder.map(name, function, &[&result, operand], result.element)?;
    }
    Ok(result)
}

pub(super) fn add(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    sum(builder, &call.alike(0)?)
}

/// A residual connection joins the phase of the product before it.
pub(super) fn sum(builder: &mut Builder<'_>, terms: &[&Value]) -> Result<Value, Error> {
    match *terms {
        [a, b] if builder.absorb_addend(a, b) => Ok(a.clone()),
        [a, b] if builder.absorb_addend(b, a) => Ok(b.clone()),
        _ => numeric(builder, terms, "add", |x, y| x + y, i64::wrapping_add),
    }
}

pub(super) fn product(builder: &mut Builder<'_>, factors: &[&Value]) -> Result<Value, Error> {
    numeric(builder, factors, "multiply", |x, y| x * y, i64::wrapping_mul)
}

/// The smaller of two values, or NaN if either is.
pub(super) fn smaller(a: f32, b: f32) -> f32 {
    -larger(-a, -b)
}

pub(super) fn divide(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    division(builder, call, "divide", |x, y| x / y, i64::wrapping_div)
}

pub(super) fn modulo(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    /// Gives the remainder of a division towards zero the sign of the divisor.
    fn floored<T: Copy + Default + PartialOrd + std::ops::Add<Output = T>>(remainder: T, divisor: T) -> T {
        let zero = T::default();
        if remainder != zero && (remainder < zero) != (divisor < zero) {
            remainder + divisor
        } else {
            remainder
        }
    }
    if call.node.flag("fmod", false)? {
        return division(builder, call, "remainder", libm::fmodf, i64::wrapping_rem);
    }
    let of_floats = |x, y| floored(libm::fmodf(x, y), y).copysign(y);
    division(builder, call, "modulo", of_floats, |x, y| floored(x.wrapping_rem(y), y))
}

/// Refuses a pass in which an integer is divided by zero.
fn division(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    name: &'static str,
    of_floats: impl Fn(f32, f32) -> f32 + Shared,
    of_integers: impl Fn(i64, i64) -> i64 + Shared,
) -> Result<Value, Error> {
    let operands = call.alike(0)?;
    if !operands[0].element.is_integer() {
        return numeric(builder, &operands, name, of_floats, |_, _| 0);
    }
    let function = Function::binary(of_integers).dividing_by_integers();
    builder.map(name, function, &operands, operands[0].element)
}

pub(super) fn power(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (base, exponent) = (call.input(0)?, call.input(1)?);
    let function = match (base.element, exponent.element) {
        (Bool, _) | (_, Bool) => refuse!("the type bool is unsupported: expected numbers"),
        (Float32, Float32) if exponent.scalar() == Some(2.0) => Function::binary(|x: f32, _: f32| x * x),
        (Float32, Float32) => Function::binary(libm::powf),
        (Float32, _) => Function::binary(|x: f32, y: i64| libm::pow(x.into(), y as f64) as f32),
        (_, Float32) => Function::binary(|x: i64, y: f32| libm::pow(x as f64, y.into()) as i64),
        _ => Function::binary(|x: i64, y: i64| match y.try_into() {
            Ok(y) => x.wrapping_pow(y),
            Err(_) => libm::pow(x as f64, y as f64) as i64,
        }),
    };
    builder.map("power", function, &[base, exponent], base.element)
}

pub(super) fn compare(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    name: &'static str,
    of_floats: impl Fn(f32, f32) -> bool + Shared,
    of_integers: impl Fn(i64, i64) -> bool + Shared,
) -> Result<Value, Error> {
    let operands = call.alike(0)?;
    let function = match operands[0].element {
        Float32 => Function::binary(move |x, y| i64::from(of_floats(x, y))),
        _ => Function::binary(move |x, y| i64::from(of_integers(x, y))),
    };
    builder.map(name, function, &operands, Bool)
}

pub(super) fn logic(
    builder: &mut Builder<'_>,
    call: &Invocation<'_>,
    name: &'static str,
    function: impl Fn(i64, i64) -> i64 + Shared,
) -> Result<Value, Error> {
    builder.map(name, Function::binary(function), &[call.booleans(0)?, call.booleans(1)?], Bool)
}

pub(super) fn not(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    builder.map("not", Function::unary(|x: i64| x ^ 1), &[call.booleans(0)?], Bool)
}

pub(super) fn is_nan(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    builder.map("is NaN", Function::unary(|x: f32| i64::from(x.is_nan())), &[call.floats(0)?], Bool)
}

pub(super) fn select(
    builder: &mut Builder<'_>,
    condition: &Value,
    choices: &[&Value],
) -> Result<Value, Error> {
    let element = choices[0].element;
    let function = if element == Float32 { Function::select::<f32>() } else { Function::select::<i64>() };
    builder.map("select", function, &[condition, choices[0], choices[1]], element)
}

pub(super) fn cast(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let Some(number) = call.node.int("to")? else { refuse!("the attribute to is missing") };
    convert(builder, call.input(0)?, ElementType::from_onnx(number)?)
}

pub(super) fn convert(
    builder: &mut Builder<'_>,
    value: &Value,
    element: ElementType,
) -> Result<Value, Error> {
    let function = match (value.element, element) {
        (Float32, Float32) | (Bool, Bool | Int32) | (Int32, Int32) | (Bool | Int32 | Int64, Int64) => {
            return Ok(Value { element, ..value.clone() });
        }
        (Float32, Bool) => Function::unary(|x: f32| i64::from(x != 0.0)),
        (Float32, _) => Function::unary(|x: f32| x as i64),
        (_, Float32) => Function::unary(|x: i64| x as f32),
        (_, Bool) => Function::unary(|x: i64| i64::from(x != 0)),
        (Int64, Int32) => Function::unary(|x: i64| x),
    };
    builder.map("cast", function, &[value], element)
}

pub(super) fn clip(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let mut result = call.input(0)?.clone();
    for (index, name) in [(1, "min"), (2, "max")] {
        let bound = match (call.optional(index), call.node.float(name)?) {
            (Some(bound), _) => bound.clone(),
            (None, Some(bound)) => Value::of_floats(&[], &[bound])?,
            (None, None) => continue,
        };
        if bound.element != result.element {
            refuse!("expected a {name} of type {}, found {}", result.element, bound.element);
        }
        result = match name {
            "min" => numeric(builder, &[&result, &bound], "max", larger, i64::max)?,
            _ => numeric(builder, &[&result, &bound], "min", smaller, i64::min)?,
        };
    }
    Ok(result)
}

pub(super) fn leaky_relu(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let slope = call.node.float("alpha")?.unwrap_or(0.01);
    float_map(builder, call, "leaky relu", move |x| if x < 0.0 { slope * x } else { x })
}

pub(super) fn hard_sigmoid(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (slope, middle) = (call.node.float("alpha")?.unwrap_or(0.2), call.node.float("beta")?.unwrap_or(0.5));
    float_map(builder, call, "hard sigmoid", move |x| (slope * x + middle).clamp(0.0, 1.0))
}

/// Outside training, a batch norm is a factor and a shift for each channel.
pub(super) fn batch_norm(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    call.node.only("training_mode", 0)?;
    call.node.only("spatial", 1)?;
    let (input, epsilon) = (call.floats(0)?, call.node.float("epsilon")?.unwrap_or(1e-5));
    let mut shape = vec![1; input.rank().max(2) - 1];
    shape[0] = input.shape.get(1).copied().unwrap_or(1);
    let mut per_channel = |index| builder.reshape(call.floats(index)?, &shape);
    let [scale, bias, mean, variance] = [per_channel(1)?, per_channel(2)?, per_channel(3)?, per_channel(4)?];
    let divide = Function::binary(move |scale: f32, variance: f32| scale / (variance + epsilon).sqrt());
    let factor = builder.map("divide", divide, &[&scale, &variance], Float32)?;
    let subtract = Function::ternary(|bias, mean, factor| bias - mean * factor);
    let shift = builder.map("subtract", subtract, &[&bias, &mean, &factor], Float32)?;
    let affine = Function::ternary(|x, factor, shift| x * factor + shift);
    builder.map("batch norm", affine, &[input, &factor, &shift], Float32)
}

/// `Trilu` keeps the values on one side of a diagonal.
pub(super) fn triangle(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (input, upper) = (call.input(0)?, call.node.flag("upper", true)?);
    let &[.., rows, columns] = &*input.shape else {
        refuse!("expected matrices, found the shape {:?}", input.shape)
    };
    let diagonal = call.known_ints(builder, 1)?.and_then(|list| list.first().copied()).unwrap_or(0);
    let [row, column] = super::shapes::rows_and_columns(builder, rows, columns)?;
    let is_kept = move |row: i64, column: i64| {
        i64::from(if upper { column - row >= diagonal } else { column - row <= diagonal })
    };
    let kept = builder.map("triangle", Function::binary(is_kept), &[&row, &column], Bool)?;
    select(builder, &kept, &[input, &Value::zero(input.element)?])
}
