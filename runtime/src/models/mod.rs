//! loom models of the code that ships.
//!
//! `RUSTFLAGS="--cfg loom" cargo test -p phasetree --lib --target-dir target/loom models`
//!
//! loom fails a model that deadlocks, and one in which two accesses to a [`Plain`] value are not ordered.
//! Under loom nobody spins: a wait checks once and parks. Atomics that are only hints, and
//! order nothing, are the standard library's, which keeps the number of schedules within reach.

mod barriers;
mod pool;
mod pthreadpool;
mod reach;
mod reduction;
mod set;
mod work_list;

use crate::sync::UnsafeCell;

/// Checks every schedule with at most `preemptions`, unless `LOOM_MAX_PREEMPTIONS` says otherwise.
fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 10_000;
    builder.check(model);
}

/// A number with no synchronisation of its own.
struct Plain(UnsafeCell<usize>);

// SAFETY: loom runs one thread at a time, and reports accesses that real threads could make at once.
unsafe impl Sync for Plain {}

impl Plain {
    fn new() -> Self {
        Self(UnsafeCell::new(0))
    }

    fn get(&self) -> usize {
        // SAFETY: see `Sync`.
        self.0.with(|value| unsafe { *value })
    }

    fn set(&self, new: usize) {
        // SAFETY: see `Sync`.
        self.0.with_mut(|value| unsafe { *value = new });
    }
}
