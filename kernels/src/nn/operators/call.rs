//! A node with its inputs, as an operator's function sees it.

use crate::nn::error::refuse;
use crate::nn::graph::{Builder, Graph, Node, Value};
use crate::nn::{ElementType, Error};

#[derive(Debug)]
pub(in crate::nn) struct Invocation<'a> {
    pub(in crate::nn) graph: &'a Graph,
    pub(in crate::nn) node: &'a Node,
    pub(in crate::nn) inputs: Vec<Option<Value>>,
    /// Whether a faster method may round otherwise than [`layers`](crate::nn::layers) do.
    pub(in crate::nn) may_reorder_sums: bool,
}

impl Invocation<'_> {
    pub(super) fn optional(&self, index: usize) -> Option<&Value> {
        self.inputs.get(index)?.as_ref()
    }

    pub(super) fn input(&self, index: usize) -> Result<&Value, Error> {
        self.optional(index).ok_or_else(|| Error::new(format!("input {} is missing", index + 1)))
    }

    /// An input whose type is one that `accepts`, which `expected` describes.
    fn typed(&self, index: usize, expected: &str, accepts: fn(ElementType) -> bool) -> Result<&Value, Error> {
        let value = self.input(index)?;
        if !accepts(value.element) {
            refuse!("the type {} is unsupported in input {}: expected {expected}", value.element, index + 1);
        }
        Ok(value)
    }

    pub(super) fn floats(&self, index: usize) -> Result<&Value, Error> {
        self.typed(index, "float32", |element| element == ElementType::Float32)
    }

    pub(super) fn integers(&self, index: usize) -> Result<&Value, Error> {
        self.typed(index, "integers", ElementType::is_integer)
    }

    pub(super) fn booleans(&self, index: usize) -> Result<&Value, Error> {
        self.typed(index, "bool", |element| element == ElementType::Bool)
    }

    /// The inputs from number `first` on, which must all have one type.
    pub(super) fn alike(&self, first: usize) -> Result<Vec<&Value>, Error> {
        let values: Vec<&Value> =
            (first..self.inputs.len()).map(|index| self.input(index)).collect::<Result<_, _>>()?;
        if let Some(other) = values.iter().find(|value| value.element != values[0].element) {
            refuse!("expected inputs of one type, found {} and {}", values[0].element, other.element);
        }
        Ok(values)
    }

    /// An input as a contiguous constant.
    pub(super) fn known(&self, builder: &mut Builder<'_>, index: usize) -> Result<Value, Error> {
        builder.known(self.input(index)?).map_err(|error| error.at(format_args!("input {}", index + 1)))
    }

    /// The values of an optional input of floats, which must be known now.
    pub(super) fn known_floats(
        &self,
        builder: &mut Builder<'_>,
        index: usize,
    ) -> Result<Option<Vec<f32>>, Error> {
        if self.optional(index).is_none() {
            return Ok(None);
        }
        let len = self.floats(index)?.len();
        Ok(self.known(builder, index)?.words().map(|words| words[..len].to_vec()))
    }

    /// The values of an optional input of integers or booleans, which must be known now.
    pub(super) fn known_ints(
        &self,
        builder: &mut Builder<'_>,
        index: usize,
    ) -> Result<Option<Vec<i64>>, Error> {
        if self.optional(index).is_none() {
            return Ok(None);
        }
        let len = self.typed(index, "integers", |element| element != ElementType::Float32)?.len();
        Ok(self.known(builder, index)?.words().map(|words| bytemuck::cast_slice(&words[..2 * len]).to_vec()))
    }

    /// A list that newer operator sets moved from the attribute `name` to an input.
    pub(super) fn list(
        &self,
        builder: &mut Builder<'_>,
        name: &str,
        index: usize,
    ) -> Result<Option<Vec<i64>>, Error> {
        match self.known_ints(builder, index)? {
            None => Ok(self.node.ints(name)?.map(<[i64]>::to_vec)),
            list => Ok(list),
        }
    }

    pub(super) fn required_list(
        &self,
        builder: &mut Builder<'_>,
        name: &str,
        index: usize,
    ) -> Result<Vec<i64>, Error> {
        self.list(builder, name, index)?.ok_or_else(|| Error::new(format!("the list {name} is missing")))
    }

    /// The attribute `axis`, among `rank`.
    pub(super) fn axis(&self, default: i64, rank: usize) -> Result<usize, Error> {
        axis(self.node.int("axis")?.unwrap_or(default), rank)
    }
}

/// An index among `rank`, which counts from the end if it is negative.
pub(super) fn axis(index: i64, rank: usize) -> Result<usize, Error> {
    match usize::try_from(if index < 0 { index + rank as i64 } else { index }) {
        Ok(axis) if axis < rank => Ok(axis),
        _ => refuse!("axis {index} is outside a shape of {rank} axes"),
    }
}

/// Each of `indices` as by [`axis`], and none twice.
pub(super) fn axes(indices: &[i64], rank: usize) -> Result<Vec<usize>, Error> {
    let mut axes = Vec::new();
    for &index in indices {
        let axis = axis(index, rank)?;
        if axes.contains(&axis) {
            refuse!("axis {axis} is listed twice");
        }
        axes.push(axis);
    }
    Ok(axes)
}

/// Numbers as the lengths of axes.
pub(super) fn lengths(numbers: &[i64]) -> Result<Vec<usize>, Error> {
    let length =
        |&number: &i64| number.try_into().map_err(|_| Error::new(format!("the length {number} is negative")));
    numbers.iter().map(length).collect()
}
