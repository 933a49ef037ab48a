//! Breadth-first search: a work list, a serial search, and the usual ways to write it in rayon.

use std::sync::atomic::AtomicU32;

use phasetree::{Runtime, WorkList};
use phasetree_benches::rounds::{Spread, interleave};
use phasetree_examples::graph::{Graph, reach};
use rayon::prelude::*;

use crate::millis;

#[derive(Clone, Copy, Debug)]
enum Way {
    WorkList,
    Serial,
    /// `flat_map_iter` into a reused vector, in jobs of at least so many nodes.
    FlatMap(usize),
    /// `fold` into a vector a job, and `reduce` by appending.
    Fold(usize),
}

const RAYONS: [Way; 6] =
    [Way::FlatMap(1), Way::FlatMap(128), Way::FlatMap(1024), Way::Fold(1), Way::Fold(128), Way::Fold(1024)];

/// Finds the next frontier from a frontier and its neighbours' depth.
type Level<'a> = &'a (dyn Fn(&[u32], u32, &mut Vec<u32>) + Sync);

/// The milliseconds of one search, and its depths.
fn search(runtime: &Runtime, graph: &Graph, way: Way) -> (f64, Vec<u32>) {
    let shared: Vec<AtomicU32> = graph.first_depths();
    let depths = &shared[..];
    let reached = |node, depth| {
        graph.neighbours(node).iter().copied().filter(move |&next| reach(&depths[next as usize], depth))
    };
    // The whole loop is inside the pool, as calling in from outside costs rayon microseconds a level.
    let by_levels = |level: Level| {
        rayon::scope(|_| {
            millis(|| {
                let (mut frontier, mut next, mut depth) = (vec![0], Vec::new(), 0);
                while !frontier.is_empty() {
                    depth += 1;
                    next.clear();
                    level(&frontier, depth, &mut next);
                    std::mem::swap(&mut frontier, &mut next);
                }
            })
        })
    };
    let time = match way {
        Way::Serial => {
            let mut depths = graph.first_depths();
            return (millis(|| graph.search_serially(&mut depths)), depths);
        }
        Way::WorkList => millis(|| {
            runtime.run_tasks(&mut WorkList::from_iter([0]), |tile, node, tasks| {
                reached(node, tile.phase() as u32 + 1).for_each(|next| tasks.push_next(next));
            });
        }),
        Way::FlatMap(least) => by_levels(&|frontier, depth, next| {
            next.par_extend(
                frontier.par_iter().with_min_len(least).flat_map_iter(|&node| reached(node, depth)),
            );
        }),
        Way::Fold(least) => by_levels(&|frontier, depth, next| {
            let found = frontier.par_iter().with_min_len(least).fold(Vec::new, |mut found, &node| {
                reached(node, depth).for_each(|next| found.push(next));
                found
            });
            let append = |mut first: Vec<u32>, mut second| (first.append(&mut second), first).1;
            *next = found.reduce_with(append).unwrap_or_default();
        }),
    };
    (time, shared.into_iter().map(AtomicU32::into_inner).collect())
}

pub fn run(runtime: &Runtime) {
    println!("| search, ms | work list | serial | best rayon | rayon's time over ours |");
    println!("|---|--:|--:|--:|--:|");
    let graphs = [
        ("1000 x 1000 grid", Graph::grid(1000)),
        ("power law, 500,000 nodes, 4 million edges", Graph::power_law(500_000, 8)),
    ];
    for (name, graph) in graphs {
        let expected = search(runtime, &graph, Way::Serial).1;
        let race = |rounds, ways: &[Way]| {
            let times = interleave(rounds, ways.len(), |way| {
                let (time, depths) = search(runtime, &graph, ways[way]);
                assert!(depths == expected, "{:?} found other depths", ways[way]);
                time
            });
            ways.iter().copied().zip(times).collect::<Vec<_>>()
        };
        let fastest_first = |results: &mut [(Way, Vec<f64>)]| {
            results.sort_by(|a, b| Spread::of(&a.1).median.total_cmp(&Spread::of(&b.1).median));
        };
        // rayon's two best ways go on to the long race, and the better one there counts.
        let mut heats = race(7, &RAYONS);
        fastest_first(&mut heats);
        let mut results = race(51, &[Way::WorkList, Way::Serial, heats[0].0, heats[1].0]);
        fastest_first(&mut results[2..]);
        let [ours, serial, rayon] = [0, 1, 2].map(|place| Spread::of(&results[place].1));
        let (way, ratio) = (results[2].0, Spread::of_ratio(&results[2].1, &results[0].1));
        println!("| {name} | {ours:.1} | {serial:.1} | {rayon:.1}, {way:?} | {ratio} |");
    }
}
