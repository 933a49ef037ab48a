use std::collections::BTreeSet;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;

use phasetree::ConcurrentSet;
use phasetree_testkit::watchdog;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::runtime;

/// Has three values, so that chains are long and different values have equal hashes.
#[derive(Default)]
pub struct Poor(u64);

impl Hasher for Poor {
    fn write(&mut self, bytes: &[u8]) {
        self.0 += bytes.iter().copied().map(u64::from).sum::<u64>();
    }

    fn finish(&self) -> u64 {
        self.0 % 3
    }
}

pub type PoorSet<T> = ConcurrentSet<T, BuildHasherDefault<Poor>>;

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn one_thread_sees_an_ordinary_set(calls in prop::collection::vec((0..31_u8, 0..40_u8), 0..300)) {
        let (mut poor, mut good) = (PoorSet::with_capacity_and_hasher(0, Default::default()), ConcurrentSet::with_capacity(0));
        let mut model = BTreeSet::new();
        for (call, value) in calls {
            match call {
                0..12 => prop_assert_eq!([poor.insert(value), good.insert(value)], [model.insert(value); 2]),
                12..20 => prop_assert_eq!([poor.remove(&value), good.remove(&value)], [model.remove(&value); 2]),
                20..27 => prop_assert_eq!([poor.contains(&value), good.contains(&value)], [model.contains(&value); 2]),
                27..30 => _ = (poor.tidy(), good.tidy()),
                _ => _ = (poor.clear(), good.clear(), model.clear()),
            }
            prop_assert_eq!([poor.len(), good.len(), good.iter().count()], [model.len(); 3]);
        }
        prop_assert_eq!(&poor.iter().copied().collect::<BTreeSet<_>>(), &model);
        prop_assert_eq!(&good.iter().copied().collect::<BTreeSet<_>>(), &model);
    }
}

#[test]
fn each_value_has_one_inserter_and_one_remover() {
    watchdog(|| {
        let (runtime, mut set) = (runtime(4), ConcurrentSet::with_capacity(256));
        for _ in 0..20 {
            let count = |call: &(dyn Fn(u32) -> bool + Sync)| {
                runtime.grain(1).phase_reduce(
                    0..4,
                    |_, _| (0..3000).filter(|&v| call(v)).count(),
                    |a, b| a + b,
                )
            };
            assert_eq!((count(&|value| set.insert(value)), set.len()), (3000, 3000));
            assert_eq!((count(&|value| set.remove(&value)), set.len()), (3000, 0));
            set.tidy();
        }
    });
}

#[test]
fn tidy_makes_room_for_the_set_to_double() {
    let mut set = ConcurrentSet::with_capacity(4);
    (0..1000).for_each(|value| assert!(set.insert(value)));
    assert_eq!(set.capacity(), 4);
    set.tidy();
    assert_eq!(set.capacity(), 2048);
    set.reserve(5000);
    assert_eq!(set.capacity(), 8192);
    assert!((0..2000).all(|value| set.contains(&value) == (value < 1000)));
}

#[test]
fn values_are_found_by_their_borrowed_form() {
    let set = ConcurrentSet::new();
    set.insert(String::from("contact"));
    assert_eq!(format!("{set:?}"), r#"{"contact"}"#);
    assert!(set.contains("contact") && set.remove("contact") && set.is_empty());
}

#[derive(PartialEq, Eq, Hash)]
struct Counted(u32, Arc<()>);

#[test]
fn removed_values_are_dropped_by_tidy_and_the_rest_with_the_set() {
    watchdog(|| {
        let (alive, mut set) = (Arc::new(()), PoorSet::default());
        let value = |number| Counted(number, Arc::clone(&alive));
        set.insert(value(0));
        set.remove(&value(0));
        assert_eq!(Arc::strong_count(&alive), 2);
        runtime(4).run_phases(3, |tile| {
            for number in (0..5000).map(|turn| (turn * (2 * tile.index() as u32 + 1)) % 16) {
                _ = set.insert(value(number)) || set.remove(&value(number));
            }
        });
        set.tidy();
        assert_eq!((Arc::strong_count(&alive) - 1, set.iter().count()), (set.len(), set.len()));
        drop(set);
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}

#[test]
fn collecting_grows_the_table_and_keeps_each_value_once() {
    let mut set: ConcurrentSet<u32> = (0..5000).map(|value| value / 2).collect();
    set.extend(2000..9000);
    assert!(set.len() == 9000 && set.capacity() >= 9000, "{} in {}", set.len(), set.capacity());
    assert_eq!(set.iter().copied().collect::<BTreeSet<_>>(), (0..9000).collect());
}
