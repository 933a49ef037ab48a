//! The state of the running simulation, and the switching between its threads.

use std::any::Any;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::rc::Rc;
use std::time::Duration;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use rustc_hash::FxHashMap;

use crate::Machine;
use crate::cache::Line;
use crate::clock::{Time, nanos, picos};
use crate::counts::Tally;
use crate::heap::Quarantine;
use crate::memory::MISSES_IN_FLIGHT;
use crate::scheduler::{Scheduler, Ticket};

const STACK_BYTES: usize = 512 << 10;
/// The watchdog. A simulation that is still running after so much virtual time, or so many switches, has hung.
const LONGEST: (Duration, u64) = (Duration::from_secs(120), 2_000_000_000);

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
}

pub(crate) struct World {
    pub(crate) machine: Machine,
    pub(crate) scheduler: Scheduler,
    pub(crate) contexts: Vec<Context>,
    pub(crate) lines: FxHashMap<usize, Line>,
    /// The threads that sleep on each address.
    pub(crate) sleepers: FxHashMap<usize, Vec<Ticket>>,
    pub(crate) tally: Option<Tally>,
    /// Set when the first thread has returned.
    pub(crate) ending: bool,
    /// Threads that the main loop has not taken over yet.
    started: Vec<Coroutine<(), (), ()>>,
    random: u64,
}

/// What belongs to one thread.
#[derive(Default)]
pub(crate) struct Context {
    yielder: Option<NonNull<Yielder<(), ()>>>,
    /// When its stores will have reached their lines.
    pub(crate) stores_done: Time,
    /// When its last prefetches will have been served.
    pub(crate) misses: [Time; MISSES_IN_FLIGHT],
    pub(crate) is_polling: bool,
    /// The lines that it has read in its last poll.
    pub(crate) polled: Vec<usize>,
    /// Its thread-local values, by the address of their key.
    pub(crate) locals: Vec<(usize, Rc<dyn Any>)>,
}

impl World {
    pub(crate) fn now(&self) -> Time {
        self.scheduler.now()
    }

    pub(crate) fn cpu(&self) -> usize {
        self.scheduler.cpu()
    }

    pub(crate) fn context(&mut self) -> &mut Context {
        &mut self.contexts[self.scheduler.active]
    }

    /// Moves the active thread's clock on by so many nanoseconds.
    pub(crate) fn spend(&mut self, time: f64) {
        self.scheduler.advance_to(self.now() + nanos(time));
    }

    /// A number below `limit`, by SplitMix64.
    pub(crate) fn random(&mut self, limit: u64) -> u64 {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.random ^ self.random >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (z ^ z >> 31) % limit.max(1)
    }

    pub(crate) fn spawn(&mut self, cpu: Option<usize>, start: Time, life: impl FnOnce() + 'static) {
        self.scheduler.add(cpu, start);
        self.contexts.push(Context::default());
        let stack = DefaultStack::new(STACK_BYTES).expect("there is memory for a stack");
        self.started.push(Coroutine::with_stack(stack, |yielder: &Yielder<(), ()>, ()| {
            with(|world| world.context().yielder = Some(yielder.into()));
            life();
            drop(with(|world| std::mem::take(&mut world.context().locals)));
            take_turn();
            with(|world| world.scheduler.sleep());
        }));
    }
}

pub(crate) fn is_running() -> bool {
    WORLD.try_with(|world| world.borrow().is_some()).unwrap_or(false)
}

pub(crate) fn with<R>(action: impl FnOnce(&mut World) -> R) -> R {
    WORLD.with_borrow_mut(|world| action(world.as_mut().expect("this must be called inside `simulate`")))
}

/// Returns to the main loop, which resumes this thread at its next event.
pub(crate) fn suspend() {
    let yielder = with(|world| world.context().yielder).expect("a thread sets it first of all");
    // SAFETY: the yielder is that of the active thread, whose coroutine is executing this and so is alive.
    unsafe { yielder.as_ref() }.suspend(());
}

/// Returns when this thread has its CPU and every other has caught up with its clock.
pub(crate) fn take_turn() {
    let must_wait = |world: &mut World| {
        let scheduler = &mut world.scheduler;
        if scheduler.is_ahead() {
            scheduler.schedule(scheduler.ticket(), scheduler.now());
        } else if scheduler.slice_ends().is_some_and(|end| end <= scheduler.now()) {
            scheduler.make_room();
        } else {
            return false;
        }
        true
    };
    while with(must_wait) {
        suspend();
    }
}

/// Lets time pass until `time` at the latest.
pub(crate) fn stay_busy_until(time: Time) {
    with(|world| world.scheduler.stay_busy_until(time));
    suspend();
}

impl Machine {
    /// Runs `main` as a thread on CPU 0, and returns its result once every thread has ended.
    ///
    /// # Panics
    /// If `main` does, if all threads wait for each other, or if they have not ended after two virtual minutes.
    pub fn simulate<R: 'static>(&self, seed: u64, main: impl FnOnce() -> R + 'static) -> R {
        let _addresses_stay_unique = Quarantine::begin();
        let mut world = World {
            machine: self.clone(),
            scheduler: Scheduler::new(self.cpus(), self.costs),
            contexts: Vec::new(),
            lines: FxHashMap::default(),
            sleepers: FxHashMap::default(),
            tally: None,
            ending: false,
            started: Vec::new(),
            random: seed,
        };
        let result = Rc::new(RefCell::new(None));
        let slot = Rc::clone(&result);
        world.spawn(Some(0), 0, move || {
            slot.replace(Some(main()));
            with(|world| world.ending = true);
        });
        assert!(WORLD.replace(Some(world)).is_none(), "simulations cannot be nested");
        let _ends_even_after_a_panic = End;
        run_all_threads();
        result.take().expect("the first thread has ended")
    }
}

fn run_all_threads() {
    // After a failure the threads are leaked: unwinding them would run code that waits.
    let mut threads = ManuallyDrop::new(Vec::new());
    for switches in 0.. {
        let next = with(|world| {
            threads.append(&mut world.started);
            world.scheduler.activate_next().then(|| (world.scheduler.active, world.now()))
        });
        let Some((thread, now)) = next else { break };
        assert!(now < picos(LONGEST.0) && switches < LONGEST.1, "watchdog: the simulation does not end");
        threads[thread].resume(());
    }
    let waiting: Vec<usize> = (0..threads.len()).filter(|&thread| !threads[thread].done()).collect();
    assert!(waiting.is_empty(), "deadlock: threads {waiting:?} sleep, and nobody is left to wake them");
    drop(ManuallyDrop::into_inner(threads));
}

struct End;

impl Drop for End {
    fn drop(&mut self) {
        drop(WORLD.take());
    }
}
