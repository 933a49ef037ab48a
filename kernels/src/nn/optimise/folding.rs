//! Works out the nodes whose inputs are all constants, and keeps one of any that do the same.

use std::collections::HashMap;

use crate::VectorPath;
use crate::nn::Error;
use crate::nn::graph::{Builder, Constant, Graph, Id, Node, Value};
use crate::nn::operators::{self, Invocation};

/// Constants of up to this many values are compared, so that nodes which differ only in their copies merge.
const MOST_COMPARED: usize = 8;

pub(super) fn fold(graph: &mut Graph) -> Result<(), Error> {
    // What stands for each value from here on.
    let mut aliases: Vec<Id> = (0..graph.constants.len()).collect();
    // Values by a description of how they are made.
    let mut known: HashMap<String, Id> = HashMap::new();
    let mut first_like = |description: String, id: Id| *known.entry(description).or_insert(id);

    for mut node in std::mem::take(&mut graph.nodes) {
        for input in node.inputs.iter_mut().flatten() {
            *input = aliases[*input];
            if let Some(description) = graph.held(*input).and_then(describe) {
                *input = first_like(description, *input);
            }
        }
        let same = match (&node.outputs[..], node.input(0)) {
            ([_], Some(input)) if node.operator == "Identity" => Some(input),
            _ if evaluate(graph, &node)? => continue,
            (&[Some(output)], _) => {
                let description = format!("{} {:?} {:?}", node.operator, node.inputs, node.attributes);
                Some(first_like(description, output)).filter(|&first| first != output)
            }
            _ => None,
        };
        match (same, node.output()) {
            (Some(same), Some(output)) => aliases[output] = same,
            _ => graph.nodes.push(node),
        }
    }
    graph.outputs.iter_mut().for_each(|(_, id)| *id = aliases[*id]);
    Ok(())
}

fn describe(value: &Value) -> Option<String> {
    let words = value.words().filter(|_| value.len() <= MOST_COMPARED && value.is_contiguous())?;
    let bits: &[u32] = bytemuck::cast_slice(&words[..value.len() * value.element.words()]);
    Some(format!("{} {:?} {bits:?}", value.element, value.shape))
}

/// Makes constants of the outputs of `node` if its inputs are, and says whether it did.
fn evaluate(graph: &mut Graph, node: &Node) -> Result<bool, Error> {
    if node.inputs.iter().flatten().any(|&id| graph.constants[id].is_none()) {
        return Ok(false);
    }
    let load =
        |id: &Option<Id>| id.and_then(|id| graph.constants[id].as_ref()).map(Constant::load).transpose();
    let inputs: Vec<Option<Value>> = node.inputs.iter().map(load).collect::<Result<_, _>>()?;
    let mut builder = Builder::new(VectorPath::best(), &[]);
    // A few bytes of a file must not become a large constant. Such a node is left to the plan, as is one that fails.
    let given: usize = inputs.iter().flatten().map(|input| input.without_repeats().len()).sum();
    builder.fold_limit = 2 * given + 256;
    let outputs =
        operators::lower(&mut builder, &Invocation { graph, node, inputs, may_reorder_sums: false });
    let Some(outputs) = outputs.ok().flatten().filter(|_| builder.steps.is_empty()) else { return Ok(false) };
    for (id, value) in node.outputs.iter().zip(outputs) {
        if let Some(id) = *id {
            graph.constants[id] = Some(Constant::MaybeShared(value));
        }
    }
    Ok(true)
}
