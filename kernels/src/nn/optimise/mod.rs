//! What is done to a graph once, when it is loaded, whatever the shapes of its inputs will be.

mod attention;
mod folding;
mod patterns;
mod weights;

use super::graph::{Constant, Graph, Unsupported};
use super::{Error, operators};

/// Checks that `graph` can run, and makes it ready to be planned. `unsupported` is what its reader has found.
pub(super) fn prepare(graph: &mut Graph, mut unsupported: Unsupported) -> Result<(), Error> {
    graph.prune();
    operators::check(graph, &mut unsupported);
    check_for_decoding(graph, &mut unsupported);
    unsupported.into_result()?;

    folding::fold(graph)?;
    for fuse in [patterns::fuse, attention::fuse] {
        fuse(graph);
        graph.prune();
    }
    weights::pack(graph)?;
    graph.prune();
    for constant in graph.constants.iter_mut().flatten() {
        *constant = Constant::MaybeShared(constant.load()?);
    }
    Ok(())
}

/// A decoder takes the keys and values of the tokens so far as inputs, by a convention for their names.
fn check_for_decoding(graph: &Graph, unsupported: &mut Unsupported) {
    for (port, _) in &graph.inputs {
        let rest = port.name.strip_prefix("past").map(|rest| rest.trim_start_matches(['_', '.']));
        if rest.is_some_and(|rest| rest.starts_with("key") || rest.starts_with(|c: char| c.is_ascii_digit()))
        {
            let complaint = "token-by-token decoding is unsupported; export the model without its cache";
            unsupported.add(format_args!("input {:?}", port.name), complaint.into());
        }
    }
}
