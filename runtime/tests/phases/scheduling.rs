//! Homes, adoption and the reserve.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use phasetree::Runtime;
use phasetree_testkit::watchdog;

use crate::{Muster, on_each_worker, on_every_runtime, wide};

#[test]
fn worker_starts_with_the_front_of_its_home() {
    watchdog(|| {
        let runtime = wide(2).build().unwrap();
        let muster = Muster::of(2);
        // Tile 1 cannot be adopted by the caller, which is held in tile 0, unless the worker took that first.
        let workers = runtime.grain(1).phase_reduce(
            0..2,
            |tile, _| (muster.join(), vec![tile.worker()]).1,
            |a, b| [a, b].concat(),
        );
        assert_eq!(workers, [0, 1]);
    });
}

#[test]
fn tiles_of_a_stuck_worker_are_adopted() {
    on_every_runtime(|runtime| {
        if runtime.workers() > 1 {
            // Each home has three tiles, claimed one at a time. The first waits for all the others.
            let tiles = 3 * runtime.workers();
            let finished = AtomicUsize::new(0);
            runtime.grain(1).phase(0..tiles, |tile, _| {
                while tile.index() == 0 && finished.load(SeqCst) < tiles - 1 {
                    thread::sleep(Duration::from_micros(100));
                }
                finished.fetch_add(1, SeqCst);
            });
            assert_eq!(finished.into_inner(), tiles);
        }
    });
}

#[test]
fn blocked_tiles_get_the_workers_beyond_the_machines_capacity() {
    watchdog(|| {
        let runtime = Runtime::builder().threads(4 * Runtime::new().unwrap().workers()).build().unwrap();
        for _ in 0..3 {
            let sum = AtomicUsize::new(0);
            on_each_worker(&runtime, |tile| _ = sum.fetch_add(tile.worker(), SeqCst));
            assert_eq!(sum.into_inner(), (0..runtime.workers()).sum::<usize>());
            thread::sleep(Duration::from_millis(10));
        }
    });
}
