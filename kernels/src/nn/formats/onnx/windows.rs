//! The operators that slide a window over images.

use super::node::Node;
use crate::nn::error::refuse;
use crate::nn::{Convolution, Error, Pool, Tensor, Window};

/// The height and width of samples of this shape.
pub(super) fn image(sample: &[usize]) -> Result<[usize; 2], Error> {
    match *sample {
        [_, height, width] => Ok([height, width]),
        _ => refuse!(
            "only 2D is supported: expected samples of shape [channels, height, width], found {sample:?}"
        ),
    }
}

pub(super) fn convolution(
    node: &mut Node,
    sample: &[usize],
    weights: &Tensor,
    bias: Option<&Tensor>,
) -> Result<Convolution, Error> {
    let image = image(sample)?;
    let own_size = weights.shape().last_chunk().copied().unwrap_or_default();
    let size = node.lengths("kernel_shape")?.unwrap_or(own_size);
    let groups = node.int("group")?.unwrap_or(1);
    let Ok(groups) = groups.try_into() else { refuse!("the attribute group={groups} is negative") };
    Convolution::new(weights.clone(), bias.map_or(&[], Tensor::values), window(node, size, image)?, groups)
}

pub(super) fn pool(node: &mut Node, sample: &[usize]) -> Result<Pool, Error> {
    let image = image(sample)?;
    let Some(size) = node.lengths("kernel_shape")? else { refuse!("the attribute kernel_shape is missing") };
    let window = window(node, size, image)?.with_round_up(node.flag("ceil_mode", false)?);
    Ok(if node.operator == "MaxPool" {
        node.only("storage_order", 0)?;
        Pool::max(window)
    } else if node.flag("count_include_pad", false)? {
        Pool::average_with_padding(window)
    } else {
        Pool::average(window)
    })
}

fn window(node: &mut Node, size: [usize; 2], image: [usize; 2]) -> Result<Window, Error> {
    let stride = node.lengths("strides")?.unwrap_or([1, 1]);
    let dilation = node.lengths("dilations")?.unwrap_or([1, 1]);
    let [top, left, bottom, right] = node.lengths("pads")?.unwrap_or([0; 4]);
    // The padding that gives one position for each stride of the image. The window refuses absurd lengths.
    let same = [0, 1].map(|i| {
        let reach = size[i].saturating_sub(1).saturating_mul(dilation[i]).saturating_add(1);
        reach.saturating_sub((image[i] - 1) % stride[i].max(1) + 1)
    });
    let (less, more) = (same.map(|both| both / 2), same.map(|both| both.div_ceil(2)));
    let (before, after) = match node.text("auto_pad")?.as_deref() {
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
