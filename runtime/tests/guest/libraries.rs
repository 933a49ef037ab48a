//! The host's own code leaves a worker or a set in an unusual state.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use phasetree::ConcurrentSet;
use phasetree_testkit::panic_message;

#[cfg(feature = "rayon")]
#[test]
fn install_works_after_a_worker_has_joined_another_rayon_pool() {
    phasetree_testkit::in_own_process(|| {
        let runtime = phasetree::Runtime::builder().threads(3).build().unwrap();
        let join = || rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build().unwrap();
        runtime.team(|worker| (worker.index() == 1).then(|| std::mem::forget(join()))).unwrap();
        for _ in 0..2 {
            assert_eq!(runtime.install(|| rayon::broadcast(|thread| thread.index())), [0, 1, 2]);
        }
    });
}

#[test]
fn a_sets_length_is_right_after_a_value_panics_as_it_is_dropped() {
    static ARMED: AtomicBool = AtomicBool::new(false);
    #[derive(Hash, PartialEq, Eq)]
    struct Value(u32);
    impl Drop for Value {
        fn drop(&mut self) {
            assert!(!ARMED.swap(false, Relaxed), "in drop");
        }
    }
    type Set = ConcurrentSet<Value>;
    let grow: fn(&mut Set) = |set| set.reserve(10_000);
    for (action, removed, left) in [(Set::clear as fn(&mut Set), 0, 99), (Set::clear, 5, 95), (grow, 5, 95)] {
        let mut set: Set = (0..100).map(Value).collect();
        (0..removed).for_each(|number| assert!(set.remove(&Value(number))));
        ARMED.store(true, Relaxed);
        assert_eq!(panic_message(|| action(&mut set)), "in drop");
        assert_eq!((set.len(), set.iter().count()), (left, left));
        set.clear();
        assert_eq!((set.len(), set.iter().count()), (0, 0));
    }
}
