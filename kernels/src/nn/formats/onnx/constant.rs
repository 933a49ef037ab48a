//! Values that are known when the model is loaded: weights, and the integers that describe shapes.

use std::rc::Rc;

use super::external::{self, Folder};
use super::proto;
use crate::nn::error::refuse;
use crate::nn::formats::floats::Float;
use crate::nn::tensor::volume;
use crate::nn::{Error, Tensor};

/// ONNX's number for float32.
pub(super) const FLOAT: i32 = 1;
/// The longest list of integers. They only ever describe axes.
pub(super) const MOST_INTS: usize = 64;

#[derive(Clone, Debug)]
pub(super) enum Constant {
    Floats(Rc<Tensor>),
    /// A list, or one number as a list of one.
    Ints(Vec<Int>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Int {
    Known(i64),
    /// The length of the batch axis.
    Batch,
}

pub(super) fn type_name(kind: i32) -> String {
    let names = "undefined float32 uint8 int8 uint16 int16 int32 int64 string bool float16 float64 uint32 \
                 uint64 complex64 complex128 bfloat16";
    let name = usize::try_from(kind).ok().and_then(|kind| names.split(' ').nth(kind));
    name.map_or(format!("number {kind}"), str::to_owned)
}

impl Constant {
    pub(super) fn ints(values: impl ExactSizeIterator<Item = i64>) -> Result<Self, Error> {
        if values.len() > MOST_INTS {
            refuse!("{} integers are unsupported: integers may only describe shapes", values.len());
        }
        Ok(Self::Ints(values.map(Int::Known).collect()))
    }

    /// `folder` is where the model's other files are, if it came from a file.
    pub(super) fn decode(tensor: &proto::Tensor, folder: Option<&Folder>) -> Result<Self, Error> {
        let (width, listed) = match tensor.kind {
            FLOAT => (4, tensor.floats.len()),
            6 => (4, tensor.short_ints.len()),
            7 => (8, tensor.ints.len()),
            9 => (1, tensor.short_ints.len()),
            other => refuse!("the type {} is unsupported; export the model in float32", type_name(other)),
        };
        let shape: Option<Vec<usize>> = tensor.shape.iter().map(|&length| length.try_into().ok()).collect();
        let claimed = shape.as_deref().and_then(volume).and_then(|count| count.checked_mul(width));
        let (Some(shape), Some(claimed), ..=MOST_INTS) = (shape, claimed, tensor.shape.len()) else {
            refuse!("the shape {:?} is impossible", &tensor.shape[..tensor.shape.len().min(MOST_INTS)]);
        };
        let external = (tensor.location == 1).then(|| external::read(tensor, claimed, folder)).transpose()?;
        let raw = external.as_deref().unwrap_or(&tensor.raw);
        let found = raw.len() + listed * width;
        if found != claimed || (listed > 0 && !raw.is_empty()) {
            refuse!("the shape {shape:?} needs {claimed} bytes, found {found}");
        }
        match (tensor.kind, listed) {
            (FLOAT, 0) => Ok(Self::Floats(Tensor::new(shape, Float::F32.little_endian(raw))?.into())),
            (FLOAT, _) => Ok(Self::Floats(Tensor::new(shape, tensor.floats.clone())?.into())),
            _ if shape.len() > 1 => refuse!("integers of shape {shape:?} are unsupported: expected a list"),
            (6, 0) => Self::ints(raw.as_chunks().0.iter().map(|&word| i32::from_le_bytes(word).into())),
            (7, 0) => Self::ints(raw.as_chunks().0.iter().map(|&word| i64::from_le_bytes(word))),
            (_, 0) => Self::ints(raw.iter().map(|&byte| byte.into())),
            (7, _) => Self::ints(tensor.ints.iter().copied()),
            _ => Self::ints(tensor.short_ints.iter().map(|&int| int.into())),
        }
    }
}

/// Repeats `tensor` to fill `shape`, by NumPy's rule. Axes of length 1 may come before those of `shape`.
pub(super) fn broadcast(tensor: &Tensor, shape: &[usize]) -> Result<Tensor, Error> {
    let lengths = || tensor.shape().iter().rev().zip(shape.iter().rev().chain(std::iter::repeat(&1)));
    if lengths().any(|(&own, &wanted)| own != wanted && own != 1) {
        refuse!("expected a constant that broadcasts to {shape:?}, found {:?}", tensor.shape());
    }
    let value = |mut index: usize| {
        let (mut source, mut step) = (0, 1);
        for (&own, &wanted) in lengths() {
            source += index % wanted % own * step;
            (index, step) = (index / wanted, step * own);
        }
        tensor.values()[source]
    };
    Tensor::new(shape, (0..shape.iter().product()).map(value).collect())
}
