//! Seeded runs of many threads over plain data, which ThreadSanitizer can check too. Every barrier's phase
//! counter starts two phases below its wrap.

use std::cell::UnsafeCell;
use std::thread;
use std::time::Duration;

use phasetree::{Barrier, Release, TreeBarrier, WaitResult};
use phasetree_testkit::mix;

use crate::on_threads;

const PHASES: u64 = 60;

/// What each thread wrote in even and in odd phases, and the completion function's total.
struct Ledger {
    entries: Vec<[UnsafeCell<u64>; 2]>,
    total: UnsafeCell<u64>,
}

// SAFETY: the barrier under test orders all accesses.
unsafe impl Sync for Ledger {}

impl Ledger {
    fn new(threads: usize) -> Self {
        Self { entries: (0..threads).map(|_| Default::default()).collect(), total: 0.into() }
    }

    fn completion(&self) -> impl FnMut() + Send {
        let mut phase = 0;
        move || {
            phase += 1;
            // SAFETY: every thread has arrived, and none has been released.
            unsafe { *self.total.get() = self.entries.iter().map(|entry| *entry[phase % 2].get()).sum() };
        }
    }

    /// Takes a thread through every phase, and returns how many it led. `boundary` gets a random choice.
    fn play(&self, seed: u64, thread: usize, mut boundary: impl FnMut(bool) -> WaitResult) -> u64 {
        let threads = self.entries.len();
        let pass = |&phase: &u64| {
            let (dice, side) = (mix([seed, phase, thread as u64]), phase as usize % 2);
            // SAFETY: this entry's readers arrived at the last boundary.
            unsafe { *self.entries[thread][side].get() = phase };
            let led = boundary(dice.is_multiple_of(11)).is_leader();
            // One thread is held up as it leaves, while the others arrive again.
            if mix([seed, phase]) % (4 * threads as u64) == thread as u64 {
                thread::sleep(Duration::from_micros(300));
            }
            // SAFETY: both are next written after this thread's next arrival.
            let seen =
                unsafe { (*self.total.get(), *self.entries[(dice >> 8) as usize % threads][side].get()) };
            assert_eq!(seen, (phase * threads as u64, phase), "seed {seed}");
            led
        };
        (1..=PHASES).filter(pass).count() as u64
    }
}

fn tree(threads: usize, fan_out: usize, release: Release, spin: Duration) {
    let (ledger, seed) = (Ledger::new(threads), mix([threads as u64, fan_out as u64]));
    let barrier = TreeBarrier::new(threads, fan_out)
        .unwrap()
        .release(release)
        .spin(spin)
        .completion(ledger.completion());
    let led = on_threads(barrier.into_handles(), |mut handle| {
        ledger.play(seed, handle.index(), |split| {
            if split { handle.arrive().wait() } else { handle.arrive_and_wait() }
        })
    });
    assert_eq!(led.iter().sum::<u64>(), PHASES);
}

#[test]
fn trees_of_1_to_64_threads_hold_without_any_spinning() {
    for threads in 1..=64 {
        tree(threads, 2 + threads % 7, [Release::Flag, Release::Tree][threads % 2], Duration::ZERO);
    }
}

#[test]
fn small_trees_hold_at_every_fan_out_and_release() {
    for (threads, fan_out) in
        [2, 3, 4, 9].into_iter().flat_map(|threads| (2..=8).map(move |fan_out| (threads, fan_out)))
    {
        for release in [Release::Flag, Release::Tree] {
            tree(threads, fan_out, release, Duration::ZERO);
            tree(threads, fan_out, release, Duration::from_micros(80));
        }
    }
}

#[test]
fn barrier_holds_with_1_to_64_threads() {
    for threads in [1, 2, 3, 4, 7, 16, 33, 64] {
        let ledger = Ledger::new(threads);
        let barrier = Barrier::with_completion(threads, ledger.completion());
        let boundary =
            |split| if split { barrier.wait(barrier.arrive(1)) } else { barrier.arrive_and_wait() };
        assert_eq!(
            on_threads(0..threads, |thread| ledger.play(5, thread, boundary)).iter().sum::<u64>(),
            PHASES
        );
    }
}
