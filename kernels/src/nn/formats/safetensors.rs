//! Multilayer perceptrons in safetensors. The format holds only named tensors, so the names give the order.

use std::collections::{BTreeMap, HashMap};

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensorError, SafeTensors};

use super::floats::{Float, to_little_endian};
use crate::nn::error::refuse;
use crate::nn::{Activation, Dense, Error, Network, Tensor};

/// The metadata entry of the files that training saves.
const FORMAT_KEY: &str = "phasetree_format";
const FORMAT_VERSION: &str = "1";

/// The tensors of one dense layer.
struct Named {
    name: String,
    weights: Tensor,
    bias: Option<Tensor>,
}

pub(super) fn parse(bytes: &[u8]) -> Result<Network, Error> {
    let layers = in_order(layers(bytes)?)?;
    let mut network = Network::new([layers[0].weights.shape()[1]])?;
    for (index, Named { name, weights, bias }) in layers.iter().enumerate() {
        if index > 0 {
            network.push(Activation::Relu)?;
        }
        Dense::new(weights, bias.as_ref().map_or(&[], Tensor::values))
            .and_then(|dense| network.push(dense))
            .map_err(|error| error.at(format_args!("tensor {name:?}")))?;
    }
    Ok(network)
}

fn layers(bytes: &[u8]) -> Result<Vec<Named>, Error> {
    let damaged = |error| match error {
        SafeTensorError::HeaderTooSmall
        | SafeTensorError::HeaderTooLarge
        | SafeTensorError::InvalidHeaderLength
        | SafeTensorError::MetadataIncompleteBuffer => Error::new(format!(
            "the file is truncated or not safetensors: its header does not describe its {} bytes",
            bytes.len()
        )),
        error => Error::new(format!("the safetensors header is damaged: {error}")),
    };
    let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
    let version = header.metadata().as_ref().and_then(|metadata| metadata.get(FORMAT_KEY));
    if let Some(version) = version.filter(|&version| version != FORMAT_VERSION) {
        refuse!(
            "the model has format {version:?}, and this release reads {FORMAT_VERSION}; upgrade phasetree"
        );
    }

    let file = SafeTensors::deserialize(bytes).map_err(damaged)?;
    let views: BTreeMap<&str, TensorView<'_>> = file.iter().collect();
    let mut layers = Vec::new();
    for (&name, view) in &views {
        match (name.strip_suffix("weight"), name.strip_suffix("bias"), view.shape()) {
            (Some(stem), _, &[outputs, _]) if !view.data().is_empty() => {
                let bias_name = format!("{stem}bias");
                let bias = views.get(&*bias_name).map(|view| tensor(&bias_name, view)).transpose()?;
                if let Some(found) = bias.as_ref().map(Tensor::shape).filter(|&found| found != [outputs]) {
                    let shape = view.shape();
                    refuse!(
                        "tensor {bias_name:?}: weights {shape:?} need a bias of shape [{outputs}], found {found:?}"
                    );
                }
                layers.push(Named { name: name.to_owned(), weights: tensor(name, view)?, bias });
            }
            (_, Some(stem), _) if views.contains_key(&*format!("{stem}weight")) => {}
            (_, _, shape) => refuse!(
                "tensor {name:?} of shape {shape:?} is not the weight or bias of a dense layer; export such a \
                 model as ONNX"
            ),
        }
    }
    if layers.is_empty() {
        refuse!("the file holds no tensors");
    }
    Ok(layers)
}

fn tensor(name: &str, view: &TensorView<'_>) -> Result<Tensor, Error> {
    let float = match view.dtype() {
        Dtype::F16 => Float::F16,
        Dtype::BF16 => Float::Bf16,
        Dtype::F32 => Float::F32,
        Dtype::F64 => Float::F64,
        other => refuse!("tensor {name:?} has type {other:?}; save it as F32, F64, F16 or BF16"),
    };
    Tensor::new(view.shape(), float.little_endian(view.data()))
}

/// Sorts by the numbers in the names if nothing else tells them apart. Names such as `hidden` and `output`
/// give no order, and are accepted only if the shapes allow just one.
fn in_order(mut layers: Vec<Named>) -> Result<Vec<Named>, Error> {
    let letters = |layer: &Named| layer.name.replace(|c: char| !c.is_alphabetic(), "");
    let numbers = |layer: &Named| -> Vec<(usize, String)> {
        let runs = layer.name.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
        runs.map(|run| run.trim_start_matches('0')).map(|run| (run.len(), run.to_owned())).collect()
    };
    layers.sort_by_cached_key(numbers);
    let doubt = layers
        .windows(2)
        .find(|two| letters(&two[0]) != letters(&two[1]) || numbers(&two[0]) == numbers(&two[1]));
    let Some([a, b]) = doubt else { return Ok(layers) };
    let doubt = format!(
        "neither names nor shapes say whether {:?} comes before {:?}; number the layers, as in \"0.weight\"",
        a.name, b.name
    );
    by_shapes(layers).ok_or(Error::new(doubt))
}

/// The only chain that the shapes allow, if no width occurs at two places in it.
fn by_shapes(layers: Vec<Named>) -> Option<Vec<Named>> {
    let count = layers.len();
    let mut outputs: Vec<usize> = layers.iter().map(|layer| layer.weights.shape()[0]).collect();
    outputs.sort_unstable();
    let mut by_inputs: BTreeMap<usize, Named> =
        layers.into_iter().map(|layer| (layer.weights.shape()[1], layer)).collect();
    let mut width = *by_inputs.keys().find(|width| outputs.binary_search(width).is_err())?;
    let mut chain = Vec::new();
    while let Some(layer) = by_inputs.remove(&width) {
        width = layer.weights.shape()[0];
        chain.push(layer);
    }
    (chain.len() == count).then_some(chain)
}

/// The file for these weights and biases, named as in a PyTorch `Sequential` of `Linear` and `ReLU`.
pub(in crate::nn) fn write(layers: &[[Tensor; 2]]) -> Vec<u8> {
    let mut encoded = Vec::new();
    for (index, tensors) in layers.iter().enumerate() {
        for (kind, tensor) in ["weight", "bias"].iter().zip(tensors) {
            encoded.push((
                format!("{}.{kind}", 2 * index),
                tensor.shape(),
                to_little_endian(tensor.values()),
            ));
        }
    }
    let views = encoded.iter().map(|(name, shape, bytes)| {
        (name, TensorView::new(Dtype::F32, shape.to_vec(), bytes).expect("a tensor fills its shape"))
    });
    let metadata = HashMap::from([(FORMAT_KEY.to_owned(), FORMAT_VERSION.to_owned())]);
    safetensors::serialize(views, Some(metadata)).expect("the header is small and its tensors are valid")
}
