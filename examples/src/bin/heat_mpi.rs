//! The heat example across the ranks of an MPI job. It prints what `heat` does, to the bit.

use phasetree::Runtime;
use phasetree::cluster::Cluster;
use phasetree_examples::plate::{self, TOLERANCE, WIDTH};

fn main() {
    Cluster::run(Runtime::builder(), |cluster| {
        let share = cluster.share(WIDTH * WIDTH).grain(4 * WIDTH);
        // A step reads one row above and below its tile.
        let mut heat = share.slab(WIDTH, plate::cold_cell);

        let mut phases = 0;
        while phases < 1_000_000 {
            phases += 1;
            let change =
                heat.phase_reduce(|tile, old, next| plate::relax(tile.range(), &old, next), f64::max);
            // Every rank has the same value, so all stop together.
            if change < TOLERANCE {
                break;
            }
        }

        let heat = share.all_gather(&heat);
        if cluster.rank() == 0 {
            println!("{phases} phases, centre {}", heat[heat.len() / 2]);
        }
        Ok(())
    });
}
