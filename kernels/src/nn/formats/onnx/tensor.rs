//! Tensors as constants.

use std::sync::Arc;

use super::external::{Files, Span};
use super::proto;
use crate::nn::error::refuse;
use crate::nn::formats::floats::Float;
use crate::nn::graph::{Constant, Value};
use crate::nn::{ElementType, Error};

/// Fewer bytes than this are read at once.
pub(super) const LARGE: u64 = 4096;

/// `span` is where the values are, if they were left in the model's own file.
pub(super) fn decode(
    tensor: &proto::TensorProto,
    element: ElementType,
    span: Option<Span>,
    files: &mut Files,
) -> Result<Constant, Error> {
    let (width, listed) = match element {
        ElementType::Float32 => (4, tensor.floats.len()),
        ElementType::Int32 => (4, tensor.short_ints.len()),
        ElementType::Int64 => (8, tensor.ints.len()),
        ElementType::Bool => (1, tensor.short_ints.len()),
    };
    let shape: Option<Vec<usize>> = tensor.shape.iter().map(|&length| length.try_into().ok()).collect();
    let claimed = shape.as_deref().and_then(|shape| Value::check_shape(shape).ok()?.checked_mul(width));
    let (Some(shape), Some(claimed)) = (shape, claimed) else {
        refuse!("the shape {:?} is impossible", &tensor.shape[..tensor.shape.len().min(64)]);
    };
    let span = if tensor.location == 1 { Some(files.locate(tensor, claimed)?) } else { span };
    let raw_len = span.as_ref().map_or(tensor.raw.len() as u64, Span::len);
    let found = raw_len + (listed * width) as u64;
    if found != claimed as u64 || (listed > 0 && raw_len > 0) {
        refuse!("the shape {shape:?} needs {claimed} bytes, found {found}");
    }

    let mut read = Vec::new();
    let raw = match span {
        Some(span) if element == ElementType::Float32 && raw_len >= LARGE => return Ok(stored(shape, span)),
        Some(span) => {
            read.resize(raw_len as usize, 0);
            span.read(&mut read)?;
            &read
        }
        None => &tensor.raw[..],
    };
    let integers: Vec<i64> = match (element, listed) {
        (ElementType::Float32, 0) => {
            return Value::of_floats(&shape, &Float::F32.little_endian(raw)).map(Constant::MaybeShared);
        }
        (ElementType::Float32, _) => {
            return Value::of_floats(&shape, &tensor.floats).map(Constant::MaybeShared);
        }
        (ElementType::Int32, 0) => {
            raw.as_chunks().0.iter().map(|&word| i32::from_le_bytes(word).into()).collect()
        }
        (ElementType::Int32, _) => tensor.short_ints.iter().map(|&int| int.into()).collect(),
        (ElementType::Int64, 0) => raw.as_chunks().0.iter().map(|&word| i64::from_le_bytes(word)).collect(),
        (ElementType::Int64, _) => tensor.ints.clone(),
        (ElementType::Bool, 0) => raw.iter().map(|&byte| (byte != 0).into()).collect(),
        (ElementType::Bool, _) => tensor.short_ints.iter().map(|&int| (int != 0).into()).collect(),
    };
    Value::of_integers(element, &shape, &integers).map(Constant::MaybeShared)
}

fn stored(shape: Vec<usize>, span: Span) -> Constant {
    let read = move |values: &mut [f32]| {
        span.read(bytemuck::cast_slice_mut(values))?;
        values.iter_mut().for_each(|value| *value = f32::from_bits(u32::from_le(value.to_bits())));
        Ok(())
    };
    Constant::Stored { shape, read: Arc::new(read) }
}
