//! The barriers and the latch: plain data is written before arrival, and read in the completion function
//! and after release.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use loom::thread;

use super::{Plain, check};
use crate::{Barrier, FlexBarrier, Latch, Release, TreeBarrier, TreeHandle};

/// What the threads write in each phase, and what the completion function makes of it.
struct Ledger {
    threads: usize,
    entries: [[Plain; 4]; 2],
    completed: Plain,
}

impl Ledger {
    fn new(threads: usize) -> Arc<Self> {
        Arc::new(Self {
            threads,
            entries: [(); 2].map(|()| [(); 4].map(|()| Plain::new())),
            completed: Plain::new(),
        })
    }

    fn sum(&self, phase: usize) -> usize {
        self.entries[phase].iter().map(Plain::get).sum()
    }

    fn completion(self: &Arc<Self>) -> impl FnMut() + Send + use<> {
        let ledger = Arc::clone(self);
        move || {
            assert_eq!(ledger.sum(ledger.completed.get()), ledger.threads);
            ledger.completed.set(ledger.completed.get() + 1);
        }
    }

    /// Takes a thread through `phases` for each of `boundaries`, which tell whether they led.
    fn play(
        self: &Arc<Self>,
        phases: usize,
        completes: bool,
        boundaries: impl IntoIterator<Item: FnMut() -> bool + Send + 'static>,
    ) {
        let mut lives: Vec<_> = (boundaries.into_iter().take(self.threads).enumerate())
            .map(|(thread, mut boundary)| {
                let ledger = Arc::clone(self);
                move || {
                    let pass = |&phase: &usize| {
                        ledger.entries[phase][thread].set(1);
                        let led = boundary();
                        assert_eq!(ledger.sum(phase), ledger.threads);
                        assert_eq!(ledger.completed.get(), if completes { phase + 1 } else { 0 });
                        led
                    };
                    (0..phases).filter(pass).count()
                }
            })
            .collect();
        let own = lives.remove(0);
        let others: Vec<_> = lives.into_iter().map(thread::spawn).collect();
        let led = { own }();
        assert_eq!(led + others.into_iter().map(|other| other.join().unwrap()).sum::<usize>(), phases);
    }
}

fn tree(
    preemptions: usize,
    threads: usize,
    fan_out: usize,
    release: Release,
    phases: usize,
    split: fn(usize) -> bool,
) {
    check(preemptions, move || {
        let ledger = Ledger::new(threads);
        let barrier =
            TreeBarrier::new(threads, fan_out).unwrap().release(release).completion(ledger.completion());
        let boundary = |mut handle: TreeHandle<_>| {
            move || {
                if split(handle.index()) { handle.arrive().wait() } else { handle.arrive_and_wait() }
                    .is_leader()
            }
        };
        ledger.play(phases, true, barrier.into_handles().into_iter().map(boundary));
    });
}

#[test]
fn tree_of_one_level_is_reused_back_to_back() {
    tree(4, 2, 2, Release::Flag, 2, |thread| thread == 0);
}

#[test]
fn three_threads_at_fan_out_two() {
    tree(1, 3, 2, Release::Flag, 2, |_| false);
    tree(1, 3, 2, Release::Tree, 2, |_| false);
}

#[test]
fn four_threads_at_fan_out_three() {
    tree(0, 4, 3, Release::Flag, 1, |_| false);
    tree(0, 4, 3, Release::Tree, 1, |_| false);
}

/// The others leave at once, so their dropped handles may break a gate that the release has yet to reach.
#[test]
fn last_phase_ends_well_for_all_while_handles_are_dropped() {
    tree(2, 3, 2, Release::Tree, 1, |_| false);
}

#[test]
fn split_arrival_holds_up_nobody_below_it() {
    tree(1, 3, 2, Release::Tree, 2, |thread| thread == 1);
}

#[test]
fn dropped_handle_wakes_the_waiters() {
    for release in [Release::Flag, Release::Tree] {
        check(2, move || {
            let mut handles = TreeBarrier::new(3, 2).unwrap().release(release).into_handles();
            let dropped = handles.pop();
            let wait = |mut handle: TreeHandle| {
                thread::spawn(move || handle.arrive_and_wait_unless(|| false).is_err())
            };
            let waiters: Vec<_> = handles.into_iter().map(wait).collect();
            drop(dropped);
            assert!(waiters.into_iter().all(|waiter| waiter.join().unwrap()));
        });
    }
}

#[test]
fn barrier_orders_plain_data_with_and_without_a_completion() {
    for (preemptions, threads) in [(3, 2), (1, 3)] {
        check(preemptions, move || {
            let ledger = Ledger::new(threads);
            let barrier = Arc::new(Barrier::with_completion(threads, ledger.completion()));
            ledger.play(2, true, std::iter::repeat(move || barrier.wait(barrier.arrive(1)).is_leader()));
        });
        check(preemptions, move || {
            let barrier = Arc::new(Barrier::new(threads));
            Ledger::new(threads).play(
                2,
                false,
                std::iter::repeat(move || barrier.arrive_and_wait().is_leader()),
            );
        });
    }
}

#[test]
fn thread_that_drops_is_seen_and_not_waited_for_again() {
    check(4, || {
        let shared = Arc::new((Barrier::with_completion(2, || {}), Plain::new()));
        let other = Arc::clone(&shared);
        let other = thread::spawn(move || {
            other.1.set(1);
            other.0.arrive_and_drop();
        });
        shared.0.arrive_and_wait();
        assert_eq!(shared.1.get(), 1);
        assert!(shared.0.arrive_and_wait().is_leader());
        other.join().unwrap();
    });
}

#[test]
fn waiter_is_released_even_if_a_smaller_phase_overtakes_it() {
    check(4, || {
        let ledger = Ledger::new(2);
        let (mut complete, mut first) = (ledger.completion(), true);
        let barrier = Arc::new(FlexBarrier::with_completion(2, move || {
            std::mem::take(&mut first).then(|| (complete(), 1).1)
        }));
        let boundary = |more: usize| {
            let barrier = Arc::clone(&barrier);
            move || {
                (barrier.arrive_and_wait().is_leader(), (0..more).for_each(|_| _ = barrier.arrive_and_wait()))
                    .0
            }
        };
        ledger.play(1, true, [boundary(2), boundary(0)]);
    });
}

#[test]
fn panicking_completion_wakes_the_waiter() {
    check(4, || {
        let barrier = Arc::new(Barrier::with_completion(2, || resume_unwind(Box::new(()))));
        let fails = move || catch_unwind(AssertUnwindSafe(|| barrier.arrive_and_wait())).is_err();
        let other = thread::spawn(fails.clone());
        assert!(fails() && other.join().unwrap());
    });
}

#[test]
fn open_latch_shows_what_every_thread_wrote() {
    check(2, || {
        let shared = Arc::new((Latch::new(3), Plain::new(), Plain::new()));
        let (first, second) = (Arc::clone(&shared), Arc::clone(&shared));
        let first = thread::spawn(move || {
            first.1.set(1);
            first.0.count_down(2);
            assert!(!first.0.is_ready() || first.2.get() == 1);
        });
        let second = thread::spawn(move || {
            second.2.set(1);
            second.0.count_down_and_wait();
            assert_eq!(second.1.get(), 1);
        });
        shared.0.wait();
        assert_eq!(shared.1.get() + shared.2.get(), 2);
        [first, second].into_iter().for_each(|thread| thread.join().unwrap());
    });
}
