//! `Resize`, one axis at a time. Vision transformers use it to fit their position embeddings to an image.

use super::Invocation;
use super::call::{axes, lengths};
use crate::nn::ElementType::Float32;
use crate::nn::Error;
use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Node, Value};
use crate::nn::steps::RowWise;

/// One axis before and after.
#[derive(Clone, Copy)]
struct Stretch {
    from: usize,
    to: usize,
    scale: f64,
}

#[derive(Clone, Copy)]
enum Interpolation {
    /// With the function that rounds a place.
    Nearest(fn(f64) -> f64),
    Linear,
    /// With Keys's parameter.
    Cubic(f64),
}

#[derive(Clone, Copy)]
struct Method {
    /// From a place in the output to one in the input.
    locate: fn(f64, Stretch) -> f64,
    interpolation: Interpolation,
    excludes_outside: bool,
}

pub(super) fn resize(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Value, Error> {
    if call.graph.opset < 11 {
        refuse!("the operator is unsupported before operator set 11");
    }
    let (mut result, method) = (call.floats(0)?.clone(), Method::of(call.node)?);
    let resized = match call.node.ints("axes")? {
        Some(listed) => axes(listed, result.rank())?,
        None => (0..result.rank()).collect(),
    };
    let scales = call.known_floats(builder, 2)?.unwrap_or_default();
    let sizes = lengths(&call.known_ints(builder, 3)?.unwrap_or_default())?;
    let has_one_each = (scales.is_empty() || sizes.is_empty()) && scales.len() + sizes.len() == resized.len();
    if !has_one_each || !scales.iter().all(|scale| scale.is_finite() && *scale > 0.0) || result.len() == 0 {
        refuse!(
            "expected a positive scale or a size for each of {} axes of {:?}",
            resized.len(),
            result.shape
        );
    }
    for (index, &axis) in resized.iter().enumerate() {
        let from = result.shape[axis];
        let stretch = match scales.get(index) {
            Some(&scale) => Stretch { from, to: (from as f32 * scale) as usize, scale: scale.into() },
            None => Stretch { from, to: sizes[index], scale: sizes[index] as f64 / from as f64 },
        };
        if stretch.scale != 1.0 {
            result = resize_axis(builder, &result, axis, stretch, method)?;
        }
    }
    Ok(result)
}

fn resize_axis(
    builder: &mut Builder<'_>,
    input: &Value,
    axis: usize,
    stretch: Stretch,
    method: Method,
) -> Result<Value, Error> {
    let (input, mut shape) = (builder.contiguous(input)?, input.shape.clone());
    shape[axis] = stretch.to;
    let width: usize = shape[axis + 1..].iter().product();
    let kernel = RowWise::new("resize", width, 1024 + 32 * width, move |operands, rows, output, _| {
        for (row, output) in rows.zip(output.chunks_exact_mut(width)) {
            output.fill(0.0);
            for (place, weight) in
                method.taps(row % stretch.to, stretch).into_iter().filter(|tap| tap.1 != 0.0)
            {
                let source = &operands.floats(0)[(row / stretch.to * stretch.from + place) * width..];
                output.iter_mut().zip(source).for_each(|(sum, value)| *sum += weight * value);
            }
        }
    });
    builder.emit(kernel, &[&input], Float32, &shape)
}

impl Method {
    fn of(node: &Node) -> Result<Self, Error> {
        node.only("antialias", 0)?;
        let unsupported =
            |name: &str, text: &str| Error::new(format!("the attribute {name}={text:?} is unsupported"));
        if let Some(policy) = node.text("keep_aspect_ratio_policy")?.filter(|&policy| policy != "stretch") {
            return Err(unsupported("keep_aspect_ratio_policy", policy));
        }
        let locate: fn(f64, Stretch) -> f64 = match node
            .text("coordinate_transformation_mode")?
            .unwrap_or("half_pixel")
        {
            "half_pixel" => |x, axis| (x + 0.5) / axis.scale - 0.5,
            "pytorch_half_pixel" => |x, axis| if axis.to > 1 { (x + 0.5) / axis.scale - 0.5 } else { 0.0 },
            "align_corners" => |x, axis| x * (axis.from - 1) as f64 / (axis.to.max(2) - 1) as f64,
            "asymmetric" => |x, axis| x / axis.scale,
            other => return Err(unsupported("coordinate_transformation_mode", other)),
        };
        let interpolation = match (node.text("mode")?.unwrap_or("nearest"), node.text("nearest_mode")?) {
            ("linear", _) => Interpolation::Linear,
            ("cubic", _) => Interpolation::Cubic(node.float("cubic_coeff_a")?.unwrap_or(-0.75).into()),
            ("nearest", None | Some("round_prefer_floor")) => Interpolation::Nearest(|x| (x - 0.5).ceil()),
            ("nearest", Some("round_prefer_ceil")) => Interpolation::Nearest(|x| (x + 0.5).floor()),
            ("nearest", Some("floor")) => Interpolation::Nearest(f64::floor),
            ("nearest", Some("ceil")) => Interpolation::Nearest(f64::ceil),
            ("nearest", Some(other)) => return Err(unsupported("nearest_mode", other)),
            (other, _) => return Err(unsupported("mode", other)),
        };
        Ok(Self { locate, interpolation, excludes_outside: node.flag("exclude_outside", false)? })
    }

    /// The places in the input that the output's `place` is made of, with their weights.
    fn taps(self, place: usize, stretch: Stretch) -> [(usize, f32); 4] {
        let (centre, last) = ((self.locate)(place as f64, stretch), (stretch.from - 1) as f64);
        let places = [-1.0, 0.0, 1.0, 2.0].map(|offset| centre.floor() + offset);
        let weights = places.map(|place| match (self.interpolation, (place - centre).abs()) {
            (Interpolation::Nearest(round), _) => f64::from(round(centre) == place),
            _ if self.excludes_outside && !(0.0..=last).contains(&place) => 0.0,
            (Interpolation::Linear, distance) => (1.0 - distance).max(0.0),
            (Interpolation::Cubic(a), d) if d <= 1.0 => ((a + 2.0) * d - (a + 3.0)) * d * d + 1.0,
            (Interpolation::Cubic(a), d) => a * (((d - 5.0) * d + 8.0) * d - 4.0),
        });
        let total: f64 = weights.iter().sum();
        [0, 1, 2, 3].map(|tap| (places[tap].clamp(0.0, last) as usize, (weights[tap] / total) as f32))
    }
}
