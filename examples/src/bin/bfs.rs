//! Breadth-first search, one level a phase.

use std::sync::atomic::AtomicU32;

use phasetree::{Error, Runtime, WorkList};
use phasetree_examples::graph::{Graph, reach};

// ANCHOR: search
/// Each node's distance from node 0.
fn search(runtime: &Runtime, graph: &Graph) -> Vec<u32> {
    let depths: Vec<AtomicU32> = graph.first_depths();
    let mut frontier = WorkList::from_iter([0]);
    runtime.run_tasks(&mut frontier, |tile, node, tasks| {
        for &next in graph.neighbours(node) {
            if reach(&depths[next as usize], tile.phase() as u32 + 1) {
                tasks.push_next(next);
            }
        }
    });
    depths.into_iter().map(AtomicU32::into_inner).collect()
}
// ANCHOR_END: search

fn main() -> Result<(), Error> {
    let runtime = Runtime::new()?;
    for (name, graph) in [("grid", Graph::grid(1000)), ("power law", Graph::power_law(200_000, 8))] {
        let (depths, mut serial) = (search(&runtime, &graph), graph.first_depths());
        graph.search_serially(&mut serial);
        assert!(depths == serial, "the depths differ from a serial search's");
        let deepest = depths.iter().max().unwrap_or(&0);
        println!("{name}: {} nodes, the farthest {deepest} edges away, as in a serial search", depths.len());
    }
    Ok(())
}
