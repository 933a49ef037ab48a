//! A model's inputs: read from a file, or made up.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use phasetree_kernels::nn::{Array, Arrays, Dimension, ElementType, Model, Port};

/// The most values in an input that is made up: 4 GiB of floats.
const MOST_VALUES: usize = 1 << 30;
/// The lengths of dynamic axes that no option gives: the sides of an image, and any other, such as a sentence's.
const IMAGE_SIDE: usize = 224;
const OTHER_LENGTH: usize = 16;

/// The arrays of a `.npz` file, or that of a `.npy` file as the model's only input. Says whether they had names.
pub fn read(path: &Path, model: &Model) -> Result<(Arrays, bool)> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let parse = || {
        if bytes.starts_with(b"PK") || (crate::endings::has(path, "npz") && !bytes.starts_with(b"\x93NUMPY"))
        {
            return Ok((Arrays::from_npz(&bytes)?, true));
        }
        let (array, names) = (Array::from_npy(&bytes)?, Vec::from_iter(model.inputs().map(Port::name)));
        let [name] = names[..] else {
            bail!("this is one array, and the model takes {names:?}; save them by name with numpy.savez");
        };
        Ok((Arrays::from_iter([(name, array)]), false))
    };
    parse().with_context(|| path.display().to_string())
}

/// Where the inputs come from, for the commands that need only their shapes.
#[derive(Debug, clap::Args)]
pub struct Example {
    /// Inputs to use, as for `nn run` [default: made up]
    #[arg(long, value_name = "IN.npz", conflicts_with_all = ["batch", "axis"])]
    pub input: Option<PathBuf>,

    /// Samples in a forward pass [default: 1]
    #[arg(long, value_name = "N")]
    batch: Option<NonZeroUsize>,

    /// The length of a dynamic axis, such as sequence_length=128 [default: 224 in an image, otherwise 16]
    #[arg(long, value_name = "NAME=N", value_parser = named_length)]
    axis: Vec<(String, usize)>,
}

fn named_length(text: &str) -> Result<(String, usize), &'static str> {
    let parsed =
        text.rsplit_once('=').and_then(|(name, length)| Some((name, length.parse::<NonZeroUsize>().ok()?)));
    parsed
        .map(|(name, length)| (name.into(), length.get()))
        .ok_or("expected a name and a length, such as height=256")
}

impl Example {
    pub fn arrays(&self, model: &Model) -> Result<Arrays> {
        if let Some(path) = &self.input {
            return Ok(read(path, model)?.0);
        }
        let axes = || model.inputs().flat_map(|port| port.shape().unwrap_or_default());
        for (name, _) in &self.axis {
            let is_known = axes().any(|axis| matches!(axis, Dimension::Dynamic(known) if known == name));
            let inputs = Vec::from_iter(model.inputs().map(Port::to_string)).join("; ");
            ensure!(is_known, "no input has a dynamic axis {name:?}; the inputs are {inputs}");
        }
        model.inputs().map(|port| Ok((port.name(), made_up(port, self.shape(model, port)?)?))).collect()
    }

    fn shape(&self, model: &Model, port: &Port) -> Result<Vec<usize>> {
        let Some(axes) = port.shape() else {
            bail!("the model does not declare the shape of {:?}; give an example with --input", port.name());
        };
        let given = |axis: &Dimension| {
            let mut named = self.axis.iter().rev();
            named
                .find(|(name, _)| matches!(axis, Dimension::Dynamic(known) if known == name))
                .map(|&(_, length)| length)
        };
        let batch = self.batch.map(NonZeroUsize::get);
        if let Some(network) = model.as_network() {
            let batch = axes.first().and_then(given).or(batch).unwrap_or(1);
            return Ok([&[batch], network.input_shape()].concat());
        }
        if let (Some(&Dimension::Fixed(fixed)), Some(batch)) = (axes.first(), batch) {
            ensure!(
                fixed == batch,
                "the model was exported for one size of batch, so --batch cannot change {port}"
            );
        }
        let length = |(index, axis): (usize, &Dimension)| match axis {
            Dimension::Fixed(length) => *length,
            _ if index == 0 => given(axis).or(batch).unwrap_or(1),
            _ if axes.len() == 4 => given(axis).unwrap_or(if index == 1 { 3 } else { IMAGE_SIDE }),
            _ => given(axis).unwrap_or(OTHER_LENGTH),
        };
        Ok(axes.iter().enumerate().map(length).collect())
    }
}

/// Integers are ones in a mask, which then hides nothing, and otherwise zeros, which any table has a row for.
fn made_up(port: &Port, shape: Vec<usize>) -> Result<Array> {
    let len = shape.iter().try_fold(1_usize, |len, &length| len.checked_mul(length));
    let Some(len @ ..=MOST_VALUES) = len else {
        bail!("an input of shape {shape:?} takes over 4 GiB; use a smaller --batch or --axis");
    };
    Ok(match port.element_type() {
        Some(ElementType::Float32) => {
            Array::from_floats(shape, (0..len).map(|i| (i % 251) as f32 / 251.0).collect())
        }
        Some(ElementType::Bool) => Array::from_booleans(shape, &vec![true; len]),
        _ => Array::from_integers(shape, vec![port.name().contains("mask").into(); len]),
    }?)
}
