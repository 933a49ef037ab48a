//! The nodes that are worked out while loading: constants, and the arithmetic on shapes that PyTorch emits
//! for `x.view(x.size(0), -1)`.

use std::collections::HashMap;

use std::rc::Rc;

use super::constant::{Constant, Int, MOST_INTS};
use super::external::Folder;
use super::node::Node;
use crate::nn::error::refuse;
use crate::nn::{Error, Tensor};

/// Everything known so far, by name.
#[derive(Default)]
pub(super) struct Constants {
    known: HashMap<String, Constant>,
}

impl Constants {
    pub(super) fn insert(&mut self, name: &str, constant: Constant) -> Result<(), Error> {
        if self.known.insert(name.to_owned(), constant).is_some() {
            refuse!("the value {name:?} is defined twice");
        }
        Ok(())
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.known.contains_key(name)
    }

    pub(super) fn floats(&self, name: &str) -> Result<Rc<Tensor>, Error> {
        match self.known.get(name) {
            Some(Constant::Floats(tensor)) => Ok(tensor.clone()),
            Some(Constant::Ints(_)) => refuse!("expected floats in {name:?}, found integers"),
            None => Err(not_constant(name)),
        }
    }

    pub(super) fn ints(&self, name: &str) -> Result<&[Int], Error> {
        match self.known.get(name) {
            Some(Constant::Ints(ints)) => Ok(ints),
            Some(Constant::Floats(_)) => refuse!("expected integers in {name:?}, found floats"),
            None => Err(not_constant(name)),
        }
    }

    /// Integers that do not depend on the batch.
    pub(super) fn known_ints(&self, name: &str) -> Result<Vec<i64>, Error> {
        let known = |int: &Int| match *int {
            Int::Known(value) => Ok(value),
            Int::Batch => refuse!("the value {name:?} depends on the batch size, which is unsupported here"),
        };
        self.ints(name)?.iter().map(known).collect()
    }

    /// The value of a constant that is one number.
    pub(super) fn scalar(&self, name: &str) -> Option<f32> {
        match self.known.get(name)? {
            Constant::Floats(tensor) if tensor.shape().len() <= 1 && tensor.values().len() == 1 => {
                Some(tensor.values()[0])
            }
            Constant::Ints(ints) => match ints[..] {
                [Int::Known(value)] => Some(value as f32),
                _ => None,
            },
            Constant::Floats(_) => None,
        }
    }

    /// The list `axes`, which newer operator sets moved from an attribute to the second input.
    pub(super) fn axes(&self, node: &mut Node) -> Result<Option<Vec<i64>>, Error> {
        match node.inputs.get(1).filter(|name| !name.is_empty()) {
            Some(name) => self.known_ints(name).map(Some),
            None => node.ints("axes"),
        }
    }

    /// Works out `node` if all its inputs are known, and says whether it did.
    pub(super) fn fold(&mut self, node: &mut Node, folder: Option<&Folder>) -> Result<bool, Error> {
        if !node.inputs.iter().all(|input| self.contains(input)) {
            return Ok(false);
        }
        let value = match (&*node.operator, &node.inputs.clone()[..]) {
            ("Constant", []) => literal(node, folder)?,
            ("Identity", [input]) => self.known[input].clone(),
            ("Transpose", [input]) => {
                let (matrix, order) = (self.floats(input)?, node.ints("perm")?);
                if matrix.shape().len() != 2 || order.as_ref().is_some_and(|order| order != &[1, 0]) {
                    refuse!("the attribute perm={order:?} on the shape {:?} is unsupported", matrix.shape());
                }
                Constant::Floats(matrix.reversed_axes().into())
            }
            // One number and a list of one are kept alike, so these three change nothing.
            ("Unsqueeze" | "Squeeze", [input] | [input, _]) => {
                match (self.ints(input)?, self.axes(node)?.as_deref()) {
                    (&[int], None | Some([0 | -1])) => Constant::Ints(vec![int]),
                    _ => refuse!("the operator is supported only on one length of a shape"),
                }
            }
            ("Reshape", [input, shape]) => {
                node.flag("allowzero", false)?;
                match (self.ints(input)?, &self.known_ints(shape)?[..]) {
                    (&[int], [] | [1 | -1]) => Constant::Ints(vec![int]),
                    _ => refuse!("on constants, the operator is supported only for one length of a shape"),
                }
            }
            ("Cast", [input]) => {
                node.only("to", 7)?;
                Constant::Ints(self.ints(input)?.to_vec())
            }
            ("Gather", [list, indices]) => {
                node.only("axis", 0)?;
                let list = self.ints(list)?;
                let pick = |index| Ok(list[super::axis(index, list.len())?]);
                Constant::Ints(self.known_ints(indices)?.into_iter().map(pick).collect::<Result<_, Error>>()?)
            }
            ("Concat", lists) => {
                node.only("axis", 0)?;
                let mut joined = Vec::new();
                for list in lists {
                    joined.extend(self.ints(list)?);
                    if joined.len() > MOST_INTS {
                        refuse!("a shape of more than {MOST_INTS} axes is unsupported");
                    }
                }
                Constant::Ints(joined)
            }
            _ => refuse!("the operator is unsupported on constants; export with constant folding"),
        };
        node.finish()?;
        self.insert(&node.output, value).map(|()| true)
    }
}

fn not_constant(name: &str) -> Error {
    Error::new(format!(
        "the input {name:?} is not a constant; only a chain of layers is supported, with no branch or skip \
         connection"
    ))
}

fn literal(node: &mut Node, folder: Option<&Folder>) -> Result<Constant, Error> {
    if let Some(tensor) = node.tensor("value")? {
        Constant::decode(&tensor, folder)
    } else if let Some(int) = node.int("value_int")? {
        Constant::ints([int].into_iter())
    } else if let Some(ints) = node.ints("value_ints")? {
        Constant::ints(ints.into_iter())
    } else if let Some(float) = node.float("value_float")? {
        Ok(Constant::Floats(Tensor::new([], vec![float])?.into()))
    } else if let Some(floats) = node.floats("value_floats")? {
        Ok(Constant::Floats(Tensor::new([floats.len()], floats)?.into()))
    } else {
        node.finish()?;
        refuse!("the attribute value is missing")
    }
}
