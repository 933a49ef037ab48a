//! ONNX's operators. Each is an entry in [`table`], with a function that turns a node into views or steps.

mod arithmetic;
mod attention;
mod call;
mod indexing;
mod joining;
mod products;
mod reductions;
mod resize;
mod shapes;
mod table;
mod windows;

use std::ops::RangeInclusive;

pub(super) use call::Invocation;
pub(super) use products::dense_weights;
pub(super) use table::{ATTENTION, DENSE, LAYER_NORM};
pub(super) use windows::{packs_filters, planar_filters};

use super::Error;
use super::graph::{Builder, Graph, Node, Unsupported, Value};

type Lowering<T> = fn(&mut Builder<'_>, &Invocation<'_>) -> Result<T, Error>;

/// A function of a node's inputs, by the outputs that it gives.
enum Outputs {
    One(Lowering<Value>),
    Several(Lowering<Vec<Value>>),
    /// None if the node's [`pieces`](Node::pieces) must do the work.
    Fused(Lowering<Option<Value>>),
}

struct Operator {
    name: &'static str,
    inputs: RangeInclusive<usize>,
    /// The names of the attributes that it reads or that change nothing, with spaces between them.
    attributes: &'static str,
    outputs: Outputs,
}

fn find(name: &str) -> Option<&'static Operator> {
    table::OPERATORS.iter().find(|operator| operator.name == name)
}

/// Only loading makes the operators whose names have a space.
fn is_internal(name: &str) -> bool {
    name.contains(' ')
}

/// The outputs of a node, or none if its pieces must do the work.
pub(super) fn lower(builder: &mut Builder<'_>, call: &Invocation<'_>) -> Result<Option<Vec<Value>>, Error> {
    builder.node = call.node.name.clone();
    let outputs = match find(&call.node.operator).expect("loading checks the operators").outputs {
        Outputs::One(lower) => lower(builder, call).map(|output| Some(vec![output])),
        Outputs::Several(lower) => lower(builder, call).map(Some),
        Outputs::Fused(lower) => lower(builder, call).map(|output| output.map(|output| vec![output])),
    };
    outputs.map_err(|error| error.at(call.node))
}

/// Notes every operator, attribute, input and output of `graph` that is unsupported whatever the shapes.
pub(super) fn check(graph: &Graph, unsupported: &mut Unsupported) {
    for node in &graph.nodes {
        let name = node.operator.escape_debug();
        let Some(operator) = find(&node.operator).filter(|operator| !is_internal(operator.name)) else {
            unsupported.add(node, format!("the operator {name} is unsupported{}", advice(node)));
            continue;
        };
        let (least, most, found) = (*operator.inputs.start(), *operator.inputs.end(), node.inputs.len());
        if !operator.inputs.contains(&found) {
            let expected =
                if most == usize::MAX { format!("at least {least}") } else { format!("{least} to {most}") };
            unsupported.add(node, format!("unsupported inputs: {name} takes {expected}, found {found}"));
        }
        for (attribute, _) in &node.attributes {
            if !operator.attributes.split_whitespace().any(|known| known == attribute) {
                unsupported.add(
                    node,
                    format!("the attribute {} of {name} is unsupported", attribute.escape_debug()),
                );
            }
        }
        let uses_further_outputs = node.outputs.iter().skip(1).any(Option::is_some);
        if uses_further_outputs && !matches!(operator.outputs, Outputs::Several(_)) {
            unsupported.add(node, format!("the outputs of {name} after its first are unsupported"));
        }
    }
}

/// What to say about a whole kind of model that an unsupported operator belongs to.
fn advice(node: &Node) -> &'static str {
    let name = node.operator.rsplit('.').next().unwrap_or_default();
    if ["uantize", "QLinear", "Integer", "NBits", "QAttention", "QGemm"]
        .iter()
        .any(|part| name.contains(part))
    {
        ", as are all quantised models; use the float32 model"
    } else if matches!(name, "If" | "Loop" | "Scan") {
        ", as is all control flow; export the model by tracing"
    } else if name != node.operator {
        "; use a model that has not been optimised for one engine"
    } else {
        ""
    }
}
