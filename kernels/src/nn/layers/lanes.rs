//! Reductions along a row, in a shape that does not depend on the vector width.

use crate::nn::lines::LINE;

/// Combines `term` of each value: value `i` goes to lane `i % 16`, and the lanes are then halved.
#[inline(always)]
pub(in crate::nn) fn reduce<T: Copy>(
    values: &[f32],
    identity: T,
    term: impl Fn(f32) -> T,
    combine: impl Fn(T, T) -> T,
) -> T {
    let (lines, rest) = values.as_chunks::<LINE>();
    let mut total = identity;
    if !lines.is_empty() {
        let mut lanes = [identity; LINE];
        for line in lines {
            for lane in 0..LINE {
                lanes[lane] = combine(lanes[lane], term(line[lane]));
            }
        }
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                lanes[lane] = combine(lanes[lane], lanes[lane + half]);
            }
        }
        total = lanes[0];
    }
    for &value in rest {
        total = combine(total, term(value));
    }
    total
}

/// The sum of `term` of each value, in double precision so that long rows lose nothing.
#[inline(always)]
pub(in crate::nn) fn sum(values: &[f32], term: impl Fn(f64) -> f64) -> f64 {
    reduce(values, 0.0, |value| term(value.into()), |a, b| a + b)
}

/// The larger of two values, or NaN if either is.
#[inline(always)]
pub(in crate::nn) fn larger(a: f32, b: f32) -> f32 {
    if (b > a) | b.is_nan() { b } else { a }
}
