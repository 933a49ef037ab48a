//! Activation functions, as branch-free arithmetic that the compiler turns into vector instructions.
//!
//! They call no maths library and fuse no multiply-add, so they give the same bits on every machine.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LOG2_E};

use super::vectorise::vectorise;
use crate::VectorPath;

/// A function applied to each value. All of them keep NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Activation {
    /// `max(x, 0)`.
    Relu,
    /// `x` times the standard normal distribution function of `x`.
    Gelu,
    /// GELU's approximation through tanh: PyTorch's `GELU(approximate="tanh")`.
    GeluTanh,
    /// `1 / (1 + exp(-x))`.
    Sigmoid,
    /// The hyperbolic tangent.
    Tanh,
}

impl Activation {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Relu => "relu",
            Self::Gelu | Self::GeluTanh => "gelu",
            Self::Sigmoid => "sigmoid",
            Self::Tanh => "tanh",
        }
    }

    pub(super) fn apply(self, path: VectorPath, values: &mut [f32]) {
        macro_rules! each {
            ($function:ident) => {
                for value in values {
                    *value = $function(*value);
                }
            };
        }
        vectorise(
            path,
            #[inline(always)]
            || match self {
                Self::Relu => each!(relu),
                Self::Gelu => each!(gelu),
                Self::GeluTanh => each!(gelu_tanh),
                Self::Sigmoid => each!(sigmoid),
                Self::Tanh => each!(tanh),
            },
        );
    }
}

#[inline(always)]
fn relu(x: f32) -> f32 {
    if x < 0.0 { 0.0 } else { x }
}

/// Below this, `exp` is no longer a normal number.
const UNDERFLOW: f32 = -87.0;

/// Splits `exp(x)` into `scale * (1 + fraction)`, for `x` from [`UNDERFLOW`] to 0.
#[inline(always)]
fn exp_parts(x: f32) -> (f32, f32) {
    // Adding 1.5 * 2^23 rounds to an integer, and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    // ln 2 in two parts, of which the first has so few bits that its multiples are exact.
    const LN_2_HIGH: f32 = 355.0 / 512.0;
    const LN_2_LOW: f32 = (std::f64::consts::LN_2 - LN_2_HIGH as f64) as f32;

    let shifted = x * LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let r = x - power * LN_2_HIGH - power * LN_2_LOW;
    // Taylor's series: with |r| at most ln 2 / 2, the next term is under 6e-9.
    let tail = 1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0 + r * (1.0 / 5040.0)));
    let fraction = r + r * r * (0.5 + r * (1.0 / 6.0 + r * tail));
    (f32::from_bits(shifted.to_bits().wrapping_add(127) << 23), fraction)
}

/// `exp(x)` for `x` up to 0.
#[inline(always)]
pub(super) fn decay(x: f32) -> f32 {
    let (scale, fraction) = exp_parts(x);
    if x < UNDERFLOW { 0.0 } else { scale * (1.0 + fraction) }
}

#[inline(always)]
fn sigmoid(x: f32) -> f32 {
    let small = decay(-x.abs());
    (if x < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

#[inline(always)]
fn tanh(x: f32) -> f32 {
    let exponent = -2.0 * x.abs();
    let (scale, fraction) = exp_parts(if exponent < UNDERFLOW { UNDERFLOW } else { exponent });
    // exp(exponent) - 1, without the cancellation near zero.
    let less_one = scale * fraction + (scale - 1.0);
    (less_one / (less_one + 2.0)).copysign(x)
}

#[inline(always)]
fn gelu(x: f32) -> f32 {
    // erfc by Abramowitz and Stegun's formula 7.1.26, good to 1.5e-7.
    let z = x.abs() * FRAC_1_SQRT_2;
    let t = 1.0 / (1.0 + 0.327_591_1 * z);
    let series = 0.254_829_6 + t * (-0.284_496_72 + t * (1.421_413_8 + t * (-1.453_152_1 + t * 1.061_405_4)));
    let tail = 0.5 * t * series * decay(-z * z);
    x * if x < 0.0 { tail } else { 1.0 - tail }
}

#[inline(always)]
fn gelu_tanh(x: f32) -> f32 {
    // (1 + tanh(u)) / 2 is sigmoid(2u).
    x * sigmoid(2.0 * FRAC_2_SQRT_PI * FRAC_1_SQRT_2 * (x + 0.044_715 * x * x * x))
}
