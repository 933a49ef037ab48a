//! A network as nodes and the values between them, and the means to turn nodes into steps.

mod builder;
mod node;
mod port;
mod value;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

pub(super) use builder::Builder;
pub(super) use node::{Attribute, Filters, Node, Prepared};
pub use port::{Dimension, Port};
pub(super) use value::Value;

use super::lines;
use super::{ElementType, Error};

/// The number of a value in its graph.
pub(super) type Id = usize;

/// Nodes, each after those whose outputs it reads.
#[derive(Debug, Default)]
pub(super) struct Graph {
    /// The version of ONNX's operators.
    pub(super) opset: i64,
    pub(super) nodes: Vec<Node>,
    /// An entry for every value.
    pub(super) constants: Vec<Option<Constant>>,
    pub(super) inputs: Vec<(Port, Id)>,
    pub(super) outputs: Vec<(Port, Id)>,
}

impl Graph {
    pub(super) fn new_value(&mut self, constant: Option<Constant>) -> Id {
        self.constants.push(constant);
        self.constants.len() - 1
    }

    /// The constant, if it is in memory. Small ones always are.
    pub(super) fn held(&self, id: Id) -> Option<&Value> {
        match &self.constants[id] {
            Some(Constant::MaybeShared(value)) => Some(value),
            _ => None,
        }
    }

    /// The value of a constant that is one float.
    pub(super) fn scalar(&self, id: Id) -> Option<f32> {
        self.held(id).filter(|value| value.shape.len() <= 1).and_then(Value::scalar)
    }

    /// The node that gives each value.
    pub(super) fn producers(&self) -> Vec<Option<usize>> {
        let mut producers = vec![None; self.constants.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            node.outputs.iter().flatten().for_each(|&id| producers[id] = Some(index));
        }
        producers
    }

    /// How often each value is read by the nodes that `counts` and as an output.
    pub(super) fn uses(&self, counts: impl Fn(&Node) -> bool) -> Vec<usize> {
        let nodes = self.nodes.iter().flat_map(|node| node.pieces.iter().chain([node]));
        let read = nodes.filter(|node| counts(node)).flat_map(|node| node.inputs.iter().flatten());
        let mut uses = vec![0; self.constants.len()];
        read.chain(self.outputs.iter().map(|(_, id)| id)).for_each(|&id| uses[id] += 1);
        uses
    }

    /// The nodes of these numbers, each once and in order.
    pub(super) fn copies(&self, mut numbers: Vec<usize>) -> Vec<Node> {
        numbers.sort_unstable();
        numbers.dedup();
        numbers.into_iter().map(|number| self.nodes[number].clone()).collect()
    }

    /// Takes an entry for each node, and puts it in that node's place if there is one.
    pub(super) fn replace(&mut self, replacements: Vec<Option<Node>>) {
        for (node, replacement) in self.nodes.iter_mut().zip(replacements) {
            if let Some(replacement) = replacement {
                *node = replacement;
            }
        }
    }

    /// Removes the nodes, outputs of nodes and constants that no output of the graph depends on.
    pub(super) fn prune(&mut self) {
        let mut needed = vec![false; self.constants.len()];
        self.outputs.iter().for_each(|&(_, id)| needed[id] = true);
        for node in self.nodes.iter_mut().rev() {
            node.outputs.iter_mut().for_each(|output| *output = output.filter(|&id| needed[id]));
            if node.outputs.iter().any(Option::is_some) {
                // Beside constants, pieces read only the node's inputs and what they compute themselves.
                let of_pieces = node.pieces.iter().flat_map(|piece| piece.inputs.iter().flatten());
                let constants = of_pieces.filter(|&&id| self.constants[id].is_some());
                let literals = node.attributes.iter().filter_map(|(_, attribute)| attribute.constant());
                node.inputs
                    .iter()
                    .flatten()
                    .chain(constants)
                    .copied()
                    .chain(literals)
                    .for_each(|id| needed[id] = true);
            }
        }
        self.nodes.retain(|node| node.outputs.iter().any(Option::is_some));
        for (constant, needed) in self.constants.iter_mut().zip(needed) {
            constant.take_if(|_| !needed);
        }
    }
}

type ReadFloats = dyn Fn(&mut [f32]) -> Result<(), Error> + Send + Sync;

/// A value that is known when the model is loaded.
#[derive(Clone)]
pub(super) enum Constant {
    MaybeShared(Value),
    /// Floats that are still in their file, so that weights never take memory both there and packed.
    Stored {
        shape: Vec<usize>,
        read: Arc<ReadFloats>,
    },
}

impl Constant {
    pub(super) fn shape(&self) -> &[usize] {
        match self {
            Self::MaybeShared(value) => &value.shape,
            Self::Stored { shape, .. } => shape,
        }
    }

    pub(super) fn is_float(&self) -> bool {
        !matches!(self, Self::MaybeShared(value) if value.element != ElementType::Float32)
    }

    pub(super) fn load(&self) -> Result<Value, Error> {
        match self {
            Self::MaybeShared(value) => Ok(value.clone()),
            Self::Stored { shape, read } => {
                let mut words = lines::zeroed(shape.iter().product())?;
                read(&mut words)?;
                Ok(Value::constant(ElementType::Float32, shape.clone(), words))
            }
        }
    }
}

impl fmt::Debug for Constant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a constant of shape {:?}", self.shape())
    }
}

/// All that a model needs and this library lacks, so that one message can list it.
#[derive(Debug, Default)]
pub(super) struct Unsupported {
    /// For each complaint, the first place and the number of others.
    complaints: BTreeMap<String, (String, usize)>,
}

impl Unsupported {
    pub(super) fn add(&mut self, place: impl fmt::Display, complaint: String) {
        let entry = self.complaints.entry(complaint);
        entry.and_modify(|(_, others)| *others += 1).or_insert_with(|| (place.to_string(), 0));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.complaints.is_empty()
    }

    pub(super) fn into_result(self) -> Result<(), Error> {
        const MOST_LINES: usize = 100;
        let line = |(complaint, (place, others)): (&String, &(String, usize))| match others {
            0 => format!("{place}: {complaint}"),
            _ => format!("{place} and {others} more: {complaint}"),
        };
        let lines: Vec<String> = self.complaints.iter().take(MOST_LINES).map(line).collect();
        match self.complaints.len() {
            0 => Ok(()),
            1 => Err(Error::new(lines.concat())),
            count => Err(Error::new(format!(
                "{count} things in the model are unsupported:\n  {}",
                lines.join("\n  ")
            ))),
        }
    }
}
