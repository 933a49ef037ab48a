//! The operators that slide a window over images. Where it pays, they leave the channels last in memory.

use std::sync::Arc;

use super::Invocation;
use crate::nn::ElementType::Float32;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Filters, Node, Prepared, Value};
use crate::nn::steps::{self, DenseStep, Direct, Transformed, Winograd};
use crate::nn::{Convolution, Error, Layer, Pool, Tensor, Window};

/// From ONNX's axes to `[image, row, column, channel]`.
const CHANNELS_LAST: [usize; 4] = [0, 2, 3, 1];

/// Fewer filters would leave over a quarter of a vector unused.
const FEWEST_PACKED: usize = 12;

/// Whether a convolution with weights of this shape has enough filters to fill vectors with. If not, vectors are
/// filled with pixels.
pub(in crate::nn) fn packs_filters(node: &Node, shape: &[usize]) -> bool {
    shape[0] >= FEWEST_PACKED && !shape.contains(&0) && matches!(node.int("group"), Ok(None | Some(1)))
}

/// Contiguous constants as the filters of [`Convolution`].
pub(in crate::nn) fn planar_filters(weights: &Value, bias: Option<&Value>) -> Result<Filters, Error> {
    let floats = |value: &Value| value.words().unwrap_or_default()[..value.len()].to_vec();
    Ok(Filters::Planar(
        Tensor::new(&*weights.shape, floats(weights))?.into(),
        bias.map(floats).unwrap_or_default(),
    ))
}

/// The first input and its shape.
fn images<'a>(call: &'a Invocation<'_>) -> Result<(&'a Value, [usize; 4]), Error> {
    let input = call.floats(0)?;
    match *input.shape {
        [_, _, _, _] if input.shape[1..].contains(&0) => {
            refuse!("the images of shape {:?} are empty", input.shape)
        }
        [count, channels, height, width] => Ok((input, [count, channels, height, width])),
        _ => refuse!(
            "an input of {} axes is unsupported: expected 2D images of shape [batch, channels, height, width]",
            input.rank()
        ),
    }
}

pub(super) fn convolution(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (input, [count, channels, height, width]) = images(call)?;
    let given;
    let filters = match &call.node.prepared {
        Some(Prepared::Convolution(filters)) => filters,
        _ => {
            let mut known = |index| call.floats(index).and_then(|_| call.known(builder, index));
            given = planar_filters(&known(1)?, call.optional(2).map(|_| known(2)).transpose()?.as_ref())?;
            &given
        }
    };
    let shape = match filters {
        Filters::Planar(weights, _) => weights.shape(),
        Filters::Packed { shape, .. } => shape,
    };
    let own_size = shape.last_chunk().copied().unwrap_or_default();
    let size = call.node.lengths("kernel_shape")?.unwrap_or(own_size);
    let window = window(call.node, size, [height, width])?;
    let (weights, transformed) = match filters {
        Filters::Packed { weights, transformed, .. } => (weights, transformed),
        Filters::Planar(weights, bias) => {
            let groups = call.node.int("group")?.unwrap_or(1);
            let Ok(groups) = groups.try_into() else { refuse!("the attribute group={groups} is negative") };
            return builder.layer(Convolution::sharing(weights.clone(), bias, window, groups)?, input, 1);
        }
    };
    if size != own_size {
        refuse!("weights {shape:?} need a window of {own_size:?}, found {size:?}");
    }
    if channels != shape[1] {
        refuse!("weights {shape:?} need images of {} channels, found the shape {:?}", shape[1], input.shape);
    }
    let axes = window
        .over([height, width])
        .map_err(|error| Error::new(format!("{error}, found {:?}", input.shape)))?;
    let (pixels, output) =
        (input.permuted(&CHANNELS_LAST), [count, axes[0].positions, axes[1].positions, shape[0]]);
    Value::check_shape(&output)?;

    let result = if window == Window::new([1, 1]) && pixels.is_contiguous() {
        builder.emit(DenseStep::new("convolution", weights.clone()), &[&pixels], Float32, &output)?
    } else if call.may_reorder_sums && Winograd::suits(axes, channels, shape[0]) {
        let transformed = match transformed.get() {
            Some(known) => known.clone(),
            None => {
                let made = Arc::new(Transformed::new(weights)?);
                transformed.get_or_init(|| made).clone()
            }
        };
        let pixels = builder.contiguous(&pixels)?;
        builder.emit(Winograd::new(weights.clone(), transformed, axes), &[&pixels], Float32, &output)?
    } else {
        let interleaved = !input.is_contiguous();
        let source = if interleaved { builder.contiguous(&pixels)? } else { input.clone() };
        builder.emit(
            Direct::new(weights.clone(), axes, channels, interleaved)?,
            &[&source],
            Float32,
            &output,
        )?
    };
    Ok(result.unpermuted(&CHANNELS_LAST))
}

