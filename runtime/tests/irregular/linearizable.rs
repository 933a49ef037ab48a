//! Records random concurrent histories of the set, and searches each for an order that explains it.

use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use phasetree_testkit::watchdog;

use crate::runtime;
use crate::set::PoorSet;

const THREADS: usize = 4;
const VALUES: u64 = 6;

#[derive(Clone, Copy, Debug)]
enum Kind {
    Insert,
    Remove,
    Contains,
}

#[derive(Clone, Copy, Debug)]
struct Call {
    kind: Kind,
    value: u8,
    result: bool,
    start: usize,
    end: usize,
}

/// Gives up the CPU in the middle of some calls, so that they overlap even on one core.
#[derive(Eq)]
struct Yielding(u8, bool);

impl PartialEq for Yielding {
    fn eq(&self, other: &Self) -> bool {
        if other.1 {
            std::thread::yield_now();
        }
        self.0 == other.0
    }
}

impl Hash for Yielding {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

/// Whether one order of all calls keeps their order in time and gives their results (Wing and Gong's
/// search). A state is how far each thread has come, and the set as bits.
fn is_linearizable(history: &[Vec<Call>]) -> bool {
    let mut open = vec![(vec![0; history.len()], 0_u8)];
    let mut seen = HashSet::new();
    while let Some((done, set)) = open.pop() {
        let pending =
            || history.iter().zip(&done).enumerate().filter_map(|(t, (calls, &n))| Some((t, calls.get(n)?)));
        let Some(first_end) = pending().map(|(_, call)| call.end).min() else { return true };
        for (thread, call) in pending().filter(|(_, call)| call.start < first_end) {
            let bit = 1 << call.value;
            let (result, set) = match call.kind {
                Kind::Insert => (set & bit == 0, set | bit),
                Kind::Remove => (set & bit != 0, set & !bit),
                Kind::Contains => (set & bit != 0, set),
            };
            let mut done = done.clone();
            done[thread] += 1;
            if result == call.result && seen.insert((done.clone(), set)) {
                open.push((done, set));
            }
        }
    }
    false
}

#[test]
fn search_accepts_a_stale_read_only_while_the_calls_overlap() {
    let insert = Call { kind: Kind::Insert, value: 1, result: true, start: 0, end: 2 };
    let miss = |start| Call { kind: Kind::Contains, value: 1, result: false, start, end: 4 };
    assert!(is_linearizable(&[vec![insert], vec![miss(1)]]));
    assert!(!is_linearizable(&[vec![insert], vec![miss(3)]]));
    assert!(!is_linearizable(&[vec![insert], vec![Call { start: 1, end: 3, ..insert }]]));
}

#[test]
fn random_histories_are_linearizable() {
    watchdog(|| {
        let (runtime, mut overlapping) = (runtime(THREADS), 0);
        for seed in 0..60 {
            let (set, clock) =
                (PoorSet::with_capacity_and_hasher(0, Default::default()), AtomicUsize::new(0));
            let history = runtime.team(|worker| {
                let mut random = (seed * THREADS + worker.index()) as u64;
                let mut below = |limit: u64| {
                    random = random
                        .wrapping_mul(6_364_136_223_846_793_005)
                        .wrapping_add(1_442_695_040_888_963_407);
                    (random >> 33) % limit
                };
                worker.barrier();
                let call = |_| {
                    let kind = [Kind::Insert, Kind::Remove, Kind::Contains][below(3) as usize];
                    let value = below(VALUES) as u8;
                    let (key, start) = (Yielding(value, below(24) == 0), clock.fetch_add(1, SeqCst));
                    let result = match kind {
                        Kind::Insert => set.insert(key),
                        Kind::Remove => set.remove(&key),
                        Kind::Contains => set.contains(&key),
                    };
                    Call { kind, value, result, start, end: clock.fetch_add(1, SeqCst) }
                };
                (0..300).map(call).collect::<Vec<_>>()
            });
            let history = history.unwrap();
            assert!(is_linearizable(&history), "seed {seed}: {history:?}");
            overlapping += history.iter().flatten().filter(|call| call.end > call.start + 1).count();
        }
        assert!(overlapping > 0, "no two calls overlapped");
    });
}
