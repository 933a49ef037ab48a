//! Finds attention: a product, with factors and masks, then a softmax, and a second product.

use crate::nn::graph::{Attribute, Graph, Id, Node};
use crate::nn::operators::ATTENTION;

pub(super) fn fuse(graph: &mut Graph) {
    let mut is_static: Vec<bool> = graph.constants.iter().map(Option::is_some).collect();
    for node in &graph.nodes {
        let is_known = node.reads_only_shape() || node.inputs.iter().flatten().all(|&id| is_static[id]);
        node.outputs.iter().flatten().for_each(|&id| is_static[id] = is_known);
    }
    let matcher = AttentionMatcher { graph, producers: graph.producers(), is_static };
    let fused = (0..graph.nodes.len()).map(|last| matcher.attention(last)).collect();
    graph.replace(fused);
}

struct AttentionMatcher<'a> {
    graph: &'a Graph,
    producers: Vec<Option<usize>>,
    /// Whether each value follows from the shapes of the inputs alone.
    is_static: Vec<bool>,
}

/// What lies between the first product and the softmax.
#[derive(Default)]
struct Scores {
    queries: Option<Id>,
    keys: Option<Id>,
    masks: Vec<Option<Id>>,
    /// Those of the queries, the keys and the scores.
    factors: [Option<Id>; 3],
    divisor: Option<Id>,
    nodes: Vec<usize>,
}

impl AttentionMatcher<'_> {
    /// The node that gives `id`, with its number, if it has this operator.
    fn producer(&self, id: Option<Id>, operator: &str) -> Option<(usize, &Node)> {
        let index = self.producers[id?]?;
        Some((index, &self.graph.nodes[index])).filter(|(_, node)| node.operator == operator)
    }

    fn attention(&self, last: usize) -> Option<Node> {
        let product = Some(&self.graph.nodes[last]).filter(|node| node.operator == "MatMul")?;
        let mut nodes = vec![last];
        let guarded = self.without_nan_guard(product.input(0), &mut nodes);
        let (index, softmax) = self.producer(guarded.or(product.input(0)), "Softmax")?;
        let axis = softmax.int("axis").ok()?.unwrap_or(if self.graph.opset < 13 { 1 } else { -1 });
        let mut scores = self.masked(softmax.input(0), 2)?;
        scores.masks.resize(2, None);
        nodes.extend(scores.nodes.iter().chain([&index]));

        let operands = [scores.queries, scores.keys, product.input(1)];
        let inputs = [&operands[..], &scores.masks, &scores.factors, &[scores.divisor]].concat();
        let attributes = [("axis", axis), ("zeroes_nan", guarded.is_some().into())];
        let attributes = attributes.map(|(name, value)| (name.into(), Attribute::Int(value))).to_vec();
        Some(Node { attributes, pieces: self.graph.copies(nodes), ..product.replaced_by(ATTENTION, inputs) })
    }

    /// The `x` of `Where(IsNaN(x), 0, x)`.
    fn without_nan_guard(&self, id: Option<Id>, nodes: &mut Vec<usize>) -> Option<Id> {
        let (choice_index, choice) = self.producer(id, "Where")?;
        let (test_index, test) = self.producer(choice.input(0), "IsNaN")?;
        let is_guard = test.input(0) == choice.input(2) && self.graph.scalar(choice.input(1)?) == Some(0.0);
        nodes.extend([choice_index, test_index]);
        test.input(0).filter(|_| is_guard)
    }

    /// Scaled scores, to which up to `most_masks` values are added.
    fn masked(&self, id: Option<Id>, most_masks: usize) -> Option<Scores> {
        let Some((index, sum)) = self.producer(id, "Add") else { return self.scaled(id) };
        [[0, 1], [1, 0]].into_iter().find_map(|[scores, mask]| {
            let mut scores = self.masked(sum.input(scores), most_masks.checked_sub(1)?)?;
            scores.masks.push(sum.input(mask));
            scores.nodes.push(index);
            Some(scores)
        })
    }

    fn scaled(&self, mut id: Option<Id>) -> Option<Scores> {
        let mut scores = Scores::default();
        if let Some((index, division)) = self.producer(id, "Div") {
            (id, scores.divisor) = (division.input(0), division.input(1));
            scores.nodes.push(index);
        }
        (id, scores.factors[2]) = self.without_factor(id, &mut scores.nodes);
        let (index, product) = self.producer(id, "MatMul")?;
        (scores.queries, scores.factors[0]) = self.without_factor(product.input(0), &mut scores.nodes);
        (scores.keys, scores.factors[1]) = self.without_factor(product.input(1), &mut scores.nodes);
        scores.nodes.push(index);
        Some(scores)
    }

    /// `id` as a value and the static factor that it is multiplied by, if any.
    fn without_factor(&self, id: Option<Id>, nodes: &mut Vec<usize>) -> (Option<Id>, Option<Id>) {
        let Some((index, product)) = self.producer(id, "Mul") else { return (id, None) };
        let is_static = |input| product.input(input).is_some_and(|id| self.is_static[id]);
        let Some(factor) = [1, 0].into_iter().find(|&input| is_static(input)) else { return (id, None) };
        nodes.push(index);
        (product.input(1 - factor), product.input(factor))
    }
}
