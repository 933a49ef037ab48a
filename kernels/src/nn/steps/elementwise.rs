//! Copies and functions of strided operands, value by value.

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::{RowWise, Walk};
use crate::nn::ElementType;
use crate::nn::error::refuse;

/// The values that are gathered from each operand at a time. Three such pieces stay in L1.
const PIECE: usize = 1024;
/// A value that is read and written costs about as much as this many multiply-adds of a product.
const VALUE_WORK: usize = 12;

type Loop = dyn Fn([&[f32]; 3], &mut [f32]) + Send + Sync;

/// A function of one to three values, each `f32` or `i64`, as a loop over slices.
pub(in crate::nn) struct Function {
    apply: Box<Loop>,
    divides_by_integers: bool,
}

impl Function {
    fn of(apply: impl Fn([&[f32]; 3], &mut [f32]) + Send + Sync + 'static) -> Self {
        Self { apply: Box::new(apply), divides_by_integers: false }
    }

    /// Refuses a pass in which the second operand holds a zero.
    pub(in crate::nn) fn dividing_by_integers(self) -> Self {
        Self { divides_by_integers: true, ..self }
    }

    pub(in crate::nn) fn unary<A: Pod, R: Pod>(function: impl Fn(A) -> R + Send + Sync + 'static) -> Self {
        Self::of(move |[a, ..], results| {
            for (result, &a) in cast_slice_mut(results).iter_mut().zip(cast_slice(a)) {
                *result = function(a);
            }
        })
    }

    pub(in crate::nn) fn binary<A: Pod, B: Pod, R: Pod>(
        function: impl Fn(A, B) -> R + Send + Sync + 'static,
    ) -> Self {
        Self::of(move |[a, b, _], results| {
            for ((result, &a), &b) in cast_slice_mut(results).iter_mut().zip(cast_slice(a)).zip(cast_slice(b))
            {
                *result = function(a, b);
            }
        })
    }

    pub(in crate::nn) fn ternary(function: impl Fn(f32, f32, f32) -> f32 + Send + Sync + 'static) -> Self {
        Self::of(move |[a, b, c], results| {
            for (result, ((&a, &b), &c)) in results.iter_mut().zip(a.iter().zip(b).zip(c)) {
                *result = function(a, b, c);
            }
        })
    }

    /// The second operand where the first is true, and otherwise the third.
    pub(in crate::nn) fn select<T: Pod>() -> Self {
        Self::of(|[conditions, a, b], results| {
            let choices =
                cast_slice::<_, T>(a).iter().zip(cast_slice(b)).zip(cast_slice::<_, i64>(conditions));
            for (result, ((&a, &b), &condition)) in cast_slice_mut(results).iter_mut().zip(choices) {
                *result = if condition != 0 { a } else { b };
            }
        })
    }
}

/// Writes what `walk` reads.
pub(in crate::nn) fn copy(element: ElementType, walk: Walk) -> RowWise {
    let words = element.words();
    let item_len = walk.reordered_len().map(|len| len * words);
    RowWise::new("copy", words, VALUE_WORK, move |operands, values, output, _| {
        walk.read_words(words, operands.floats(0), values.start, output);
    })
    .with_item_len(item_len)
}

/// Writes `function` of the `len` values that the walks of its `operands` read.
pub(in crate::nn) fn map(
    name: &'static str,
    function: Function,
    operands: Vec<(ElementType, Walk)>,
    (result, len): (ElementType, usize),
) -> RowWise {
    let divisors = function.divides_by_integers.then(|| operands[1].1.clone());
    let kernel = RowWise::new(name, result.words(), VALUE_WORK, move |sources, values, output, context| {
        for (first, output) in values.step_by(PIECE).zip(output.chunks_mut(PIECE * result.words())) {
            let count = output.len() / result.words();
            let mut pieces: [&[f32]; 3] = Default::default();
            let rooms = context.scratch.chunks_mut(2 * PIECE.min(len));
            for (index, ((element, walk), room)) in operands.iter().zip(rooms).enumerate() {
                let (source, words) = (sources.floats(index), element.words());
                pieces[index] = match walk.run(first, count) {
                    Some(start) => &source[start * words..][..count * words],
                    None => {
                        walk.read_words(words, source, first, &mut room[..count * words]);
                        &room[..count * words]
                    }
                };
            }
            (function.apply)(pieces, output);
            if result == ElementType::Int32 {
                cast_slice_mut::<_, i64>(output).iter_mut().for_each(|value| *value = result.wrap(*value));
            }
        }
    })
    .with_scratch(3 * 2 * PIECE.min(len));
    let Some(divisors) = divisors else { return kernel };
    kernel.with_check(move |operands| {
        if (0..len).any(|number| operands.integers(1)[divisors.offset(number)] == 0) {
            refuse!("an integer is divided by zero");
        }
        Ok(())
    })
}
