//! What a model says about its inputs and outputs.

use std::fmt;

use crate::nn::ElementType;

/// An input or an output of a [`Model`](crate::nn::Model), as its file declares it.
///
/// ```
/// use phasetree_kernels::nn::{Dimension, Model};
///
/// # let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/nn/families/bert-torchscript.onnx");
/// let model = Model::load(file)?;
/// let ids = model.inputs().next().unwrap();
/// assert_eq!(ids.to_string(), "input_ids: int64 [batch, length]");
/// assert_eq!(ids.shape().unwrap()[1], Dimension::Dynamic("length".into()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Port {
    pub(in crate::nn) name: String,
    pub(in crate::nn) element: Option<ElementType>,
    pub(in crate::nn) shape: Option<Vec<Dimension>>,
}

impl Port {
    /// Its name in the graph.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of its values. Only an output may leave that open.
    pub fn element_type(&self) -> Option<ElementType> {
        self.element
    }

    /// Its axes, unless even their number is left open.
    pub fn shape(&self) -> Option<&[Dimension]> {
        self.shape.as_deref()
    }

    /// The shape in brackets.
    pub(in crate::nn) fn shape_text(&self) -> String {
        let Some(shape) = &self.shape else { return "[...]".into() };
        format!("[{}]", shape.iter().map(Dimension::to_string).collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.name.escape_debug())?;
        if let Some(element) = self.element {
            write!(f, "{element} ")?;
        }
        f.write_str(&self.shape_text())
    }
}

/// The length of one axis of a [`Port`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dimension {
    /// Always this.
    Fixed(usize),
    /// Any, but the same in every input that has an axis of this name. The name may be empty, and then binds nothing.
    Dynamic(String),
}

impl fmt::Display for Dimension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(length) => write!(f, "{length}"),
            Self::Dynamic(name) if name.is_empty() => f.write_str("?"),
            Self::Dynamic(name) => write!(f, "{}", name.escape_debug()),
        }
    }
}
