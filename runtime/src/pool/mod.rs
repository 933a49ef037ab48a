//! The persistent threads, and the protocol of one phase.
//!
//! 1. The caller takes the [turn](turn), writes the [job](job) and releases the new [epoch](claim::Epoch).
//! 2. Each worker acquires the epoch and [claims](claim::Home) units from its home, a few at a time. Only
//!    after a claim does it touch the job, so a late worker never touches a finished phase.
//! 3. It reports the units that it finished up the [tree](crate::barrier::tree), which counts work and
//!    not threads. The last arrival at a node carries on; at the root it releases to the caller.
//! 4. Whoever is done and has waited a round trip adopts unclaimed units, and reports them likewise. So a
//!    phase needs no thread but the caller, and is delayed only by units that a thread already holds.
//! 5. When the root has counted every unit, the caller has acquired all that the phase wrote, and no
//!    thread can reach the job again. It gives up the turn and goes on with a panic, if there was one.

mod board;
mod caller;
mod claim;
mod courtesy;
mod job;
mod lookout;
pub(crate) mod meter;
pub(crate) mod panics;
mod seats;
mod turn;
mod worker;

use std::cell::Cell;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{io, mem};

use board::Board;
use caller::Caller;
pub(crate) use job::Batch;
use job::Job;
use meter::{Label, Meter};
use turn::{Turn, Turns};

use crate::Error;
use crate::barrier::Latch;
use crate::settings::Resolved;
use crate::sync::fork::Process;
use crate::sync::{CachePadded, Mutex, UnsafeCell, affinity, float_mode, lock, per_thread, thread};

per_thread! {
    /// The worker that this thread is, in a pool's thread or while a caller leads a phase.
    static WORKING_AS: Cell<Option<usize>> = Cell::new(None);
}

pub(crate) struct Pool {
    board: Arc<Board>,
    /// Belongs to the holder of the turn.
    caller: CachePadded<UnsafeCell<Caller>>,
    threads: Vec<thread::JoinHandle<()>>,
    process: Process,
    thread_name: String,
    stack_size: Option<usize>,
}

// SAFETY: `caller` is only reached by the holder of the turn, and the other fields are `Sync`.
unsafe impl Sync for Pool {}

// A panic in a step leaves the pool as it was before the phase.
impl UnwindSafe for Pool {}
impl RefUnwindSafe for Pool {}

impl Pool {
    /// Starts the threads. Also returns the workers that the system refused to pin.
    pub(crate) fn start(settings: &Resolved) -> Result<(Self, Vec<usize>), Error> {
        let plan = &settings.plan;
        if plan.workers() > claim::MOST_UNITS {
            return Err(Error::setting(
                "threads",
                format!("must be at most {}, found {}", claim::MOST_UNITS, plan.workers()),
            ));
        }
        let board = Board::new(settings);
        // Within one node of the tree, one CPU is as good as another.
        if board.tree.nodes().len() > 1 {
            board.seats.seat_caller();
        }
        board.seats.locate_caller();
        let pinned = (1..plan.workers()).filter_map(|worker| board.seats.of(worker)).count();
        let mut pool = Self {
            board: Arc::new(board),
            caller: CachePadded::new(UnsafeCell::new(Caller::new())),
            threads: Vec::new(),
            process: Process::current(),
            thread_name: settings.thread_name.clone(),
            stack_size: settings.stack_size,
        };
        let pinning = Arc::new((Latch::new(pinned), Mutex::new(Vec::new())));
        for worker in 1..plan.workers() {
            let (cpu, pinning) = (pool.board.seats.of(worker), Arc::clone(&pinning));
            let spawned = pool.spawn(&worker.to_string(), plan.cpu(worker), move |board| {
                if let Some(cpu) = cpu {
                    if !affinity::pin(cpu) {
                        lock(&pinning.1).push(worker);
                    }
                    pinning.0.count_down(1);
                }
                worker::serve(board, worker, cpu);
            });
            spawned.map_err(|source| Error::Spawn { worker, source })?;
        }
        // The lookout acts only on timeouts, which loom does not have.
        if !cfg!(loom) && (pool.board.has_reserve() || settings.stall_warning.is_some()) {
            let stall_warning = settings.stall_warning;
            let spawned = pool.spawn("lookout", None, move |board| lookout::watch(board, stall_warning));
            spawned.map_err(|source| Error::Spawn { worker: plan.workers(), source })?;
        }
        pinning.0.wait();
        let mut refused = mem::take(&mut *lock(&pinning.1));
        refused.sort_unstable();
        Ok((pool, refused))
    }

