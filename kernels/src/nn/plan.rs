//! Turns a graph into a program, for inputs of given shapes.

use super::Error;
use super::engine::{Program, Step};
use super::graph::{Builder, Constant, Graph, Node, Value};
use super::operators::{self, Invocation};

/// Sees each node with its inputs and outputs, and the steps so far, and may refuse it.
pub(super) type Inspect<'a> = dyn Fn(&Invocation<'_>, &[Value], &[Step]) -> Result<(), Error> + 'a;

#[derive(Debug)]
pub(super) struct Plan {
    pub(super) program: Program,
    /// Contiguous, and in the order of the program's results.
    pub(super) outputs: Vec<Value>,
    /// The inputs whose values, and not only shapes, the program depends on.
    pub(super) inputs_read: Vec<usize>,
}

impl Plan {
    pub(super) fn new(
        graph: &Graph,
        builder: Builder<'_>,
        inputs: Vec<Value>,
        inspect: &Inspect<'_>,
    ) -> Result<Self, Error> {
        let load = |constant: &Option<Constant>| constant.as_ref().map(Constant::load).transpose();
        let mut planner = Planner {
            graph,
            builder,
            values: graph.constants.iter().map(load).collect::<Result<_, _>>()?,
            readers: graph.uses(|node| !node.reads_only_shape()),
            has_residual: has_residual(graph),
            inspect,
        };
        for ((_, id), input) in graph.inputs.iter().zip(inputs) {
            planner.values[*id] = Some(input);
        }
        for node in &graph.nodes {
            planner.lower(node)?;
        }

        let Planner { mut builder, values, .. } = planner;
        let mut outputs = Vec::new();
        for (port, id) in &graph.outputs {
            builder.node = port.name.as_str().into();
            outputs.push(
                builder
                    .contiguous(values[*id].as_ref().expect("the reader checks that outputs are defined"))?,
            );
        }
        let program = Program::new(builder.steps, outputs.iter().map(Value::operand).collect());
        Ok(Self { program, outputs, inputs_read: builder.inputs_read })
    }
}

/// Whether two computed values are added anywhere. A graph in which none are may be a plain chain, and must then
/// give the bits that the same layers give in a [`Network`](super::Network) built by hand.
fn has_residual(graph: &Graph) -> bool {
    let is_computed = |id: &Option<usize>| id.is_some_and(|id| graph.constants[id].is_none());
    graph.nodes.iter().any(|node| node.operator == "Add" && node.inputs.iter().all(is_computed))
}

struct Planner<'a, 'b> {
    graph: &'a Graph,
    builder: Builder<'b>,
    values: Vec<Option<Value>>,
    /// How many read the contents of each value.
    readers: Vec<usize>,
    has_residual: bool,
    inspect: &'a Inspect<'a>,
}

impl Planner<'_, '_> {
    fn lower(&mut self, node: &Node) -> Result<(), Error> {
        let inputs = node.inputs.iter().map(|id| self.values[(*id)?].clone()).collect();
        let call = Invocation { graph: self.graph, node, inputs, may_reorder_sums: self.has_residual };
        let Some(outputs) = operators::lower(&mut self.builder, &call)? else {
            return node.pieces.iter().try_for_each(|piece| self.lower(piece));
        };
        (self.inspect)(&call, &outputs, &self.builder.steps).map_err(|error| error.at(node))?;
        if node.outputs.iter().skip(outputs.len()).any(Option::is_some) {
            return Err(Error::new(format!("it has only {} outputs", outputs.len())).at(node));
        }
        let is_only_output = outputs.len() == 1;
        for (id, mut value) in node.outputs.iter().zip(outputs) {
            if let Some(id) = *id {
                value.is_exclusive &= is_only_output && self.readers[id] == 1;
                self.values[id] = Some(value);
            }
        }
        Ok(())
    }
}
