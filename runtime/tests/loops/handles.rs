//! Clones of a runtime, and the global one.

use phasetree::Runtime;
use phasetree_testkit::{in_own_process, watchdog};

#[test]
fn clones_share_their_workers_and_outlive_the_first_handle() {
    watchdog(|| {
        let first = Runtime::builder().threads(3).statistics(true).build().unwrap();
        let second = first.clone();
        first.run_phases(2, |_| {});
        drop(first);
        second.run_phases(3, |_| {});
        assert_eq!(second.statistics().unwrap().phases(), 5);
        assert_eq!(second.team(|worker| worker.index()).unwrap(), [0, 1, 2]);
    });
}

#[test]
fn global_runtime_can_be_set_only_before_its_first_use() {
    in_own_process(|| {
        let with = |threads| Runtime::builder().threads(threads).build().unwrap();
        Runtime::set_global(with(5)).unwrap();
        assert_eq!(Runtime::set_global(with(3)).unwrap_err().workers(), 3);
        assert_eq!(Runtime::global().workers(), 5);
    });
}

#[test]
fn global_runtime_first_used_in_a_pinned_worker_has_every_cpu() {
    in_own_process(|| {
        let outer = Runtime::new().unwrap();
        let sizes = outer.team(|worker| {
            let is_last = worker.index() + 1 == worker.count();
            is_last.then(|| Runtime::global().phase_reduce(0..100, |_, part| part.len(), |a, b| a + b))
        });
        assert_eq!(sizes.unwrap().pop(), Some(Some(100)));
        assert_eq!(Runtime::global().workers(), outer.workers());
    });
}
