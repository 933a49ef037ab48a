//! Every phase of a step and of a list build has work for all of a large machine.

use std::collections::BTreeMap;

use phasetree_kernels::particles::{Settings, Simulation};
use phasetree_testkit::in_own_process;
use phasetree_testkit::log::{listen, logged};

use crate::{PRECISIONS, melt, runtime};

const WORKERS: usize = 192;

/// For each name, the fewest tiles that a phase had in these `lines` of the log.
fn fewest_tiles(lines: &[String]) -> BTreeMap<&str, usize> {
    let mut phases: Vec<(&str, usize)> = Vec::new();
    for line in lines {
        let field = |key: &str| line.split(' ').find_map(|word| word.strip_prefix(key)).unwrap();
        if line.starts_with("phase ") {
            phases.push((field("name=").trim_matches('"'), 0));
        } else if line.starts_with("tiles ") {
            phases.last_mut().unwrap().1 += field("count=").parse::<usize>().unwrap();
        }
    }
    let mut fewest = BTreeMap::new();
    for (name, tiles) in phases {
        fewest.entry(name).and_modify(|least| *least = tiles.min(*least)).or_insert(tiles);
    }
    fewest
}

#[test]
fn each_phase_of_32000_atoms_has_a_tile_for_each_of_192_workers() {
    in_own_process(|| {
        listen();
        let runtime = runtime(WORKERS);
        for precision in PRECISIONS {
            let settings = Settings::default().with_precision(precision);
            let mut simulation = Simulation::new(&runtime, melt([20; 3]), settings).unwrap();
            let before = logged().len();
            simulation.advance(12).unwrap();
            let lines = logged();
            let fewest = fewest_tiles(&lines[before..]);
            let names = Vec::from_iter(fewest.keys().copied());
            assert_eq!(names, ["bin", "drift", "forces", "neighbours", "reorder", "sort"]);
            assert!(fewest.values().all(|&tiles| tiles >= WORKERS), "{fewest:?} in {precision}");
        }
    });
}
