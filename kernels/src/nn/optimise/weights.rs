//! Packs the constant weights of products and convolutions, all into one store, in the order of their use.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::VectorPath;
use crate::nn::Error;
use crate::nn::error::refuse;
use crate::nn::graph::{Attribute, Builder, Constant, Filters, Graph, Id, Node, Prepared, Value};
use crate::nn::lines;
use crate::nn::operators::{ATTENTION, DENSE, dense_weights, packs_filters, planar_filters};
use crate::nn::product::{Packing, Weights};

/// A constant matrix and its bias, with the factor of each.
#[derive(Clone, Copy, Debug)]
struct Affine {
    matrix: Id,
    /// Whether the constant has the columns on its first axis.
    is_transposed: bool,
    alpha: f32,
    bias: Option<Id>,
    beta: f32,
    packing: Packing,
}

/// The node of this number, and the parts that lie side by side in its weights.
type PackedNode = (usize, Vec<Affine>);

pub(super) fn pack(graph: &mut Graph) -> Result<(), Error> {
    let mut dense = dense_layers(graph);
    if graph.nodes.iter().any(|node| node.operator == ATTENTION || node.operator == "Attention") {
        merge_projections(graph, &mut dense);
    }
    // In the order of the nodes, which is the order in which a pass reads the weights.
    let (mut dense, mut layers) = (dense.into_iter().peekable(), Vec::new());
    for index in 0..graph.nodes.len() {
        let part = convolution(graph, index).map_err(|error| error.at(&graph.nodes[index]))?;
        layers
            .extend(part.map(|part| (index, vec![part])).or_else(|| dense.next_if(|layer| layer.0 == index)));
    }

    // Layers that share their constants share their place.
    let (mut starts, mut len) = (HashMap::new(), 0_usize);
    let mut distinct = Vec::new();
    for (_, parts) in &layers {
        starts.entry(format!("{parts:?}")).or_insert_with(|| {
            let start = len;
            len = len.saturating_add(Weights::len(side_by_side(parts)));
            distinct.push((start, parts));
            start
        });
    }
    let mut store = lines::zeroed(len)?;
    for (start, parts) in distinct {
        write(graph, parts, &mut store[start..])?;
    }

    let store = Arc::new(store);
    for (index, parts) in &layers {
        let weights = Weights::within(store.clone(), starts[&format!("{parts:?}")], side_by_side(parts));
        let prepared = match *constant(graph, parts[0].matrix).shape() {
            [a, b, c, d] => Prepared::Convolution(Filters::Packed {
                weights,
                shape: [a, b, c, d],
                transformed: OnceLock::new(),
            }),
            _ => Prepared::Dense(weights, parts.iter().map(|part| part.packing.columns).collect()),
        };
        graph.nodes[*index].inputs.truncate(1);
        graph.nodes[*index].prepared = Some(prepared);
    }
    Ok(())
}

fn constant(graph: &Graph, id: Id) -> &Constant {
    graph.constants[id].as_ref().expect("a part is made of constants")
}

/// The shape of a constant of floats.
fn shape_of(graph: &Graph, id: Option<Id>) -> Option<&[usize]> {
    graph.constants[id?].as_ref().filter(|constant| constant.is_float()).map(Constant::shape)
}

fn side_by_side(parts: &[Affine]) -> Packing {
    Packing { depth: parts[0].packing.depth, columns: parts.iter().map(|part| part.packing.columns).sum() }
}

/// Replaces each product with constant weights, and the addition of its bias, by one node.
fn dense_layers(graph: &mut Graph) -> Vec<PackedNode> {
    let (producers, uses) = (graph.producers(), graph.uses(|_| true));
    let mut found: Vec<Option<(Node, Affine)>> = Vec::new();
    for node in &graph.nodes {
        let with_bias = |[product, bias]: [usize; 2]| {
            let product = node.input(product).filter(|&id| uses[id] == 1).and_then(|id| producers[id])?;
            let (dense, part) =
                found[product].as_ref().filter(|_| graph.nodes[product].operator == "MatMul")?;
            let rank = bias_rank(graph, node.input(bias), part.packing)?;
            let attributes = vec![("rank".into(), Attribute::Int(rank as i64))];
            let dense = Node { attributes, outputs: node.outputs.clone(), ..dense.clone() };
            Some((product, (dense, Affine { bias: node.input(bias), ..*part })))
        };
        let layer = match &*node.operator {
            "Gemm" => gemm(graph, node),
            "MatMul" => {
                matrix(graph, node, false).map(|part| (node.replaced_by(DENSE, vec![node.input(0)]), part))
            }
            "Add" => [[0, 1], [1, 0]].into_iter().find_map(with_bias).map(|(product, layer)| {
                found[product] = None;
                layer
            }),
            _ => None,
        };
        found.push(layer);
    }
    let parts = found.iter().enumerate().filter_map(|(index, layer)| Some((index, vec![layer.as_ref()?.1])));
    let layers = parts.collect();
    graph.replace(found.into_iter().map(|layer| layer.map(|(node, _)| node)).collect());
    layers
}

