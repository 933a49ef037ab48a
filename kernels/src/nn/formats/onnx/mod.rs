//! ONNX models that are a chain of layers. Whatever is not understood is refused by name.

mod chain;
mod constant;
mod external;
mod folding;
mod node;
mod patterns;
mod proto;
mod windows;

use std::path::Path;

use chain::Chain;
use constant::Constant;
use external::Folder;
use folding::Constants;
use node::Node;
use prost::Message;
use prost::bytes::Bytes;

use crate::nn::error::refuse;
use crate::nn::{Error, Network};

/// The key of `ir_version`, which exporters write first.
pub(super) const FIRST_BYTE: u8 = 0x08;
/// Before this operator set, broadcasting and dropout followed other rules.
const OLDEST_OPSET: i64 = 7;

/// `folder` is where the model's other files are, if it came from a file.
pub(super) fn parse(bytes: &[u8], folder: Option<&Path>) -> Result<Network, Error> {
    let model: proto::Model = decode(&Bytes::copy_from_slice(bytes))?;
    // A domain may be imported more than once, and its nodes then follow the highest version.
    let imports = model.opsets.iter().filter(|opset| is_standard(&opset.domain));
    let (Some(graph), Some(opset)) = (model.graph, imports.map(|opset| opset.version).max()) else {
        refuse!("the file is truncated or not an ONNX model: it lacks a graph or ONNX's operator set");
    };
    if opset < OLDEST_OPSET {
        refuse!("operator set {opset} is unsupported; export the model with {OLDEST_OPSET} or later");
    }
    if !graph.sparse_initializers.is_empty() {
        refuse!("sparse initializers are unsupported; export the weights dense");
    }

    let folder = folder.map(Folder::new);
    let folder = folder.as_ref();
    let mut constants = Constants::default();
    for bytes in &graph.initializers {
        let tensor: proto::Tensor = decode(bytes)?;
        let constant = Constant::decode(&tensor, folder);
        constants.insert(
            &tensor.name,
            constant.map_err(|error| error.at(format_args!("tensor {:?}", tensor.name)))?,
        )?;
    }
    // Old exporters list the weights among the inputs.
    let input = the_only("input", &graph.inputs, |name| !constants.contains(name))?;
    let output = the_only("output", &graph.outputs, |_| true)?;

    let mut nodes = Vec::new();
    for (index, bytes) in graph.nodes.iter().enumerate() {
        let mut node = Node::decode(bytes, index)?;
        if !constants.fold(&mut node, folder).map_err(|error| error.at(&node))? {
            nodes.push(node);
        }
    }
    let nodes = patterns::fuse(nodes, &constants);
    let mut chain = Chain::new(&input, constants, opset)
        .map_err(|error| error.at(format_args!("input {:?}", input.name)))?;
    for mut node in nodes {
        chain.add(&mut node).map_err(|error| error.at(&node))?;
    }
    let mut network = chain.finish(&output.name)?;
    network.files.extend(folder.into_iter().flat_map(Folder::files_read));
    Ok(network)
}

fn decode<M: Message + Default>(bytes: &Bytes) -> Result<M, Error> {
    M::decode(bytes.clone())
        .map_err(|error| Error::new(format!("the file is truncated or not an ONNX model ({error})")))
}

fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}

fn the_only(role: &str, values: &[Bytes], counts: impl Fn(&str) -> bool) -> Result<proto::ValueInfo, Error> {
    let mut only = None;
    for bytes in values {
        let value: proto::ValueInfo = decode(bytes)?;
        match only {
            _ if !counts(&value.name) => {}
            None => only = Some(value),
            Some(first) => {
                refuse!(
                    "a graph with several {role}s ({:?}, {:?}) is unsupported: expected one",
                    first.name,
                    value.name
                )
            }
        }
    }
    only.ok_or_else(|| Error::new(format!("the graph has no {role}")))
}

/// An index among `rank`, which counts from the end if it is negative.
fn axis(index: i64, rank: usize) -> Result<usize, Error> {
    match usize::try_from(if index < 0 { index + rank as i64 } else { index }) {
        Ok(axis) if axis < rank => Ok(axis),
        _ => refuse!("axis {index} is outside a shape of {rank} axes"),
    }
}
