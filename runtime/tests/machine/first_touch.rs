//! Buffers that their home workers write first.

use std::sync::Arc;

use phasetree::Runtime;
use phasetree::topology::Topology;
use phasetree_testkit::{panic_message, watchdog};

fn runtime(workers: usize) -> Runtime {
    Runtime::builder().topology(Topology::flat(workers)).build().unwrap()
}

#[test]
fn every_item_is_made_from_its_index() {
    watchdog(|| {
        for runtime in [1, 3, 40].map(runtime) {
            for len in [0, 1, 2, 33, 100_003] {
                assert_eq!(runtime.first_touch(len, |index| index).unwrap(), Vec::from_iter(0..len));
                assert_eq!(runtime.grain(1).first_touch(len, |_| ()).unwrap().len(), len);
            }
        }
    });
}

#[test]
fn each_item_is_written_by_the_worker_that_has_it_at_home() {
    watchdog(|| {
        let runtime = Runtime::builder().topology(Topology::flat(3)).statistics(true).build().unwrap();
        let threads = runtime.team(|_| std::thread::current().id()).unwrap();
        let writers = runtime.grain(10).first_touch(25, |_| std::thread::current().id()).unwrap();
        let at_home = |worker: usize| writers.iter().filter(|&&writer| writer == threads[worker]).count();
        assert_eq!([0, 1, 2].map(at_home), [10, 10, 5]);

        // In any phase, the tiles that a worker runs and did not write are exactly those that it adopts.
        let phases = runtime.grain(7);
        let writers = phases.first_touch(1_000, |_| std::thread::current().id()).unwrap();
        let away = |tile: phasetree::Tile, part: &[_]| {
            std::thread::sleep(std::time::Duration::from_micros(20));
            u64::from(part.iter().any(|&writer| writer != threads[tile.worker()]))
        };
        let away: u64 = (0..5).map(|_| phases.phase_reduce(&writers, away, |a, b| a + b)).sum();
        let adopted: u64 =
            runtime.statistics().unwrap().workers().iter().map(|worker| worker.adopted_tiles()).sum();
        assert_eq!(away, adopted);
    });
}

#[test]
fn a_panic_drops_each_item_that_was_made() {
    watchdog(|| {
        let (runtime, token) = (runtime(3), Arc::new(()));
        let item = |index| (assert_ne!(index, 500, "no such item"), Arc::clone(&token)).1;
        assert!(panic_message(|| runtime.first_touch(1_000, item)).contains("no such item"));
        assert_eq!(Arc::strong_count(&token), 1);
        let whole = runtime.first_touch(500, item).unwrap();
        assert_eq!(Arc::strong_count(&token), 1 + whole.len());
    });
}

#[cfg(target_os = "linux")]
#[test]
fn the_home_worker_takes_the_page_faults_even_of_recycled_memory() {
    // The tenth field of the file counts the thread's minor faults.
    let faults = || -> usize {
        let text = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        text.rsplit(')').next().unwrap().split_whitespace().nth(7).unwrap().parse().unwrap()
    };
    watchdog(|| {
        let runtime = runtime(2);
        let second_workers_faults = || {
            let before = runtime.team(|_| faults()).unwrap()[1];
            // Small enough for the allocator to keep it after a drop.
            std::hint::black_box(runtime.first_touch(60_000, |_| 1_u8).unwrap());
            runtime.team(|_| faults()).unwrap()[1] - before
        };
        // SAFETY: the call has no preconditions.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        assert!((0..5).all(|_| second_workers_faults() + 2 >= 30_000 / page));
    });
}