/// The second input of `node`, if it is a constant matrix.
fn matrix(graph: &Graph, node: &Node, is_transposed: bool) -> Option<Affine> {
    let &[rows, columns] = shape_of(graph, node.input(1)).filter(|shape| !shape.contains(&0))? else {
        return None;
    };
    let packing = if is_transposed {
        Packing { depth: columns, columns: rows }
    } else {
        Packing { depth: rows, columns }
    };
    Some(Affine { matrix: node.input(1)?, is_transposed, alpha: 1.0, bias: None, beta: 1.0, packing })
}

/// The rank of a constant that adds the same to every row of a product.
fn bias_rank(graph: &Graph, bias: Option<Id>, packing: Packing) -> Option<usize> {
    let shape = shape_of(graph, bias)?;
    let (&last, leading) = shape.split_last().unwrap_or((&1, &[]));
    ((last == 1 || last == packing.columns) && leading.iter().all(|&length| length == 1))
        .then_some(shape.len())
}

fn gemm(graph: &Graph, node: &Node) -> Option<(Node, Affine)> {
    node.only("transA", 0).ok()?;
    let part = matrix(graph, node, node.flag("transB", false).ok()?)?;
    let (alpha, beta) = (node.float("alpha").ok()?.unwrap_or(1.0), node.float("beta").ok()?.unwrap_or(1.0));
    // As in BLAS, a `beta` of zero leaves the bias unread, so a NaN or an infinity there does no harm.
    let bias = node.input(2).filter(|_| beta != 0.0);
    if bias.is_some() && bias_rank(graph, bias, part.packing)? > 2 {
        return None;
    }
    Some((node.replaced_by(DENSE, vec![node.input(0)]), Affine { alpha, bias, beta, ..part }))
}

/// Makes one layer of three with the same input: the queries, keys and values then share a phase.
fn merge_projections(graph: &mut Graph, layers: &mut Vec<PackedNode>) {
    let mut siblings: HashMap<_, Vec<usize>> = HashMap::new();
    for (place, (index, parts)) in layers.iter().enumerate() {
        let node = &graph.nodes[*index];
        // A bias of one axis, or none, adds no axis to the result.
        if node.attributes.iter().all(|(name, value)| name == "rank" && *value == Attribute::Int(1)) {
            siblings.entry((node.input(0), parts[0].packing.depth)).or_default().push(place);
        }
    }
    for places in siblings.into_values() {
        let [first, second, third] = places[..] else { continue };
        for other in [second, third] {
            let (outputs, parts) =
                (graph.nodes[layers[other].0].outputs.split_off(0), layers[other].1.split_off(0));
            graph.nodes[layers[first].0].outputs.extend(outputs);
            layers[first].1.extend(parts);
        }
    }
    layers.retain(|(_, parts)| !parts.is_empty());
}

/// The part to pack for a convolution with constant weights. Filters that are not packed are prepared at once.
fn convolution(graph: &mut Graph, index: usize) -> Result<Option<Affine>, Error> {
    let node = &graph.nodes[index];
    let (Some(matrix), bias, "Conv") = (node.input(1), node.input(2), &*node.operator) else {
        return Ok(None);
    };
    let Some(shape @ &[filters, channels, height, width]) = shape_of(graph, Some(matrix)) else {
        return Ok(None);
    };
    match shape_of(graph, bias) {
        None if bias.is_some() => return Ok(None),
        Some(found) if found != [filters] => {
            refuse!("weights {shape:?} need a bias of shape [{filters}], found {found:?}")
        }
        _ => {}
    }
    if packs_filters(node, shape) {
        let packing = Packing { depth: channels * height * width, columns: filters };
        return Ok(Some(Affine { matrix, is_transposed: true, alpha: 1.0, bias, beta: 1.0, packing }));
    }
    let bias = bias.map(|bias| contiguous(graph, bias)).transpose()?;
    graph.nodes[index].prepared =
        Some(Prepared::Convolution(planar_filters(&contiguous(graph, matrix)?, bias.as_ref())?));
    graph.nodes[index].inputs.truncate(1);
    Ok(None)
}

fn contiguous(graph: &Graph, id: Id) -> Result<Value, Error> {
    Builder::new(VectorPath::best(), &[]).known(&constant(graph, id).load()?)
}

fn write(graph: &Graph, parts: &[Affine], target: &mut [f32]) -> Result<(), Error> {
    let (whole, mut first) = (side_by_side(parts), 0);
    for part in parts {
        let Packing { depth, columns } = part.packing;
        let mut matrix = constant(graph, part.matrix).load()?;
        let shape = if part.is_transposed { [columns, depth] } else { [depth, columns] };
        matrix = match matrix.reshaped(&shape).filter(|_| part.alpha == 1.0) {
            Some(view) => view,
            None => Value::of_floats(&shape, &scaled(&matrix, part.alpha))?,
        };
        if part.is_transposed {
            matrix = matrix.permuted(&[1, 0]);
        }
        let bias = match part.bias {
            Some(bias) => {
                scaled(&constant(graph, bias).load()?, part.beta).into_iter().cycle().take(columns).collect()
            }
            None => Vec::new(),
        };
        Weights::write(whole, target, first, dense_weights(&matrix), &bias);
        first += columns;
    }
    Ok(())
}

/// The values of a constant, times `factor`.
fn scaled(constant: &Value, factor: f32) -> Vec<f32> {
    let mut values = vec![0.0; constant.len()];
    constant.walk().read(constant.words().unwrap_or_default(), 0, &mut values);
    values.iter_mut().for_each(|value| *value *= factor);
    values
}
