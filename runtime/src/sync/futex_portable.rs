//! Sleeping on a word, with a condition variable: for other systems than Linux, and for loom.

#[cfg(not(loom))]
use std::sync::Condvar;
use std::time::Duration;

#[cfg(loom)]
use loom::sync::Condvar;

use super::atomic::{AtomicU64, Ordering::Relaxed};
use super::{Mutex, lock};

/// A word that threads can sleep on. Like Linux, it compares only the low half.
#[derive(Debug)]
pub(crate) struct Futex {
    pub(crate) word: AtomicU64,
    mutex: Mutex<()>,
    sleepers: Condvar,
}

impl Futex {
    pub(crate) fn new(word: u64) -> Self {
        Self { word: AtomicU64::new(word), mutex: Mutex::new(()), sleepers: Condvar::new() }
    }

    /// Sleeps if the word's low half is still that of `seen`. It may return for no reason.
    pub(crate) fn sleep(&self, seen: u64, timeout: Option<Duration>) {
        let guard = lock(&self.mutex);
        if self.word.load(Relaxed) as u32 == seen as u32 {
            match timeout {
                Some(left) => drop(self.sleepers.wait_timeout(guard, left)),
                None => drop(self.sleepers.wait(guard)),
            }
        }
    }

    #[cold]
    pub(crate) fn wake_all(&self) {
        // After this, a thread that saw the old word is inside `wait`.
        drop(lock(&self.mutex));
        self.sleepers.notify_all();
    }
}
