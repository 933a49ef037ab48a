use std::ops::ControlFlow::Continue;
use std::ops::{Index, Range};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use phasetree::cluster::Cluster;
use phasetree::cluster::mpi::{self, topology::Color, traits::*};
use phasetree::{DoubleBuffer, Runtime, Tile};
use phasetree_testkit::mpi::{TRANSPORTS, Transport, printed};
use phasetree_testkit::panic_message;

use crate::{case, job};

/// Neither associative nor commutative, so only one shape of reduction gives the right value.
fn mix(a: u64, b: u64) -> u64 {
    (a.rotate_left(17) ^ b).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(1)
}

fn reductions_equal_one_process(cluster: &Cluster) {
    let runtime = cluster.runtime();
    let step = |tile: Tile, items: Range<usize>| {
        assert_eq!(items, tile.range());
        items.fold(mix(tile.index() as u64, tile.count() as u64), |sum, item| mix(sum, item as u64))
    };
    for len in [0, 1, 2, 3, 31, 1000, 250_001] {
        let share = cluster.share(len);
        assert_eq!(share.phase_reduce(share.range(), step, mix), runtime.phase_reduce(0..len, step, mix));
        let share = share.grain(7);
        assert_eq!(
            share.phase_reduce(share.range(), step, mix),
            runtime.grain(7).phase_reduce(0..len, step, mix)
        );
        // A result too wide to ride in the first message.
        let wide = |tile, items| [step(tile, items); 64];
        let both = |a: [u64; 64], b: [u64; 64]| std::array::from_fn(|i| mix(a[i], b[63 - i]) + i as u64 % 2);
        assert_eq!(
            share.phase_reduce(share.range(), wide, both),
            runtime.grain(7).phase_reduce(0..len, wide, both)
        );
    }
    let message = panic_message(|| cluster.share(100).phase_reduce(0..101, step, mix));
    assert!(message.ends_with("but the data has 101"), "{message}");
}

fn all_gather_orders_the_shares(cluster: &Cluster, lengths: &[usize]) {
    for &len in lengths {
        let share = cluster.share(len);
        let own: Vec<_> = share.range().map(|item| [item as u32, 1, 2]).collect();
        assert!(share.all_gather(&own).into_iter().eq((0..len).map(|item| [item as u32, 1, 2])));
    }
}

fn items_of_no_size_cross_ranks(cluster: &Cluster) {
    let share = cluster.share(10).grain(1);
    let mut slab = share.slab(2, |_| ());
    slab.phase(|_, _, _| {});
    assert_eq!(share.all_gather(&slab).len(), 10);
}

fn all_stop_with_the_first(cluster: &Cluster) {
    for stopper in 0..cluster.ranks() {
        let stopped = (0..100).find(|&phase| cluster.any(cluster.rank() == stopper && phase == 5 + stopper));
        assert_eq!(stopped, Some(5 + stopper));
    }
}

fn barrier_waits_for_the_last(cluster: &Cluster, file: &str) {
    if cluster.rank() + 1 == cluster.ranks() {
        thread::sleep(Duration::from_millis(30));
        fs::write(file, "late").unwrap();
    }
    cluster.barrier();
    assert_eq!(fs::read_to_string(file).unwrap(), "late");
}

/// Reads both ends of the halo.
fn stencil(
    tile: Tile,
    previous: &(impl Index<usize, Output = u64> + ?Sized),
    next: &mut [u64],
    (halo, len): (usize, usize),
) -> u64 {
    for (i, cell) in tile.range().zip(&mut *next) {
        *cell = mix(mix(previous[i.saturating_sub(halo)], previous[i]), previous[(i + halo).min(len - 1)]);
    }
    next.iter().copied().fold(0, mix)
}

