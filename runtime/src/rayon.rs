//! rayon code on the runtime's own threads.
//!
//! Each call makes a rayon pool that has no threads, and a team lends it the workers. So there is never a
//! second set of threads to spin against the first, and nothing is left of rayon when the call returns.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use rayon_core::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::Runtime;
use crate::pool::Label;
use crate::pool::panics::{Payload, resume_first};
use crate::sync::float_mode;

thread_local! {
    /// What rayon's thread 0 does first. rayon's start handler is `'static`, so it cannot hold this itself.
    static OPENING: Cell<Option<NonNull<dyn FnMut()>>> = const { Cell::new(None) };
}

impl Runtime {
    /// Calls `work` on this thread, with the runtime's workers as its rayon pool. Needs the feature `rayon`.
    ///
    /// Every `par_iter`, `join`, `scope` and `spawn` inside it runs on those workers, and the call returns when
    /// all of that is done. A panic is resumed on the calling thread.
    ///
    /// `work` counts as a step: a phase started inside it runs on one thread, so wrap the rayon loops and not
    /// the whole program. Inside a step the pool is that one thread, and inside a rayon task it is the task's.
    ///
    /// ```
    /// use rayon::prelude::*;
    ///
    /// let runtime = phasetree::Runtime::new()?;
    /// let mut keys = vec![0; 10_000];
    /// runtime.phase(&mut keys, |tile, keys| tile.range().zip(keys).for_each(|(i, key)| *key = i * 7 % 10_000));
    /// runtime.install(|| keys.par_sort_unstable());
    /// assert!(keys.into_iter().eq(0..10_000));
    /// # Ok::<(), phasetree::Error>(())
    /// ```
    pub fn install<R>(&self, work: impl FnOnce() -> R) -> R {
        // A thread can belong to one rayon pool only.
        if rayon_core::current_thread_index().is_some() {
            return work();
        }
        let _span = tracing::debug_span!(target: "phasetree", "run", name = "rayon").entered();
        let (mut work, mut result) = (Some(work), None);
        self.lend_workers(&mut || result = work.take().map(|work| catch_unwind(AssertUnwindSafe(work))));
        result.expect("rayon calls its start handler").unwrap_or_else(|payload| resume_unwind(payload))
    }

    fn lend_workers(&self, work: &mut dyn FnMut()) {
        let label = Label::new("rayon", 0);
        let team: Team =
            &|member| self.pool().try_team(label, member) || self.named("rayon").on_stand_ins(member).is_ok();
        if !(self.pool().can_lead() && with_pool(self.workers(), work, team)) {
            with_pool(1, work, &|member| {
                member(0);
                true
            });
        }
    }
}

/// Calls a member for each thread, number 0 on the calling one, or calls none and returns `false`.
type Team<'a> = &'a dyn Fn(&(dyn Fn(usize) + Sync)) -> bool;

/// Runs `work` inside a new pool of `threads`, if `team` can supply them.
fn with_pool(threads: usize, work: &mut dyn FnMut(), team: Team) -> bool {
    let panics = Arc::new(Mutex::new(Vec::new()));
    let (pool, seats) = threadless_pool(threads, Arc::clone(&panics));
    let mut pool = Some(pool);
    let opening: &mut dyn FnMut() = &mut || {
        work();
        // The threads return once the pool is dropped and its spawned tasks are done.
        pool = None;
    };
    // SAFETY: only the lifetime changes. `Opened` takes the pointer back before `opening` goes out of scope.
    let opening: NonNull<dyn FnMut()> = unsafe { std::mem::transmute(NonNull::from(opening)) };
    let _opened = Opened(OPENING.replace(Some(opening)));
    let ran = team(&|member| {
        // rayon has a limit on its threads, so a member may have no seat.
        let seat = seats.get(member).and_then(|seat| seat.lock().expect("no holder panics").take());
        seat.into_iter().for_each(occupy);
    });
    let payloads = std::mem::take(&mut *panics.lock().expect("no holder panics"));
    resume_first(payloads);
    ran
}

/// Works as one of rayon's threads until its pool ends.
fn occupy(seat: ThreadBuilder) {
    if rayon_core::current_thread_index().is_none() {
        return seat.run();
    }
    // A step has made this worker part of another rayon pool for good, so a new thread works in its place.
    // If the system refuses one, the other threads do the work.
    let mode = float_mode::current();
    std::thread::scope(|scope| {
        let _ = std::thread::Builder::new().spawn_scoped(scope, || {
            float_mode::set(mode);
            seat.run();
        });
    });
}

/// Panics of spawned tasks, which rayon would abort for, go to `panics`.
fn threadless_pool(
    threads: usize,
    panics: Arc<Mutex<Vec<Payload>>>,
) -> (ThreadPool, Vec<Mutex<Option<ThreadBuilder>>>) {
    let mut seats = Vec::with_capacity(threads);
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .panic_handler(move |payload| panics.lock().expect("no holder panics").push(payload))
        .start_handler(|index| {
            if index == 0
                && let Some(mut opening) = OPENING.take()
            {
                // SAFETY: this thread stored it in `with_pool`, which has not returned, and it is taken once.
                unsafe { opening.as_mut()() };
            }
        })
        .spawn_handler(|seat| {
            seats.push(Mutex::new(Some(seat)));
            Ok(())
        })
        .build()
        .expect("only spawning can fail");
    (pool, seats)
}

/// Puts back what [`OPENING`] held before.
struct Opened(Option<NonNull<dyn FnMut()>>);

impl Drop for Opened {
    fn drop(&mut self) {
        OPENING.set(self.0);
    }
}
