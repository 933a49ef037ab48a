//! A phase boundary across two ranks on this machine, beside a bare `MPI_Allreduce`. It starts `mpirun` itself.
//!
//! `cargo run --release -p phasetree-benches --features mpi --bin cluster`

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use phasetree::Runtime;
use phasetree::cluster::Cluster;
use phasetree::cluster::mpi::collective::SystemOperation;
use phasetree::cluster::mpi::topology::SimpleCommunicator;
use phasetree::cluster::mpi::traits::CommunicatorCollectives;
use phasetree_benches::rounds::{Spread, interleave};
use phasetree_testkit::mpi::{TRANSPORTS, mpirun, printed};

const ROUNDS: usize = 201;
const CALLS: usize = 100;

/// Nanoseconds a call.
fn time(cluster: &Cluster, mut call: impl FnMut()) -> f64 {
    cluster.barrier();
    let start = Instant::now();
    (0..CALLS).for_each(|_| call());
    start.elapsed().as_secs_f64() * 1e9 / CALLS as f64
}

fn rank(cluster: &Cluster, transport: &str) {
    let world = SimpleCommunicator::world();
    let bare = |own: f64| {
        let mut sum = 0.0;
        world.all_reduce_into(&own, &mut sum, SystemOperation::sum());
        black_box(sum);
    };
    let compare = |name: &str, ours: &dyn Fn(), theirs: &dyn Fn()| {
        let times = interleave(ROUNDS, 2, |contestant| time(cluster, [ours, theirs][contestant]));
        if cluster.rank() == 0 {
            let (ours, theirs) = (Spread::of(&times[0]).median, Spread::of(&times[1]).median);
            let ratio = Spread::of_ratio(&times[0], &times[1]);
            println!("| {transport} | {name} | {ours:.0} | {theirs:.0} | {ratio} |");
        }
    };
    let (step, add) = (|_, _| black_box(1.0), |a: f64, b| a + b);
    compare("`barrier`", &|| cluster.barrier(), &|| bare(1.0));
    compare("`any`", &|| _ = black_box(cluster.any(false)), &|| bare(1.0));
    let share = cluster.share(cluster.ranks() * cluster.runtime().workers()).grain(1);
    compare(
        "`phase_reduce`, a tile a worker",
        &|| _ = black_box(share.phase_reduce(share.range(), step, add)),
        &|| bare(1.0),
    );
    // An odd number of tiles gives each rank several pieces to send. The bare side runs the same tiles.
    let (share, local) = (cluster.share(47).grain(1), cluster.runtime().grain(1));
    let ours = || _ = black_box(share.phase_reduce(share.range(), step, add));
    compare("`phase_reduce`, 47 tiles", &ours, &|| bare(local.phase_reduce(share.range(), step, add)));
}

fn main() -> Result<()> {
    if let Some(transport) = std::env::args().nth(1) {
        Cluster::run(Runtime::builder(), |cluster| {
            rank(cluster, &transport);
            Ok(())
        });
        return Ok(());
    }
    println!("| transport | boundary | ns | bare, ns | ratio |\n|---|---|--:|--:|--:|");
    for transport in TRANSPORTS {
        print!(
            "{}",
            printed(mpirun(2, transport).arg(std::env::current_exe()?).arg(format!("{transport:?}")))
        );
    }
    Ok(())
}
