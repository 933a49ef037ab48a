//! One operation of a graph.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::Id;
use crate::nn::error::refuse;
use crate::nn::product::Weights;
use crate::nn::steps::Transformed;
use crate::nn::{Error, Tensor};

#[derive(Clone, Debug, Default)]
pub(in crate::nn) struct Node {
    /// The operator, after its domain unless that is ONNX's own.
    pub(in crate::nn) operator: String,
    /// An optional input or an unused output has no value.
    pub(in crate::nn) inputs: Vec<Option<Id>>,
    pub(in crate::nn) outputs: Vec<Option<Id>>,
    pub(in crate::nn) attributes: Vec<(String, Attribute)>,
    /// The node's name, or its number if it has none.
    pub(in crate::nn) name: Arc<str>,
    pub(in crate::nn) prepared: Option<Prepared>,
    /// The nodes that this one replaced, for the shapes that it cannot take.
    pub(in crate::nn) pieces: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::nn) enum Attribute {
    Float(f32),
    Int(i64),
    Text(String),
    Floats(Vec<f32>),
    Ints(Vec<i64>),
    /// A tensor, which is among the graph's constants.
    Constant(Id),
    /// A type that no supported operator takes, such as a graph.
    Other,
}

impl Attribute {
    pub(super) fn constant(&self) -> Option<Id> {
        if let Self::Constant(id) = self { Some(*id) } else { None }
    }
}

/// Constant inputs in the form that the node's kernel reads.
#[derive(Clone, Debug)]
pub(in crate::nn) enum Prepared {
    /// The weights of all the node's outputs side by side, and the columns of each.
    Dense(Weights, Vec<usize>),
    Convolution(Filters),
}

#[derive(Clone, Debug)]
pub(in crate::nn) enum Filters {
    /// As the file has them, with their bias.
    Planar(Arc<Tensor>, Vec<f32>),
    Packed {
        weights: Weights,
        shape: [usize; 4],
        /// Made for the first image that Winograd's method suits.
        transformed: OnceLock<Arc<Transformed>>,
    },
}

/// Defines the getter of an attribute of one type.
macro_rules! getter {
    ($name:ident, $type:ty, $pattern:pat => $value:expr) => {
        pub(in crate::nn) fn $name(&self, name: &str) -> Result<Option<$type>, Error> {
            match self.attributes.iter().find(|(known, _)| known == name) {
                None => Ok(None),
                Some((_, $pattern)) => Ok(Some($value)),
                Some(_) => refuse!("the attribute {name} has the wrong type"),
            }
        }
    };
}

impl Node {
    getter!(float, f32, Attribute::Float(value) => *value);
    getter!(int, i64, Attribute::Int(value) => *value);
    getter!(text, &str, Attribute::Text(value) => value);
    getter!(floats, &[f32], Attribute::Floats(values) => values);
    getter!(ints, &[i64], Attribute::Ints(values) => values);
    getter!(constant, Id, Attribute::Constant(id) => *id);

    /// A node with the name and the outputs of this one.
    pub(in crate::nn) fn replaced_by(&self, operator: &str, inputs: Vec<Option<Id>>) -> Self {
        Self {
            operator: operator.into(),
            inputs,
            outputs: self.outputs.clone(),
            name: self.name.clone(),
            ..Self::default()
        }
    }

    pub(in crate::nn) fn input(&self, index: usize) -> Option<Id> {
        self.inputs.get(index).copied().flatten()
    }

    pub(in crate::nn) fn output(&self) -> Option<Id> {
        self.outputs.first().copied().flatten()
    }

    /// Whether the node looks at the shape of its input and not at the values.
    pub(in crate::nn) fn reads_only_shape(&self) -> bool {
        matches!(&*self.operator, "Shape" | "Size")
    }

    pub(in crate::nn) fn flag(&self, name: &str, default: bool) -> Result<bool, Error> {
        match self.int(name)? {
            None => Ok(default),
            Some(value @ (0 | 1)) => Ok(value == 1),
            Some(value) => refuse!("the attribute {name}={value} is unsupported: expected 0 or 1"),
        }
    }

    /// Accepts an attribute only at its default.
    pub(in crate::nn) fn only(&self, name: &str, default: i64) -> Result<(), Error> {
        match self.int(name)? {
            Some(value) if value != default => {
                refuse!("the attribute {name}={value} is unsupported: expected {default}")
            }
            _ => Ok(()),
        }
    }

    /// `N` numbers, none negative, as a window over two axes has.
    pub(in crate::nn) fn lengths<const N: usize>(&self, name: &str) -> Result<Option<[usize; N]>, Error> {
        let Some(ints) = self.ints(name)? else { return Ok(None) };
        let lengths: Option<Vec<usize>> = ints.iter().map(|&int| int.try_into().ok()).collect();
        match lengths.map(<[usize; N]>::try_from) {
            Some(Ok(lengths)) => Ok(Some(lengths)),
            _ => refuse!("the attribute {name}={ints:?} is unsupported: expected {N} lengths, for 2D images"),
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {:?} ({})", self.name, self.operator.escape_debug())
    }
}
