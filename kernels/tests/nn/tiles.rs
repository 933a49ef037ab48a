//! The layers of the published models have work for every worker of a large machine, and keep their bits there.

use phasetree_kernels::nn::{Arrays, Session};
use phasetree_testkit::watchdog;

use crate::graph::Graph;
use crate::samples::{bits, random, runtime};

const DENSE: &str = "y = MatMul x w";
const LAYER_NORM: &str = "y = LayerNormalization x w";
const STRIDED: &str = "y = Conv x w pads=1,1,1,1 strides=2,2";
const RESIDUAL: &str = "c = Conv x w pads=1,1,1,1; y = Add c x";

#[test]
fn the_longest_phases_keep_most_of_a_large_machine_busy() {
    // With the most workers that each is for. A tile has at least 16 columns, and 6 rows or a row of an image.
    let layers: [(&str, &[usize], &[usize], usize); 9] = [
        (DENSE, &[16, 1536], &[1536, 384], 64),
        (DENSE, &[128, 384], &[384, 1152], 192),
        (DENSE, &[128, 384], &[384, 384], 192),
        (DENSE, &[197, 768], &[768, 768], 192),
        (LAYER_NORM, &[197, 768], &[768], 96),
        (STRIDED, &[1, 64, 56, 56], &[128, 64, 3, 3], 192),
        (RESIDUAL, &[1, 64, 56, 56], &[64, 64, 3, 3], 64),
        (RESIDUAL, &[8, 128, 28, 28], &[128, 128, 3, 3], 192),
        (RESIDUAL, &[1, 512, 7, 7], &[512, 512, 3, 3], 192),
    ];
    let runtimes = [1, 64, 96, 192].map(runtime);
    for (nodes, input, weights, most_workers) in layers {
        let declared = Vec::from_iter(input.iter().map(|&length| length as i64));
        let model = Graph::new(&declared).floats("w", &random(weights, 1)).nodes(nodes).model().unwrap();
        let (inputs, mut expected) = (Arrays::from_iter([("x", random(input, 2).into())]), None);
        for runtime in runtimes.iter().filter(|runtime| runtime.workers() <= most_workers) {
            let (mut session, workers) = (Session::new(runtime, &model), runtime.workers());
            let phases = session.phases(&inputs).unwrap();
            let tiles = phases.iter().find(|phase| !["copy", "add"].contains(&phase.work())).unwrap().tiles();
            let busy = tiles as f64 / tiles.next_multiple_of(workers) as f64;
            assert!(busy >= 0.55, "{nodes} on {input:?}: {tiles} tiles for {workers} workers");
            let found = watchdog(|| bits(session.run(&inputs).unwrap().get("y").unwrap().floats().unwrap()));
            assert!(
                *expected.get_or_insert_with(|| found.clone()) == found,
                "{nodes} on {input:?}, {workers} workers"
            );
        }
    }
}