fn slabs_equal_a_double_buffer(cluster: &Cluster) {
    // Also no halo, ranks without a tile, a halo over several ranks, and one too large to be sent eagerly.
    let shapes = [
        (1000, 16, 1),
        (1000, 16, 0),
        (1001, 10, 33),
        (0, 4, 1),
        (5, 4, 2),
        (30, 1, 25),
        (200_000, 999, 20_000),
    ];
    for (len, grain, halo) in shapes {
        let (mut whole, mut expected) = (DoubleBuffer::new((0..len as u64).collect()), Vec::new());
        let run = cluster.runtime().grain(grain).over(&mut whole);
        run.step(|tile, previous, next| stencil(tile, previous, next, (halo, len)))
            .reduce(mix)
            .between(|_, sum| (expected.push(sum), Continue::<()>(())).1)
            .run_phases(6);

        let share = cluster.share(len).grain(grain);
        let mut slab = share.slab(halo, |_| 0);
        slab.iter_mut().zip(share.range()).for_each(|(cell, i)| *cell = i as u64);
        for sum in expected.into_iter().skip(1).step_by(2) {
            slab.phase(|tile, previous, next| _ = stencil(tile, &previous, next, (halo, len)));
            assert_eq!(
                slab.phase_reduce(|tile, previous, next| stencil(tile, &previous, next, (halo, len)), mix),
                sum
            );
        }
        assert!(share.all_gather(&slab) == *whole, "{len} items, grain {grain}, halo {halo}");
    }
}

/// Rank 1 starts its phase only when an interior tile of rank 0 has run, so no halo can have come before.
fn interior_runs_before_the_halo_has_come(cluster: &Cluster, file: &str) {
    let (mut slab, written) = (cluster.share(90).grain(10).slab(1, |_| 0_u8), AtomicBool::new(false));
    let (rank, start) = (cluster.rank(), Instant::now());
    while rank == 1 && !fs::exists(file).unwrap() {
        assert!(start.elapsed().as_secs() < 150, "rank 0 waits for its halo");
        thread::sleep(Duration::from_millis(1));
    }
    slab.phase(|tile, previous, _| {
        assert_eq!(previous.range(), tile.range().start.saturating_sub(1)..(tile.range().end + 1).min(90));
        assert_eq!(previous[tile.range()], [0; 10]);
        if rank == 0 && !written.swap(true, Relaxed) {
            fs::write(file, "").unwrap();
        }
    });
}

#[test]
fn one_to_three_ranks_compute_what_one_process_does() {
    let Some(folder) = case() else {
        for (ranks, transport) in (1..=3).flat_map(|ranks| TRANSPORTS.map(|transport| (ranks, transport))) {
            let folder = tempfile::tempdir().unwrap();
            let out = printed(&mut job(ranks, transport, &[], folder.path().to_str().unwrap()));
            assert_eq!(out.matches("rank is done").count(), ranks, "{out}");
        }
        return;
    };
    // A different number of workers on each rank.
    let threads = env::var("OMPI_COMM_WORLD_RANK").unwrap().parse::<usize>().unwrap() % 2 + 1;
    Cluster::run(Runtime::builder().threads(threads), |cluster| {
        all_stop_with_the_first(cluster);
        items_of_no_size_cross_ranks(cluster);
        reductions_equal_one_process(cluster);
        all_gather_orders_the_shares(cluster, &[0, 1, 2, 1000, 300_000]);
        barrier_waits_for_the_last(cluster, &format!("{folder}/barrier"));
        slabs_equal_a_double_buffer(cluster);
        interior_runs_before_the_halo_has_come(cluster, &format!("{folder}/interior"));
        Ok(())
    });
    assert!(panic_message(|| Cluster::run(Runtime::builder(), |_| Ok(()))).contains("cannot start again"));
    println!("rank is done");
}

#[test]
fn users_own_communicator_and_messages_are_kept_apart() {
    if case().is_none() {
        assert_eq!(printed(&mut job(3, Transport::Memory, &[], "")).matches("rank is done").count(), 3);
        return;
    }
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
    let world = universe.world();
    let group = world.split_by_color(Color::with_value(world.rank() % 2)).unwrap();
    // A message of the user's is under way all the while, between the ranks that exchange halos.
    if world.rank() == 0 {
        group.process_at_rank(1).send(&77_u64);
    }
    let ranks = Cluster::run_on(&group, Runtime::builder(), |cluster| {
        slabs_equal_a_double_buffer(cluster);
        // Too long for one message.
        all_gather_orders_the_shares(cluster, &[6_000_000]);
        Ok(cluster.ranks())
    });
    assert_eq!(ranks, if world.rank() == 1 { 1 } else { 2 });
    if world.rank() == 2 {
        assert_eq!(group.process_at_rank(0).receive::<u64>().0, 77);
    }
    assert_eq!(Cluster::run(Runtime::builder(), |cluster| Ok(cluster.ranks())), 3);
    world.barrier();
    println!("rank is done");
}
