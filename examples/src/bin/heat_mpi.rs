//! The heat example across the ranks of an MPI job. It prints what `heat` does, to the bit.

use phasetree::Runtime;
use phasetree::cluster::{Cluster, Halo};
use phasetree_examples::plate::{self, CHECK_EVERY, TOLERANCE, WIDTH};

fn main() {
    Cluster::run(Runtime::builder(), |cluster| {
        let share = cluster.share(WIDTH * WIDTH).rows(WIDTH);
        // A tile reads one row above and below itself, and the ranks exchange ten rows every ten phases.
        let mut heat = share.slab_with(Halo::new(1).depth(10), plate::cold_cell);

        let mut phases = 0;
        while phases < 1_000_000 {
            let change = heat.run_reduce(phases..phases + CHECK_EVERY, plate::relax, f64::max);
            phases += CHECK_EVERY;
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
