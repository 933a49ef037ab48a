//! Puts together the layers that PyTorch exports in pieces: GELU before operator set 20, and layer norm before 17.
//!
//! Each pattern is tried at its last node, which then becomes the whole layer. The other nodes stay only if
//! something else reads them.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, SQRT_2};

use Pattern::{Any, Either, Input, Near, Op};

use crate::nn::graph::{Attribute, Graph, Id, Node};
use crate::nn::operators::LAYER_NORM;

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

const AFFINE: Pattern = Either(&[Op("Add", &[RESCALED, Any(2)]), RESCALED, NORMALISED]);

/// What a pattern has matched so far.
#[derive(Clone, Default)]
struct PartialMatch {
    /// The input, then the slots.
    values: [Option<Id>; 4],
    nodes: Vec<usize>,
    /// The first `ReduceMean`, whose axes the fused node takes over.
    mean: Option<usize>,
}

struct PatternMatcher<'a> {
    graph: &'a Graph,
    producers: Vec<Option<usize>>,
}

impl PatternMatcher<'_> {
    /// Every way in which the value `id` matches `pattern`, given what was `found` before.
    fn matches(&self, pattern: Pattern, id: Option<Id>, mut found: PartialMatch) -> Vec<PartialMatch> {
        let Some(id) = id else { return Vec::new() };
        let is_constant = self.graph.constants[id].is_some();
        let matched = match pattern {
            Input => !is_constant && *found.values[0].get_or_insert(id) == id,
            Any(slot) => is_constant && *found.values[slot + 1].get_or_insert(id) == id,
            Near(wanted) => self.graph.scalar(id).is_some_and(|value| (value / wanted - 1.0).abs() < 1e-6),
            Either(patterns) => {
                return patterns
                    .iter()
                    .flat_map(|&pattern| self.matches(pattern, Some(id), found.clone()))
                    .collect();
            }
            Op(operator, operands) => {
                return self.operation(operator, operands, id, found).unwrap_or_default();
            }
        };
        if matched { vec![found] } else { Vec::new() }
    }

    fn operation(
        &self,
        operator: &str,
        operands: &[Pattern],
        id: Id,
        mut found: PartialMatch,
    ) -> Option<Vec<PartialMatch>> {
        let index = self.producers[id]?;
        let node = Some(&self.graph.nodes[index]).filter(|node| node.operator == operator)?;
        if operator == "ReduceMean" {
            // Folding has made one value of equal lists of axes.
            let first = &self.graph.nodes[*found.mean.get_or_insert(index)];
            if node.attributes != first.attributes || node.input(1) != first.input(1) {
                return None;
            }
        }
        found.nodes.push(index);
        let orders: &[[usize; 2]] =
            if matches!(operator, "Add" | "Mul") { &[[0, 1], [1, 0]] } else { &[[0, 1]] };
        let in_order = |order: &[usize; 2]| {
            operands.iter().zip(order).fold(vec![found.clone()], |ways, (&operand, &input)| {
                ways.into_iter().flat_map(|found| self.matches(operand, node.input(input), found)).collect()
            })
        };
        Some(orders.iter().flat_map(in_order).collect())
    }

    /// The layer that ends at `last`.
    fn layer(&self, last: &Node) -> Option<Node> {
        let find = |pattern| self.matches(pattern, last.output(), PartialMatch::default()).into_iter().next();
        for (pattern, approximate) in [(half_gated!(ERF_GATE), "none"), (half_gated!(TANH_GATE), "tanh")] {
            if let Some(found) = find(pattern) {
                let attributes = vec![("approximate".into(), Attribute::Text(approximate.into()))];
                return Some(Node { attributes, ..last.replaced_by("Gelu", vec![found.values[0]]) });
            }
        }
        let PartialMatch { values: [input, epsilon, scale, bias], nodes, mean } = find(AFFINE)?;
        let mean = &self.graph.nodes[mean?];
        let fused = last.replaced_by(LAYER_NORM, vec![input, mean.input(1), epsilon, scale, bias]);
        Some(Node { attributes: mean.attributes.clone(), pieces: self.graph.copies(nodes), ..fused })
    }
}

pub(super) fn fuse(graph: &mut Graph) {
    let matcher = PatternMatcher { graph, producers: graph.producers() };
    let layers = graph.nodes.iter().map(|node| matcher.layer(node)).collect();
    graph.replace(layers);
}
