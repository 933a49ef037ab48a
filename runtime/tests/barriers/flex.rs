//! `FlexBarrier`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use phasetree::{Barrier, FlexBarrier};
use phasetree_testkit::panic_message;

use crate::on_threads;

#[test]
fn size_stays_without_a_completion_or_when_it_returns_none() {
    let (plain, phases) = (FlexBarrier::new(3), AtomicUsize::new(0));
    let counting = FlexBarrier::with_completion(3, || (phases.fetch_add(1, Relaxed), None).1);
    let led = on_threads(0..3, |_| {
        let pass = |&phase: &usize| {
            counting.arrive_and_wait();
            assert_eq!(phases.load(Relaxed), phase);
            plain.arrive_and_wait().is_leader()
        };
        (1..=40).filter(pass).count()
    });
    assert_eq!(led.iter().sum::<usize>(), 40);
}

#[test]
fn size_alternates_between_one_and_many() {
    for threads in [2, 5, 16] {
        let phases = AtomicUsize::new(0);
        let sizes = || Some(if phases.fetch_add(1, Relaxed).is_multiple_of(2) { threads } else { 1 });
        let (barrier, admit) = (FlexBarrier::with_completion(1, sizes), Barrier::new(threads));
        on_threads(0..threads, |thread| {
            for round in 0..200 {
                assert!(thread != round % threads || barrier.arrive_and_wait().is_leader());
                admit.arrive_and_wait();
                barrier.arrive_and_wait();
            }
        });
        assert_eq!(phases.load(Relaxed), 400);
    }
}

#[test]
fn drop_can_start_the_completion_and_shrinks_the_set() {
    let mut phases = 0;
    let barrier = FlexBarrier::with_completion(2, || (phases += 1, None).1);
    barrier.arrive_and_drop();
    assert!(barrier.arrive_and_wait().is_leader() && barrier.arrive_and_wait().is_leader());
    barrier.arrive_and_drop();
    assert!(panic_message(|| barrier.arrive_and_wait()).contains("no participants left"));
    assert_eq!(phases, 3);
}

#[test]
fn size_zero_ends_the_barrier() {
    let barrier = FlexBarrier::with_completion(2, || Some(0));
    on_threads(0..2, |_| barrier.arrive_and_wait());
    assert!(panic_message(|| barrier.arrive_and_wait()).contains("no participants left"));
    assert!(panic_message(|| FlexBarrier::new(0).arrive_and_drop()).contains("no participants left"));
}

#[test]
fn size_above_the_maximum_poisons() {
    let barrier = FlexBarrier::with_completion(2, || Some(Barrier::MAX + 1));
    let messages = on_threads(0..2, |_| panic_message(|| barrier.arrive_and_wait())).concat();
    assert!(messages.contains("asked for 65536") && messages.contains("poisoned") && barrier.is_poisoned());
}
