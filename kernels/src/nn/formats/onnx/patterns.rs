//! Puts together the layers that PyTorch exports in pieces: GELU before operator set 20, layer norm before
//! 17, and a dense layer or layer norm whose constants follow as `Mul` and `Add`.
//!
//! Each pattern is tried at its last node. That node becomes the whole layer and the others are dropped, so
//! a use of one of them from elsewhere is later refused as a branch.

use std::collections::HashMap;
use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, SQRT_2};

use Pattern::{Any, Either, Input, Near, Op};

use super::folding::Constants;
use super::node::Node;

/// The operators of the fused nodes. Their inputs are the data and then the pattern's [`Any`] slots.
pub(super) const DENSE: &str = "MatMul and Add";
pub(super) const GELU: &str = "GELU in pieces";
pub(super) const GELU_TANH: &str = "tanh GELU in pieces";
pub(super) const LAYER_NORM: &str = "layer norm in pieces";

#[derive(Clone, Copy)]
enum Pattern {
    /// The layer's input, the same wherever it occurs.
    Input,
    /// Any constant, which is kept in this slot.
    Any(usize),
    /// A constant that is this number.
    Near(f32),
    /// A node with these inputs, which `Add` and `Mul` may have in either order.
    Op(&'static str, &'static [Pattern]),
    Either(&'static [Pattern]),
}

/// `x * gate / 2`, however it is bracketed.
macro_rules! half_gated {
    ($gate:ident) => {
        Either(&[
            Op("Mul", &[Op("Mul", &[Input, $gate]), Near(0.5)]),
            Op("Mul", &[Op("Mul", &[Input, Near(0.5)]), $gate]),
            Op("Mul", &[Op("Mul", &[$gate, Near(0.5)]), Input]),
        ])
    };
}

const SCALED: Pattern =
    Either(&[Op("Div", &[Input, Near(SQRT_2)]), Op("Mul", &[Input, Near(FRAC_1_SQRT_2)])]);
const ERF_GATE: Pattern = Op("Add", &[Op("Erf", &[SCALED]), Near(1.0)]);
const CUBE: Pattern =
    Either(&[Op("Pow", &[Input, Near(3.0)]), Op("Mul", &[Input, Op("Mul", &[Input, Input])])]);
const CUBIC: Pattern = Op("Add", &[Input, Op("Mul", &[CUBE, Near(0.044_715)])]);
const TANH_GATE: Pattern =
    Op("Add", &[Op("Tanh", &[Op("Mul", &[CUBIC, Near(FRAC_2_SQRT_PI * FRAC_1_SQRT_2)])]), Near(1.0)]);

const CENTRED: Pattern = Op("Sub", &[Input, Op("ReduceMean", &[Input])]);
const VARIANCE: Pattern = Op("ReduceMean", &[Op("Pow", &[CENTRED, Near(2.0)])]);
const NORMALISED: Pattern = Op("Div", &[CENTRED, Op("Sqrt", &[Op("Add", &[VARIANCE, Any(0)])])]);
const RESCALED: Pattern = Op("Mul", &[NORMALISED, Any(1)]);

const LAYERS: [(&str, Pattern); 4] = [
    (DENSE, Op("Add", &[Op("MatMul", &[Input, Any(0)]), Any(1)])),
    (GELU, half_gated!(ERF_GATE)),
    (GELU_TANH, half_gated!(TANH_GATE)),
    (LAYER_NORM, Either(&[Op("Add", &[RESCALED, Any(2)]), RESCALED, NORMALISED])),
];

/// What a pattern has matched so far.
#[derive(Clone, Default)]
struct Found<'a> {
    /// The input, then the slots.
    values: [Option<&'a str>; 4],
    nodes: Vec<usize>,
    /// The first `ReduceMean`, whose attributes the fused node takes over.
    mean: Option<usize>,
}

struct Matcher<'a> {
    nodes: &'a [Node],
    producers: HashMap<&'a str, usize>,
    constants: &'a Constants,
}

