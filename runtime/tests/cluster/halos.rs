//! One step function gives the same bits on a slab, with deep and periodic halos, as in one process.

use phasetree::cluster::{Cluster, Halo};
use phasetree::{DoubleBuffer, Runtime, Tile, Window};
use phasetree_testkit::mix;
use phasetree_testkit::mpi::{TRANSPORTS, printed};

use crate::{case, job};

/// Every rank draws the same case from `seed`.
fn slab_equals_a_run_with_a_reach(cluster: &Cluster, seed: u64) {
    let pick = |key: u64, options: &[usize]| options[mix([seed, key]) as usize % options.len()];
    let (width, rows) = (pick(0, &[1, 1, 3, 16]), pick(1, &[0, 1, 2, 5, 23, 100, 1001]));
    let (reach, depth, grain) =
        (pick(2, &[0, 1, 1, 2, 7, 40]), pick(3, &[1, 2, 3, 8, 50]), pick(4, &[0, 0, 1, 7, 64]));
    let (periodic, phases, len) = (pick(5, &[0, 1]) == 1, pick(6, &[1, 2, 7, 20]), width * rows);
    let step = |tile: Tile, previous: Window<u64>, next: &mut [u64]| {
        assert!(grain == 0 || tile.range().len() <= grain.next_multiple_of(width));
        if !next.is_empty() {
            // An empty range at either end of the data must not point outside the rank's buffer.
            let near = previous[previous.range()].as_ptr_range();
            assert!(
                [0, len].iter().all(|&end| (near.start..=near.end).contains(&previous[end..end].as_ptr()))
            );
        }
        for (y, row) in tile.rows().zip(next.chunks_exact_mut(width)) {
            let far = reach.min(rows);
            let wrapped = [(y + rows - far) % rows, (y + far) % rows];
            let [above, below] =
                if periodic { wrapped } else { [y.saturating_sub(far), (y + far).min(rows - 1)] };
            for (x, cell) in row.iter_mut().enumerate() {
                *cell = mix([tile.phase() as u64, *cell, previous.row(above)[x], previous.row(below)[x]]);
            }
        }
        next.iter().fold(tile.index() as u64, |sum, &cell| mix([sum, cell]))
    };
    let combine = |a, b| mix([a, b]);

    let mut whole = DoubleBuffer::new(Vec::from_iter(0..len as u64));
    let (mut options, mut share) = (cluster.runtime().named("whole"), cluster.share(len).rows(width));
    if grain > 0 {
        (options, share) = (options.grain(grain), share.grain(grain));
    }
    let (mut stencil, mut halo) =
        (options.over(&mut whole).rows(width).reach(reach), Halo::new(reach).depth(depth));
    if periodic {
        (stencil, halo) = (stencil.periodic(), halo.periodic());
    }
    let expected = stencil.step(step).reduce(combine).run_phases(2 * phases).into_value();

    let mut slab = share.slab_with(halo, |item| item as u64);
    slab.run(0..phases, |tile, previous, next| _ = step(tile, previous, next));
    let case = format!("{rows} rows of {width}, grain {grain}, {phases} phases, {halo:?}");
    assert_eq!(Some(slab.run_reduce(phases..2 * phases, step, combine)), expected, "{case}");
    assert!(share.all_gather(&slab) == *whole, "{case}");
}

#[test]
fn deep_and_periodic_halos_give_the_bits_of_one_process() {
    if case().is_none() {
        for (ranks, transport) in (1..=3).zip(TRANSPORTS.into_iter().cycle()) {
            assert_eq!(printed(&mut job(ranks, transport, &[], "")).matches("rank is done").count(), ranks);
        }
        return;
    }
    Cluster::run(Runtime::builder().threads(2).cache(2048), |cluster| {
        (0..150)
            .for_each(|seed| slab_equals_a_run_with_a_reach(cluster, seed + 1000 * cluster.ranks() as u64));
        Ok(())
    });
    println!("rank is done");
}
