//! Reads ONNX into a graph. What its operators mean is not known here.

mod external;
mod proto;
mod skim;
mod tensor;

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use external::{Files, Span};
use prost::Message;
use prost::bytes::Bytes;
pub(super) use skim::skim;

use crate::nn::error::refuse;
use crate::nn::graph::{Attribute, Constant, Graph, Id, Node, Unsupported};
use crate::nn::{Dimension, ElementType, Error, Port};

/// The key of `ir_version`, which exporters write first.
pub(super) const FIRST_BYTE: u8 = 0x08;
/// Before this operator set, broadcasting and dropout followed other rules.
const OLDEST_OPSET: i64 = 7;

/// A model's bytes, less the values of the initializers that [`skim`] left in the file.
pub(super) struct Encoded {
    pub(super) bytes: Vec<u8>,
    /// Where those values are, by the number of their initializer.
    pub(super) left_out: HashMap<usize, Range<u64>>,
}

impl From<Vec<u8>> for Encoded {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, left_out: HashMap::new() }
    }
}

/// Gives the graph, what is unsupported in it, and the other files that hold weights. `path` is the model's own.
pub(super) fn parse(
    encoded: Encoded,
    path: Option<&Path>,
) -> Result<(Graph, Unsupported, Vec<PathBuf>), Error> {
    let model: proto::ModelProto = decode(&encoded.bytes.into())?;
    // A domain may be imported more than once, and its nodes then follow the highest version.
    let imports = model.opsets.iter().filter(|opset| is_standard(&opset.domain));
    if let (None, Some(other)) = (imports.clone().next(), model.opsets.first()) {
        refuse!(
            "the operators of {:?} are unsupported, and the model imports none of ONNX's own",
            other.domain
        );
    }
    let (Some(graph), Some(opset)) = (model.graph, imports.map(|opset| opset.version).max()) else {
        refuse!("the file is truncated or not an ONNX model: it lacks a graph or ONNX's operator set");
    };
    if opset < OLDEST_OPSET {
        refuse!("operator set {opset} is unsupported; export the model with {OLDEST_OPSET} or later");
    }
    if !graph.sparse_initializers.is_empty() {
        refuse!("sparse initializers are unsupported; export the weights dense");
    }

    let mut reader = GraphReader {
        graph: Graph { opset, ..Graph::default() },
        ids: HashMap::new(),
        unsupported: Unsupported::default(),
        files: Files::beside(path),
    };
    for (index, bytes) in graph.initializers.iter().enumerate() {
        let tensor: proto::TensorProto = decode(bytes)?;
        let span =
            path.zip(encoded.left_out.get(&index)).map(|(path, bytes)| Span::new(path.into(), bytes.clone()));
        let constant = reader.constant(&tensor, span, &format!("tensor {:?}", tensor.name))?;
        reader.define(tensor.name, constant)?;
    }
    for bytes in &graph.inputs {
        reader.input(decode(bytes)?)?;
    }
    for (index, bytes) in graph.nodes.iter().enumerate() {
        reader.node(decode(bytes)?, index)?;
    }
    for bytes in &graph.outputs {
        reader.output(decode(bytes)?)?;
    }
    if reader.graph.outputs.is_empty() {
        refuse!("the graph has no output");
    }
    Ok((reader.graph, reader.unsupported, reader.files.into_paths()))
}

struct GraphReader {
    graph: Graph,
    ids: HashMap<String, Id>,
    unsupported: Unsupported,
    files: Files,
}

impl GraphReader {
    fn define(&mut self, name: String, constant: Option<Constant>) -> Result<Id, Error> {
        if self.ids.contains_key(&name) {
            refuse!("the value {name:?} is defined twice");
        }
        let id = self.graph.new_value(constant);
        self.ids.insert(name, id);
        Ok(id)
    }

    /// The type of this number, or none and a note that it is unsupported.
    fn element(&mut self, number: i32, place: &str) -> Option<ElementType> {
        ElementType::from_onnx(number.into())
            .map_err(|error| self.unsupported.add(place, error.to_string()))
            .ok()
    }

    fn constant(
        &mut self,
        tensor: &proto::TensorProto,
        span: Option<Span>,
        place: &str,
    ) -> Result<Option<Constant>, Error> {
        let Some(element) = self.element(tensor.kind, place) else { return Ok(None) };
        tensor::decode(tensor, element, span, &mut self.files).map(Some).map_err(|error| error.at(place))
    }