impl<'a> Matcher<'a> {
    /// Every way in which the value `name` matches `pattern`, given what was `found` before.
    fn matches(&self, pattern: Pattern, name: &'a str, mut found: Found<'a>) -> Vec<Found<'a>> {
        let matched = match pattern {
            Input => !self.constants.contains(name) && *found.values[0].get_or_insert(name) == name,
            Any(slot) => self.constants.contains(name) && *found.values[slot + 1].get_or_insert(name) == name,
            Near(wanted) => {
                self.constants.scalar(name).is_some_and(|value| (value / wanted - 1.0).abs() < 1e-6)
            }
            Either(patterns) => {
                return patterns
                    .iter()
                    .flat_map(|&pattern| self.matches(pattern, name, found.clone()))
                    .collect();
            }
            Op(operator, operands) => {
                return self.operation(operator, operands, name, found).unwrap_or_default();
            }
        };
        if matched { vec![found] } else { Vec::new() }
    }

    fn operation(
        &self,
        operator: &str,
        operands: &[Pattern],
        name: &str,
        mut found: Found<'a>,
    ) -> Option<Vec<Found<'a>>> {
        let index = *self.producers.get(name)?;
        let node = Some(&self.nodes[index]).filter(|node| node.operator == operator)?;
        let plain = if operator == "ReduceMean" {
            let first = &self.nodes[*found.mean.get_or_insert(index)];
            let axes = |node: &Node| node.inputs.get(1).map(|axes| self.constants.known_ints(axes).ok());
            (1..=2).contains(&node.inputs.len())
                && node.attributes == first.attributes
                && axes(node) == axes(first)
        } else {
            node.inputs.len() == operands.len() && node.attributes.is_empty()
        };
        if !plain {
            return None;
        }
        found.nodes.push(index);
        let orders: &[[usize; 2]] =
            if matches!(operator, "Add" | "Mul") { &[[0, 1], [1, 0]] } else { &[[0, 1]] };
        let in_order = |order: &[usize; 2]| {
            operands.iter().zip(order).fold(vec![found.clone()], |ways, (&operand, &input)| {
                ways.into_iter().flat_map(|found| self.matches(operand, &node.inputs[input], found)).collect()
            })
        };
        Some(orders.iter().flat_map(in_order).collect())
    }
}

/// Replaces each group of pieces by one node. A [`LAYER_NORM`] has its axes, or an empty name, as second input.
pub(super) fn fuse(mut nodes: Vec<Node>, constants: &Constants) -> Vec<Node> {
    let producers = nodes.iter().enumerate().map(|(index, node)| (&*node.output, index)).collect();
    let matcher = Matcher { nodes: &nodes, producers, constants };
    let mut dropped = vec![false; nodes.len()];
    let mut fused = Vec::new();
    for (last, node) in nodes.iter().enumerate().rev() {
        if dropped[last] {
            continue;
        }
        let layer = LAYERS.iter().find_map(|&(operator, pattern)| {
            let ways = matcher.matches(pattern, &node.output, Found::default());
            Some((operator, ways.into_iter().find(|found| found.nodes[0] == last)?))
        });
        let Some((operator, found)) = layer else { continue };
        found.nodes.iter().for_each(|&index| dropped[index] = index != last);
        let mut inputs: Vec<String> = found.values.iter().flatten().map(|&name| name.to_owned()).collect();
        let mut attributes = Vec::new();
        if let Some(mean) = found.mean {
            inputs.insert(1, nodes[mean].inputs.get(1).cloned().unwrap_or_default());
            attributes.clone_from(&nodes[mean].attributes);
        }
        fused.push((last, operator, inputs, attributes));
    }
    for (last, operator, inputs, attributes) in fused {
        let node = &mut nodes[last];
        (node.operator, node.inputs, node.attributes) = (operator.to_owned(), inputs, attributes);
    }
    nodes.into_iter().zip(dropped).filter_map(|(node, dropped)| (!dropped).then_some(node)).collect()
}
