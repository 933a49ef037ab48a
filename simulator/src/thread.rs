//! Virtual threads, with the interface of [`std::thread`]. Each stays on one CPU.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

use crate::atomic::Ordering::Relaxed;
use crate::clock::{Instant, nanos, work};
use crate::futex::{Futex, system_call};
use crate::world;

/// Where a thread is to run.
#[derive(Debug, Default)]
pub struct Builder {
    cpu: Option<usize>,
}

impl Builder {
    /// A thread for the CPU that has the fewest.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the CPU, if there is one.
    pub fn on_cpu(self, cpu: Option<usize>) -> Self {
        Self { cpu }
    }

    /// Starts the thread.
    ///
    /// # Errors
    /// Never.
    pub fn spawn<T: 'static>(self, life: impl FnOnce() -> T + 'static) -> io::Result<JoinHandle<T>> {
        let outcome = Arc::new(Outcome { result: Mutex::new(None), ended: Futex::new(0) });
        let handle = JoinHandle(Arc::clone(&outcome));
        let life = move || {
            let result = catch_unwind(AssertUnwindSafe(life));
            *outcome.result.lock().expect("no holder panics") = Some(result);
            outcome.ended.word.uncharged().store(1, Relaxed);
            outcome.ended.wake_all();
        };
        system_call();
        world::with(|world| {
            world.spawn(self.cpu, world.now() + nanos(world.machine.costs.wake_latency), life)
        });
        Ok(handle)
    }
}

struct Outcome<T> {
    result: Mutex<Option<std::thread::Result<T>>>,
    ended: Futex,
}

/// A thread that can be waited for.
pub struct JoinHandle<T>(Arc<Outcome<T>>);

impl<T> JoinHandle<T> {
    /// Waits for the thread to end.
    ///
    /// # Errors
    /// With its panic.
    pub fn join(self) -> std::thread::Result<T> {
        loop {
            if let Some(result) = self.0.result.lock().expect("no holder panics").take() {
                return result;
            }
            self.0.ended.sleep(0, None);
        }
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}

/// Starts a thread on `cpu`.
pub fn spawn_on<T: 'static>(cpu: usize, life: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    Builder::new().on_cpu(Some(cpu)).spawn(life).expect("a virtual thread always starts")
}

/// Starts another program on `cpu`, which never waits and runs until the first thread has returned.
pub fn compete_for(cpu: usize) {
    spawn_on(cpu, || {
        while !world::with(|world| world.ending) {
            work(Duration::from_millis(1));
        }
    });
}

/// Lets another thread that wants this CPU have it.
pub fn yield_now() {
    system_call();
    if world::with(|world| world.scheduler.slice_ends().map(|_| world.scheduler.make_room()).is_some()) {
        world::suspend();
    }
}

/// Leaves the CPU for at least `duration`.
pub fn sleep(duration: Duration) {
    let (end, futex) = (Instant::now() + duration, Futex::new(0));
    while Instant::now() < end {
        futex.sleep(0, Some(end - Instant::now()));
    }
}