    fn spawn(
        &mut self,
        suffix: &str,
        _cpu: Option<usize>,
        life: impl FnOnce(&Board) + Send + 'static,
    ) -> io::Result<()> {
        let board = Arc::clone(&self.board);
        #[cfg(simulated)]
        let builder = {
            _ = suffix;
            thread::Builder::new().on_cpu(_cpu)
        };
        #[cfg(not(any(loom, simulated)))]
        let builder = self.thread_builder(suffix);
        #[cfg(loom)]
        let builder = thread::Builder::new().name(suffix.into());
        self.threads.push(builder.spawn(move || life(&board))?);
        Ok(())
    }

    #[inline]
    pub(crate) fn workers(&self) -> usize {
        self.board.workers()
    }

    /// The tiles that `worker` runs in a phase of `tiles`, unless they are adopted.
    pub(crate) fn home_tiles(&self, worker: usize, tiles: usize) -> std::ops::Range<usize> {
        let epoch = claim::Epoch::INITIAL.next(tiles, self.workers(), false);
        Batch::new(worker, epoch.units_of(worker..worker + 1, self.workers()), epoch.units()).tiles(tiles)
    }

    pub(crate) fn meter(&self) -> Option<&Meter> {
        self.board.meter.as_ref()
    }

    /// Calls `job` with batches that cover each of `tiles` at most once, and exactly once if none panics.
    /// No call is running when this returns or unwinds.
    #[inline]
    pub(crate) fn run(&self, label: Label, tiles: usize, job: impl Fn(Batch) + Copy + Sync) {
        let alone = (tiles == 1 || self.workers() == 1) && self.board.meter.is_none();
        if alone || !self.can_lead() {
            let worker = WORKING_AS.with(Cell::get).filter(|&worker| worker < self.workers());
            return job(Batch::whole(worker.unwrap_or(0)));
        }
        // SAFETY: `job` outlives the call.
        if !unsafe { self.try_lead(Turns::take, label, tiles, false, &Job::new(job)) } {
            self.run_until_turn(label, tiles, &{ job });
        }
    }

    /// Runs units alone for as long as another caller has the pool, and then the rest on the pool.
    #[cold]
    fn run_until_turn(&self, label: Label, tiles: usize, job: &(dyn Fn(Batch) + Sync)) {
        let units = claim::units(tiles, self.workers());
        for done in 1..=units {
            job(Batch::new(0, done - 1..done, units));
            let rest = Job::new(move |batch: Batch| job(batch.after(done)));
            // SAFETY: `job` outlives the call.
            if done < units && unsafe { self.try_lead(Turns::try_take, label, units - done, false, &rest) } {
                return;
            }
        }
    }

    /// Whether this call is neither nested nor in a forked child.
    #[inline]
    pub(crate) fn can_lead(&self) -> bool {
        WORKING_AS.with(Cell::get).is_none() && self.process.is_current()
    }

    /// Calls `member` once on each worker, all at the same time. Returns `false`, and calls nothing, if
    /// the pool's threads cannot be had.
    pub(crate) fn try_team(&self, label: Label, member: &(dyn Fn(usize) + Sync)) -> bool {
        // SAFETY: `member` outlives the call.
        self.can_lead()
            && unsafe {
                self.try_lead(
                    Turns::take,
                    label,
                    self.workers(),
                    true,
                    &Job::new(move |batch| member(batch.worker())),
                )
            }
    }

    /// A builder with the name and stack size that the user set.
    pub(crate) fn thread_builder(&self, suffix: &str) -> std::thread::Builder {
        let builder = std::thread::Builder::new().name(format!("{}-{suffix}", self.thread_name));
        match self.stack_size {
            Some(bytes) => builder.stack_size(bytes),
            None => builder,
        }
    }

    /// Runs a phase on the pool, unless `take` gets no turn.
    ///
    /// # Safety
    /// What `job` borrows must be live throughout the call.
    unsafe fn try_lead(
        &self,
        take: fn(&Turns) -> Option<Turn<'_>>,
        label: Label,
        tiles: usize,
        team: bool,
        job: &Job,
    ) -> bool {
        let (board, mode) = (&*self.board, float_mode::current());
        let Some(turn) = take(&board.turns) else { return false };
        WORKING_AS.with(|slot| slot.set(Some(0)));
        // SAFETY: the turn makes this the only reference to `caller`; the borrows are the caller's guarantee.
        let lead = || self.caller.with_mut(|caller| unsafe { (*caller).lead(board, tiles, team, job, mode) });
        match &board.meter {
            None => lead(),
            Some(meter) => meter.phase(label, tiles, lead),
        }
        WORKING_AS.with(|slot| slot.set(None));
        let payloads = board.panics.take();
        drop(turn);
        if let Some(payloads) = payloads {
            panics::resume_first(payloads);
        }
        true
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let threads = mem::take(&mut self.threads);
        if self.process.is_current() {
            self.board.close();
            // Only a `tracing` subscriber can have panicked, on the lookout, and the hook has reported that.
            threads.into_iter().for_each(|thread| _ = thread.join());
        } else {
            // The threads exist only in the parent process.
            mem::forget(threads);
        }
    }
}