    fn input(&mut self, declared: proto::ValueInfoProto) -> Result<(), Error> {
        // Old exporters list the weights among the inputs.
        let is_input = |id: &Id| self.graph.inputs.first().is_some_and(|(_, first)| id >= first);
        if self.ids.get(&declared.name).is_some_and(|id| !is_input(id)) {
            return Ok(());
        }
        let place = format!("input {:?}", declared.name);
        let port = self.port(declared, &place);
        if port.element.is_none() && self.unsupported.is_empty() {
            self.unsupported
                .add(place, "an input that is not a tensor of a declared type is unsupported".into());
        }
        let id = self.define(port.name.clone(), None)?;
        self.graph.inputs.push((port, id));
        Ok(())
    }

    fn output(&mut self, declared: proto::ValueInfoProto) -> Result<(), Error> {
        let place = format!("output {:?}", declared.name);
        let Some(&id) = self.ids.get(&declared.name) else { refuse!("{place}: no node gives it") };
        if self.graph.outputs.iter().all(|&(_, listed)| listed != id) {
            let port = self.port(declared, &place);
            self.graph.outputs.push((port, id));
        }
        Ok(())
    }

    fn port(&mut self, declared: proto::ValueInfoProto, place: &str) -> Port {
        let tensor = declared.kind.and_then(|kind| kind.tensor).unwrap_or_default();
        let dimension = |axis: proto::DimensionProto| match axis.length.try_into() {
            Ok(length @ 1..) => Dimension::Fixed(length),
            _ => Dimension::Dynamic(axis.symbol),
        };
        Port {
            name: declared.name,
            element: (tensor.kind != 0).then(|| self.element(tensor.kind, place)).flatten(),
            shape: tensor.shape.map(|shape| shape.axes.into_iter().map(dimension).collect()),
        }
    }

    fn node(&mut self, encoded: proto::NodeProto, index: usize) -> Result<(), Error> {
        let proto::NodeProto { mut inputs, outputs, name, operator, attributes, domain } = encoded;
        let name = if name.is_empty() { format!("#{}", index + 1) } else { name };
        let operator = if is_standard(&domain) { operator } else { format!("{domain}.{operator}") };
        let mut node = Node { operator, name: name.into(), ..Node::default() };
        if outputs.iter().all(String::is_empty) || attributes.len() > 64 {
            refuse!("{node}: the node is damaged: it has no output, or too many attributes");
        }
        // An optional input or output that is left out has an empty name.
        while inputs.pop_if(|input| input.is_empty()).is_some() {}
        for input in inputs {
            let id = self.ids.get(&input).copied().filter(|_| !input.is_empty());
            if id.is_none() && !input.is_empty() {
                refuse!("{node}: the input {input:?} is not defined before it");
            }
            node.inputs.push(id);
        }
        for output in outputs {
            let id = (!output.is_empty()).then(|| self.define(output, None)).transpose();
            node.outputs.push(id.map_err(|error| error.at(&node))?);
        }
        for bytes in &attributes {
            let attribute: proto::AttributeProto = decode(bytes)?;
            if node.attributes.iter().any(|(name, _)| *name == attribute.name) {
                refuse!("{node}: the attribute {} is given twice", attribute.name.escape_debug());
            }
            let entry = self.attribute(attribute, &node)?;
            node.attributes.push(entry);
        }
        if let (Ok(Some(number)), "Cast") = (node.int("to"), &*node.operator) {
            self.element(number.try_into().unwrap_or(-1), &node.to_string());
        }
        self.graph.nodes.push(node);
        Ok(())
    }

    fn attribute(
        &mut self,
        attribute: proto::AttributeProto,
        node: &Node,
    ) -> Result<(String, Attribute), Error> {
        let value = match (attribute.kind, attribute.tensor) {
            (1, _) => Attribute::Float(attribute.float),
            (2, _) => Attribute::Int(attribute.int),
            (3, _) => Attribute::Text(String::from_utf8_lossy(&attribute.text).into_owned()),
            (4, Some(tensor)) => {
                let constant = self.constant(&tensor, None, &node.to_string())?;
                let held = constant.map(|constant| constant.load().map(Constant::MaybeShared)).transpose()?;
                Attribute::Constant(self.graph.new_value(held))
            }
            (6, _) => Attribute::Floats(attribute.floats),
            (7, _) => Attribute::Ints(attribute.ints),
            _ => Attribute::Other,
        };
        Ok((attribute.name, value))
    }
}

fn decode<M: Message + Default>(bytes: &Bytes) -> Result<M, Error> {
    M::decode(bytes.clone())
        .map_err(|error| Error::new(format!("the file is truncated or not an ONNX model ({error})")))
}

fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}
