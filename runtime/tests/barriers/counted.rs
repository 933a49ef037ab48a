//! `Barrier`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::Duration;

use phasetree::{Barrier, Latch};
use phasetree_testkit::{panic_message, watchdog};

use crate::{A_WHILE, on_threads};

#[test]
fn completion_runs_once_a_phase_on_its_last_arrival() {
    let mut leaders = Vec::new();
    let barrier = Barrier::with_completion(3, || leaders.push(thread::current().id()));
    let led = on_threads(0..3, |_| {
        (
            thread::current().id(),
            (0..50).filter(|_| barrier.arrive_and_wait().is_leader()).collect::<Vec<_>>(),
        )
    });
    assert_eq!((leaders.len(), led.iter().map(|(_, phases)| phases.len()).sum()), (50, 50));
    assert!(led.iter().all(|(thread, phases)| phases.iter().all(|&phase| leaders[phase] == *thread)));
}

#[test]
fn completion_runs_even_if_nobody_waits() {
    let phases = AtomicUsize::new(0);
    let barrier = Barrier::with_completion(5, || _ = phases.fetch_add(1, Relaxed));
    for (count, expected) in [(2, 0), (2, 0), (1, 1), (4, 1), (1, 2), (5, 3)] {
        let _ = barrier.arrive(count);
        assert_eq!(phases.load(Relaxed), expected);
    }
}

#[test]
fn waiters_stay_until_the_completion_has_ended() {
    let written = AtomicUsize::new(0);
    let barrier = Barrier::with_completion(3, || {
        sleep(A_WHILE);
        written.store(7, Relaxed);
    });
    let seen = on_threads(0..3, |_| (barrier.wait(barrier.arrive(1)), written.load(Relaxed)).1);
    assert_eq!(seen, [7; 3]);
}

#[test]
fn token_of_the_last_phase_returns_at_once_on_any_thread() {
    let barrier = Barrier::new(2);
    let tokens = [barrier.arrive(1), barrier.arrive(1)];
    let _ = barrier.arrive(1);
    assert_eq!(on_threads(tokens, |token| barrier.wait(token).is_leader()), [false, true]);
}

#[test]
fn timeout_leaves_the_barrier_usable() {
    watchdog(|| {
        let barrier = Barrier::new(2);
        let token = barrier.wait_timeout(barrier.arrive(1), Duration::ZERO).unwrap_err();
        let token = barrier.wait_timeout(token, A_WHILE).unwrap_err();
        thread::scope(|scope| {
            scope.spawn(|| (sleep(A_WHILE), barrier.arrive_and_wait()));
            assert!(!barrier.wait_timeout(token, Duration::MAX).unwrap().is_leader());
        });
        assert!(barrier.wait(barrier.arrive(2)).is_leader());
    });
}

#[test]
fn drop_counts_for_this_phase_and_shrinks_the_later_ones() {
    let phases = AtomicUsize::new(0);
    let barrier = Barrier::with_completion(4, || _ = phases.fetch_add(1, Relaxed));
    on_threads(0..4, |thread| {
        for phase in 1..=thread {
            barrier.arrive_and_wait();
            assert!(phases.load(Relaxed) >= phase);
        }
        barrier.arrive_and_drop();
    });
    assert_eq!(phases.load(Relaxed), 4);
}

#[test]
fn more_threads_than_the_count_pass_in_groups_as_with_std() {
    let barrier = Barrier::new(2);
    assert_eq!(
        on_threads(0..8, |_| barrier.arrive_and_wait()).iter().filter(|result| result.is_leader()).count(),
        4
    );
}

#[test]
fn maximum_is_supported_and_more_is_refused() {
    let barrier = Barrier::new(Barrier::MAX);
    let first = barrier.arrive(Barrier::MAX - 1);
    assert!(barrier.arrive_and_wait().is_leader() && !barrier.wait(first).is_leader());
    assert!(panic_message(|| Barrier::new(Barrier::MAX + 1)).contains("at most 65535"));
}

#[test]
fn barrier_without_participants_refuses_arrivals() {
    assert!(panic_message(|| Barrier::new(0).arrive_and_wait()).contains("no participants left"));
    let barrier = Barrier::new(2);
    barrier.arrive_and_drop();
    barrier.arrive_and_drop();
    assert!(panic_message(|| barrier.arrive_and_drop()).contains("no participants left"));
}

#[test]
fn too_many_arrivals_or_none_panic_and_wake_the_waiters() {
    for (count, expected) in [(3, "too many arrivals: 3, but the phase needs 2 more"), (0, "at least 1")] {
        let barrier = Barrier::new(3);
        let messages = on_threads([Some(barrier.arrive(1)), None], |token| match token {
            Some(token) => panic_message(|| barrier.wait(token)),
            None => (sleep(A_WHILE), panic_message(|| barrier.arrive(count))).1,
        });
        assert!(messages[0].contains("poisoned") && messages[1].contains(expected), "{messages:?}");
        assert!(barrier.is_poisoned() && panic_message(|| barrier.arrive(1)).contains("poisoned"));
    }
}

#[test]
fn token_of_another_barrier_or_an_old_phase_is_refused() {
    let (one, other) = (Barrier::new(1), Barrier::new(1));
    assert!(panic_message(|| other.wait(one.arrive(1))).contains("another barrier"));
    let old = one.arrive(1);
    one.arrive_and_wait();
    assert!(panic_message(|| one.wait(old)).contains("2 phases old"));
}

#[test]
fn arrival_during_the_completion_is_refused() {
    let (begun, tried) = (Latch::new(1), Latch::new(1));
    let barrier = Barrier::with_completion(1, || {
        begun.count_down(1);
        tried.wait();
    });
    on_threads([true, false], |leads| {
        if leads {
            barrier.arrive_and_wait();
        } else {
            begun.wait();
            assert!(panic_message(|| barrier.arrive(1)).contains("completion function is running"));
            tried.count_down(1);
        }
    });
    assert!(barrier.is_poisoned());
}

#[test]
fn panicking_completion_poisons_and_wakes_all() {
    let barrier = Barrier::with_completion(4, || {
        sleep(A_WHILE);
        panic!("completion");
    });
    let mut messages = on_threads(0..4, |_| panic_message(|| barrier.arrive_and_wait()));
    messages.retain(|message| !message.contains("poisoned"));
    assert_eq!(messages, ["completion"]);
}
