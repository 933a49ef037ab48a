//! Every operator: its name, how many inputs it takes, its attributes and its function.

use super::Outputs::{Fused, One, Several};
use super::arithmetic::{self, activation, compare, float_map, logic, numeric, numeric_map};
use super::reductions::{self, Reduction, reduce};
use super::{Operator, attention, indexing, joining, products, resize, shapes, windows};
use crate::nn::Activation;
use crate::nn::layers::lanes::larger;

/// The operators that loading puts in place of several nodes.
pub(in crate::nn) const ATTENTION: &str = "fused attention";
pub(in crate::nn) const DENSE: &str = "dense layer";
pub(in crate::nn) const LAYER_NORM: &str = "layer norm";

const MANY: usize = usize::MAX;
const REDUCE: &str = "axes keepdims noop_with_empty_axes";

macro_rules! operators {
    ($($name:expr, $inputs:expr, $attributes:expr => $outputs:expr;)*) => {
        &[$(Operator { name: $name, inputs: $inputs, attributes: $attributes, outputs: $outputs }),*]
    };
}

// In the closures, `b` is the builder and `c` the call.
pub(super) static OPERATORS: &[Operator] = operators! {
    "Abs", 1..=1, "" => One(|b, c| numeric_map(b, c, "abs", f32::abs, i64::wrapping_abs));
    "Add", 2..=2, "" => One(arithmetic::add);
    "And", 2..=2, "" => One(|b, c| logic(b, c, "and", |x, y| x & y));
    "ArgMax", 1..=1, "axis keepdims select_last_index" => One(|b, c| reductions::place_of(b, c, "arg max", 1.0));
    "ArgMin", 1..=1, "axis keepdims select_last_index" => One(|b, c| reductions::place_of(b, c, "arg min", -1.0));
    "Attention", 3..=4, "is_causal kv_num_heads q_num_heads qk_matmul_output_mode scale softcap softmax_precision"
        => One(attention::operator);
    "AveragePool", 1..=1, "auto_pad ceil_mode count_include_pad dilations kernel_shape pads strides"
        => One(windows::average_pool);
    "BatchNormalization", 5..=5, "epsilon momentum spatial training_mode" => One(arithmetic::batch_norm);
    "Cast", 1..=1, "round_mode saturate to" => One(arithmetic::cast);
    "CastLike", 2..=2, "round_mode saturate" => One(|b, c| arithmetic::convert(b, c.input(0)?, c.input(1)?.element));
    "Ceil", 1..=1, "" => One(|b, c| float_map(b, c, "ceil", f32::ceil));
    "Clip", 1..=3, "max min" => One(arithmetic::clip);
    "Concat", 1..=MANY, "axis" => One(joining::concat);
    "Constant", 0..=0, "value value_float value_floats value_int value_ints" => One(shapes::constant);
    "ConstantOfShape", 1..=1, "value" => One(shapes::constant_of_shape);
    "Conv", 2..=3, "auto_pad dilations group kernel_shape pads strides" => One(windows::convolution);
    "Cos", 1..=1, "" => One(|b, c| float_map(b, c, "cos", libm::cosf));
    "CumSum", 2..=2, "exclusive reverse" => One(reductions::cumulative_sum);
    "Div", 2..=2, "" => One(arithmetic::divide);
    "Dropout", 1..=3, "ratio seed" => One(shapes::dropout);
    "Equal", 2..=2, "" => One(|b, c| compare(b, c, "equal", |x, y| x == y, |x, y| x == y));
    "Erf", 1..=1, "" => One(|b, c| float_map(b, c, "erf", libm::erff));
    "Exp", 1..=1, "" => One(|b, c| float_map(b, c, "exp", libm::expf));
    "Expand", 2..=2, "" => One(shapes::expand);
    "Flatten", 1..=1, "axis" => One(shapes::flatten);
    "Floor", 1..=1, "" => One(|b, c| float_map(b, c, "floor", f32::floor));
    "Gather", 2..=2, "axis" => One(indexing::gather);
    "GatherElements", 2..=2, "axis" => One(indexing::gather_elements);
    "GatherND", 2..=2, "batch_dims" => One(indexing::gather_tuples);
    "Gelu", 1..=1, "approximate" => One(arithmetic::gelu);
    "Gemm", 2..=3, "alpha beta transA transB" => One(products::gemm);
    "GlobalAveragePool", 1..=1, "" => One(|b, c| reductions::global_pool(b, c, Reduction::Mean));
    "GlobalMaxPool", 1..=1, "" => One(|b, c| reductions::global_pool(b, c, Reduction::Max));
    "Greater", 2..=2, "" => One(|b, c| compare(b, c, "greater", |x, y| x > y, |x, y| x > y));
    "GreaterOrEqual", 2..=2, "" => One(|b, c| compare(b, c, "greater or equal", |x, y| x >= y, |x, y| x >= y));
    "HardSigmoid", 1..=1, "alpha beta" => One(arithmetic::hard_sigmoid);
    "HardSwish", 1..=1, "" => One(|b, c| float_map(b, c, "hard swish", |x| x * (x / 6.0 + 0.5).clamp(0.0, 1.0)));
    "Identity", 1..=1, "" => One(|_, c| c.input(0).cloned());
    "IsNaN", 1..=1, "" => One(arithmetic::is_nan);
    "LayerNormalization", 2..=3, "axis epsilon stash_type" => Several(reductions::layer_norm);
    "LeakyRelu", 1..=1, "alpha" => One(arithmetic::leaky_relu);
    "Less", 2..=2, "" => One(|b, c| compare(b, c, "less", |x, y| x < y, |x, y| x < y));
    "LessOrEqual", 2..=2, "" => One(|b, c| compare(b, c, "less or equal", |x, y| x <= y, |x, y| x <= y));
    "Log", 1..=1, "" => One(|b, c| float_map(b, c, "log", libm::logf));
    "LogSoftmax", 1..=1, "axis" => One(reductions::log_softmax);
    "MatMul", 2..=2, "" => One(|b, c| products::matmul(b, c.floats(0)?, c.floats(1)?));
    "Max", 1..=MANY, "" => One(|b, c| numeric(b, &c.alike(0)?, "max", larger, i64::max));
    "MaxPool", 1..=1, "auto_pad ceil_mode dilations kernel_shape pads storage_order strides" => One(windows::max_pool);
    "Min", 1..=MANY, "" => One(|b, c| numeric(b, &c.alike(0)?, "min", arithmetic::smaller, i64::min));
    "Mod", 2..=2, "fmod" => One(arithmetic::modulo);
    "Mul", 2..=2, "" => One(|b, c| arithmetic::product(b, &c.alike(0)?));
    "Neg", 1..=1, "" => One(|b, c| numeric_map(b, c, "negate", |x| -x, i64::wrapping_neg));
    "Not", 1..=1, "" => One(arithmetic::not);
    "Or", 2..=2, "" => One(|b, c| logic(b, c, "or", |x, y| x | y));
    "Pad", 1..=4, "mode pads value" => One(joining::pad);
    "Pow", 2..=2, "" => One(arithmetic::power);
    "Range", 3..=3, "stash_type" => One(shapes::range);
    "Reciprocal", 1..=1, "" => One(|b, c| float_map(b, c, "reciprocal", f32::recip));
    "ReduceL2", 1..=2, REDUCE => One(|b, c| reduce(b, c, Reduction::L2));
    "ReduceMax", 1..=2, REDUCE => One(|b, c| reduce(b, c, Reduction::Max));
    "ReduceMean", 1..=2, REDUCE => One(|b, c| reduce(b, c, Reduction::Mean));
    "ReduceMin", 1..=2, REDUCE => One(|b, c| reduce(b, c, Reduction::Min));
    "ReduceProd", 1..=2, REDUCE => One(|b, c| reduce(b, c, Reduction::Product));
    "ReduceSum", 1..=2, REDUCE => One(|b, c| reduce(b, c, Reduction::Sum));
    "Relu", 1..=1, "" => One(|b, c| activation(b, c, Activation::Relu));
    "Reshape", 2..=2, "allowzero" => One(shapes::reshape);
    "Resize", 1..=4, "antialias axes coordinate_transformation_mode cubic_coeff_a exclude_outside extrapolation_value \
        keep_aspect_ratio_policy mode nearest_mode" => One(resize::resize);
    "Shape", 1..=1, "end start" => One(shapes::shape);
    "Sigmoid", 1..=1, "" => One(|b, c| activation(b, c, Activation::Sigmoid));
    "Sin", 1..=1, "" => One(|b, c| float_map(b, c, "sin", libm::sinf));
    "Size", 1..=1, "" => One(shapes::size);
    "Slice", 1..=5, "axes ends starts" => One(indexing::slice);
    "Softmax", 1..=1, "axis" => One(reductions::softmax);
    "Split", 1..=2, "axis num_outputs split" => Several(indexing::split);
    "Sqrt", 1..=1, "" => One(|b, c| float_map(b, c, "square root", f32::sqrt));
    "Squeeze", 1..=2, "axes" => One(shapes::squeeze);
    "Sub", 2..=2, "" => One(|b, c| numeric(b, &c.alike(0)?, "subtract", |x, y| x - y, i64::wrapping_sub));
    "Sum", 1..=MANY, "" => One(arithmetic::add);
    "Tanh", 1..=1, "" => One(|b, c| activation(b, c, Activation::Tanh));
    "Tile", 2..=2, "" => One(shapes::tile);
    "Transpose", 1..=1, "perm" => One(shapes::transpose);
    "Trilu", 1..=2, "upper" => One(arithmetic::triangle);
    "Unsqueeze", 1..=2, "axes" => One(shapes::unsqueeze);
    "Where", 3..=3, "" => One(|b, c| arithmetic::select(b, c.booleans(0)?, &c.alike(1)?));
    "Xor", 2..=2, "" => One(|b, c| logic(b, c, "xor", |x, y| x ^ y));

    ATTENTION, 9..=9, "" => Fused(attention::fused);
    DENSE, 1..=1, "" => Several(products::dense);
    LAYER_NORM, 3..=5, "" => Fused(reductions::layer_norm_in_pieces);
};
