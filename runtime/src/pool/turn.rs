//! Lets concurrent callers use the pool one phase at a time.
//!
//! A phase may itself be waiting for the thread that wants the next turn, say if a step joins it. So
//! nobody waits for long: a caller that gets no turn starts on its phase alone.

use std::time::Duration;

use crate::sync::Instant;
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};
use crate::wait::{FLAG_BITS, Gate, poll::DEFAULT_SPIN};

/// Taking and leaving a turn each add this, so it is set while a turn is held.
const HELD: u64 = 1 << FLAG_BITS;
/// A model must not depend on the clock.
const PATIENCE: Duration = Duration::from_millis(if cfg!(loom) { 3_600_000 } else { 10 });

#[derive(Debug)]
pub(super) struct Turns {
    gate: Gate,
    /// A turn that has outlasted somebody's patience. Nobody waits for that one again.
    overdue: AtomicU64,
}

pub(super) struct Turn<'a>(&'a Turns, u64);

impl Turns {
    pub(super) fn new() -> Self {
        Self { gate: Gate::new(0), overdue: AtomicU64::new(0) }
    }

    #[inline]
    pub(super) fn take(&self) -> Option<Turn<'_>> {
        self.try_take().or_else(|| self.wait())
    }

    pub(super) fn is_held(&self) -> bool {
        self.gate.load() & HELD != 0
    }

    #[inline]
    pub(super) fn try_take(&self) -> Option<Turn<'_>> {
        let free = self.gate.update(|word| if word & HELD == 0 { Ok(word + HELD) } else { Err(()) });
        free.ok().map(|word| Turn(self, word.wrapping_add(2 * HELD)))
    }

    #[cold]
    fn wait(&self) -> Option<Turn<'_>> {
        let deadline = Instant::now() + PATIENCE;
        let (first, overdue) = (self.gate.load(), self.overdue.load(Relaxed));
        loop {
            let word = self
                .gate
                .wait_until(DEFAULT_SPIN, Some(deadline), |word| word & HELD == 0 || word == overdue);
            if word.is_none_or(|word| word & HELD != 0) {
                if self.gate.load() == first {
                    self.overdue.store(first, Relaxed);
                }
                return None;
            }
            if let Some(turn) = self.try_take() {
                return Some(turn);
            }
        }
    }
}

impl Drop for Turn<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.gate.set(self.1);
    }
}