fn pool_window(call: &Invocation<'_>) -> Result<Window, Error> {
    let (_, [.., height, width]) = images(call)?;
    let Some(size) = call.node.lengths("kernel_shape")? else {
        refuse!("the attribute kernel_shape is missing")
    };
    Ok(window(call.node, size, [height, width])?.with_round_up(call.node.flag("ceil_mode", false)?))
}

pub(super) fn average_pool(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (window, counts_padding) = (pool_window(call)?, call.node.flag("count_include_pad", false)?);
    let pool = if counts_padding { Pool::average_with_padding(window) } else { Pool::average(window) };
    builder.layer(pool, call.floats(0)?, 1)
}

/// `storage_order` concerns only the indices, which are unsupported.
pub(super) fn max_pool(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    let (window, (input, [count, channels, height, width])) = (pool_window(call)?, images(call)?);
    let pixels = input.permuted(&CHANNELS_LAST);
    if input.is_contiguous()
        || !pixels.is_contiguous()
        || Pool::max(window).connect(&input.shape[1..]).is_err()
    {
        return builder.layer(Pool::max(window), input, 1);
    }
    let halves = window == Window::new([2, 2]).with_stride([2, 2]);
    let result = match halves.then(|| builder.absorb_halving(&pixels)).flatten() {
        Some(halved) => halved,
        None => {
            let axes = window.over([height, width])?;
            let output = [count, axes[0].positions, axes[1].positions, channels];
            builder.emit(steps::max_pool(axes, channels), &[&pixels], Float32, &output)?
        }
    };
    Ok(result.unpermuted(&CHANNELS_LAST))
}

fn window(node: &Node, size: [usize; 2], image: [usize; 2]) -> Result<Window, Error> {
    let stride = node.lengths("strides")?.unwrap_or([1, 1]);
    let dilation = node.lengths("dilations")?.unwrap_or([1, 1]);
    let [top, left, bottom, right] = node.lengths("pads")?.unwrap_or([0; 4]);
    // The padding that gives one position for each stride of the image. The window refuses absurd lengths.
    let same = [0, 1].map(|i| {
        let reach = size[i].saturating_sub(1).saturating_mul(dilation[i]).saturating_add(1);
        reach.saturating_sub((image[i] - 1) % stride[i].max(1) + 1)
    });
    let (less, more) = (same.map(|both| both / 2), same.map(|both| both.div_ceil(2)));
    let (before, after) = match node.text("auto_pad")? {
        None | Some("NOTSET") => ([top, left], [bottom, right]),
        Some(_) if [top, left, bottom, right] != [0; 4] => {
            refuse!("the attributes auto_pad and pads conflict")
        }
        Some("VALID") => ([0, 0], [0, 0]),
        Some("SAME_UPPER") => (less, more),
        Some("SAME_LOWER") => (more, less),
        Some(other) => refuse!("the attribute auto_pad={other:?} is unsupported"),
    };
    Ok(Window::new(size).with_stride(stride).with_dilation(dilation).with_padding(before, after))
}
