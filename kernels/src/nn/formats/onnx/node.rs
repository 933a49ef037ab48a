//! A node whose attributes are taken one by one, so that any left over can be refused.

use std::fmt;

use super::{decode, proto};
use crate::nn::Error;
use crate::nn::error::refuse;

#[derive(Debug)]
pub(super) struct Node {
    /// The operator, after its domain unless that is ONNX's own.
    pub(super) operator: String,
    pub(super) inputs: Vec<String>,
    pub(super) output: String,
    pub(super) attributes: Vec<proto::Attribute>,
    /// The node's name, or its number if it has none.
    label: String,
}

impl Node {
    pub(super) fn decode(bytes: &prost::bytes::Bytes, index: usize) -> Result<Self, Error> {
        let proto::Node { mut inputs, outputs, name, operator, attributes, domain } = decode(bytes)?;
        let label = if name.is_empty() { (index + 1).to_string() } else { format!("{name:?}") };
        let operator = if super::is_standard(&domain) { operator } else { format!("{domain}.{operator}") };
        // An optional input that is left out has an empty name.
        while inputs.pop_if(|input| input.is_empty()).is_some() {}
        // Further outputs, such as a pool's indices, are refused where they are used.
        let output = outputs.into_iter().next().unwrap_or_default();
        let mut node = Self { operator, inputs, output, attributes: Vec::new(), label };
        if node.output.is_empty() || attributes.len() > 64 {
            refuse!("{node}: the node is damaged: it has no output, or too many attributes");
        }
        node.attributes = attributes.iter().map(decode).collect::<Result<_, _>>()?;
        Ok(node)
    }

    /// Removes an attribute, which must be of the ONNX type `kind`.
    fn take(&mut self, name: &str, kind: i32) -> Result<Option<proto::Attribute>, Error> {
        let Some(index) = self.attributes.iter().position(|attribute| attribute.name == name) else {
            return Ok(None);
        };
        if self.attributes[index].kind != kind {
            refuse!("the attribute {name} has the wrong type");
        }
        Ok(Some(self.attributes.remove(index)))
    }

    pub(super) fn float(&mut self, name: &str) -> Result<Option<f32>, Error> {
        Ok(self.take(name, 1)?.map(|attribute| attribute.float))
    }

    pub(super) fn int(&mut self, name: &str) -> Result<Option<i64>, Error> {
        Ok(self.take(name, 2)?.map(|attribute| attribute.int))
    }

    pub(super) fn flag(&mut self, name: &str, default: bool) -> Result<bool, Error> {
        match self.int(name)? {
            None => Ok(default),
            Some(value @ (0 | 1)) => Ok(value == 1),
            Some(value) => refuse!("the attribute {name}={value} is unsupported: expected 0 or 1"),
        }
    }

    /// Accepts an attribute only at its default.
    pub(super) fn only(&mut self, name: &str, default: i64) -> Result<(), Error> {
        match self.int(name)? {
            Some(value) if value != default => {
                refuse!("the attribute {name}={value} is unsupported: expected {default}")
            }
            _ => Ok(()),
        }
    }

    pub(super) fn text(&mut self, name: &str) -> Result<Option<String>, Error> {
        Ok(self.take(name, 3)?.map(|attribute| String::from_utf8_lossy(&attribute.text).into_owned()))
    }

    pub(super) fn tensor(&mut self, name: &str) -> Result<Option<Box<proto::Tensor>>, Error> {
        Ok(self.take(name, 4)?.and_then(|attribute| attribute.tensor))
    }

    pub(super) fn floats(&mut self, name: &str) -> Result<Option<Vec<f32>>, Error> {
        Ok(self.take(name, 6)?.map(|attribute| attribute.floats))
    }

    pub(super) fn ints(&mut self, name: &str) -> Result<Option<Vec<i64>>, Error> {
        Ok(self.take(name, 7)?.map(|attribute| attribute.ints))
    }

    /// `N` numbers, none negative, as a window over two axes has.
    pub(super) fn lengths<const N: usize>(&mut self, name: &str) -> Result<Option<[usize; N]>, Error> {
        let Some(ints) = self.ints(name)? else { return Ok(None) };
        let lengths: Option<Vec<usize>> = ints.iter().map(|&int| int.try_into().ok()).collect();
        match lengths.map(<[usize; N]>::try_from) {
            Some(Ok(lengths)) => Ok(Some(lengths)),
            _ => refuse!("the attribute {name}={ints:?} is unsupported: expected {N} lengths, for 2D images"),
        }
    }

    /// Refuses a number of inputs outside `least..=most`.
    pub(super) fn arity(&self, least: usize, most: usize) -> Result<(), Error> {
        if !(least..=most).contains(&self.inputs.len()) {
            refuse!("expected {least} to {most} inputs, found {}", self.inputs.len());
        }
        Ok(())
    }

    /// Refuses any attribute that nobody took.
    pub(super) fn finish(&self) -> Result<(), Error> {
        match self.attributes.first() {
            Some(attribute) => refuse!("the attribute {} is unsupported", attribute.name.escape_debug()),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {} ({})", self.label, self.operator.escape_debug())
    }
}
