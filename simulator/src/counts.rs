//! Counts of shared accesses, which do not depend on any assumed cost.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::world;

/// What all threads did during a call of [`count`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counts {
    /// The most shared accesses that one thread made. A poll counts only if its line had changed.
    pub most_accesses: usize,
    /// The most accesses of one thread that moved a line.
    pub most_transfers: usize,
    /// For each line that was written, the number of threads that used it; the highest first.
    pub users: Vec<usize>,
    /// The number of threads that were woken.
    pub wakes: usize,
    /// The most that one thread woke.
    pub most_wakes: usize,
}

#[derive(Default)]
pub(crate) struct Tally {
    threads: FxHashMap<usize, ThreadTally>,
    lines: FxHashMap<usize, LineTally>,
}

#[derive(Default)]
struct ThreadTally {
    accesses: usize,
    transfers: usize,
    wakes: usize,
}

#[derive(Default)]
struct LineTally {
    users: FxHashSet<usize>,
    written: bool,
}

impl Tally {
    pub(crate) fn record(&mut self, thread: usize, line: usize, writes: bool, moved: bool) {
        let own = self.threads.entry(thread).or_default();
        own.accesses += 1;
        own.transfers += usize::from(moved);
        let line = self.lines.entry(line).or_default();
        line.users.insert(thread);
        line.written |= writes;
    }

    pub(crate) fn record_wake(&mut self, waker: usize) {
        self.threads.entry(waker).or_default().wakes += 1;
    }
}

/// Counts what every thread does while the calling one runs `action`.
pub fn count(action: impl FnOnce()) -> Counts {
    world::take_turn();
    world::with(|world| world.tally = Some(Tally::default()));
    action();
    world::take_turn();
    let Tally { threads, lines } = world::with(|world| world.tally.take()).expect("counts cannot be nested");
    let most = |field: fn(&ThreadTally) -> usize| threads.values().map(field).max().unwrap_or(0);
    let mut users: Vec<usize> =
        lines.values().filter(|line| line.written).map(|line| line.users.len()).collect();
    users.sort_unstable_by(|a, b| b.cmp(a));
    Counts {
        most_accesses: most(|thread| thread.accesses),
        most_transfers: most(|thread| thread.transfers),
        users,
        wakes: threads.values().map(|thread| thread.wakes).sum(),
        most_wakes: most(|thread| thread.wakes),
    }
}
