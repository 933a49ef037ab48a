//! Sleeping on a word, as with Linux's futex.

use std::time::Duration;

use crate::atomic::{AtomicU64, Ordering::Relaxed};
use crate::clock::{nanos, picos};
use crate::world;

/// A word that threads can sleep on. Like Linux, it compares only the low half.
#[derive(Debug)]
pub struct Futex {
    /// The word.
    pub word: AtomicU64,
}

impl Futex {
    /// A futex that holds `word`.
    pub fn new(word: u64) -> Self {
        Self { word: AtomicU64::new(word) }
    }

    /// Sleeps if the word's low half is still that of `seen`.
    pub fn sleep(&self, seen: u64, timeout: Option<Duration>) {
        system_call();
        if self.word.uncharged().load(Relaxed) as u32 != seen as u32 {
            return;
        }
        world::with(|world| {
            let ticket = world.scheduler.ticket();
            let sleepers = world.sleepers.entry(self.address()).or_default();
            sleepers.retain(|&sleeper| world.scheduler.is_waiting(sleeper));
            sleepers.push(ticket);
            if let Some(timeout) = timeout {
                let end = world.now() + picos(timeout) + nanos(world.machine.costs.wake_latency);
                world.scheduler.schedule(ticket, end);
            }
            world.scheduler.sleep();
        });
        world::suspend();
    }

    /// Wakes the sleepers, one after another.
    pub fn wake_all(&self) {
        system_call();
        world::with(|world| {
            // The cost of a wake is known with its system call.
            let mut paid = world.machine.costs.system_call;
            for sleeper in world.sleepers.remove(&self.address()).unwrap_or_default() {
                if world.scheduler.is_waiting(sleeper) {
                    world.spend(world.machine.costs.wake - std::mem::take(&mut paid));
                    world.scheduler.schedule(sleeper, world.now() + nanos(world.machine.costs.wake_latency));
                    if let Some(tally) = &mut world.tally {
                        tally.record_wake(world.scheduler.active);
                    }
                }
            }
        });
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

pub(crate) fn system_call() {
    world::with(|world| world.spend(world.machine.costs.system_call));
    world::take_turn();
}
