//! Starting and ending the pool's threads.

use std::sync::Arc;
use std::{io, mem};

use super::pinning::Pin;
use super::state::PoolState;
use super::{stall, worker};
use crate::Error;
use crate::barrier::Latch;
use crate::settings::Resolved;
use crate::sync::fork::Process;
use crate::sync::{Mutex, lock, thread};

/// The threads of one pool. Dropping it closes the pool and joins them.
pub(super) struct Threads {
    state: Arc<PoolState>,
    handles: Vec<thread::JoinHandle<()>>,
    process: Process,
    name: String,
    stack_size: Option<usize>,
}

/// What the starting threads report.
struct PinReports {
    outstanding: Latch,
    refused: Mutex<Vec<usize>>,
}

impl Threads {
    /// Also returns the workers that the system refused to pin.
    pub(super) fn start(state: &Arc<PoolState>, settings: &Resolved) -> Result<(Self, Vec<usize>), Error> {
        let workers = state.workers.len();
        // Within one node of the tree, one CPU is as good as another.
        if settings.plan.tree().height() > 1 {
            state.pinning.move_caller();
        }
        state.pinning.locate_caller();
        let mut threads = Self {
            state: Arc::clone(state),
            handles: Vec::new(),
            process: Process::current(),
            name: settings.thread_name.clone(),
            stack_size: settings.stack_size,
        };
        let pinned = (1..workers).filter_map(|worker| state.pinning.cpu_of(worker)).count();
        let reports =
            Arc::new(PinReports { outstanding: Latch::new(pinned), refused: Mutex::new(Vec::new()) });
        for worker in 1..workers {
            let (cpu, reports) = (state.pinning.cpu_of(worker), Arc::clone(&reports));
            let life = move |state: &PoolState| {
                let (pin, refused) = Pin::to(cpu);
                if refused {
                    lock(&reports.refused).push(worker);
                }
                if cpu.is_some() {
                    reports.outstanding.count_down(1);
                }
                worker::serve(state, worker, pin);
            };
            threads.spawn(settings, Some(worker), life).map_err(|source| Error::Spawn { worker, source })?;
        }
        if let Some(after) = settings.stall_warning {
            let life = move |state: &PoolState| {
                state.meter.iter().for_each(|meter| stall::watch(state, meter, after))
            };
            threads.spawn(settings, None, life).map_err(|source| Error::Spawn { worker: workers, source })?;
        }
        reports.outstanding.wait();
        let mut refused = mem::take(&mut *lock(&reports.refused));
        refused.sort_unstable();
        Ok((threads, refused))
    }

    fn spawn(
        &mut self,
        settings: &Resolved,
        worker: Option<usize>,
        life: impl FnOnce(&PoolState) + Send + 'static,
    ) -> io::Result<()> {
        let state = Arc::clone(&self.state);
        let life = move || life(&state);
        #[cfg(not(any(loom, simulated)))]
        let handle =
            settings.spawn(self.builder(&worker.map_or("stall".into(), |worker| worker.to_string())), life);
        #[cfg(simulated)]
        let handle =
            thread::Builder::new().on_cpu(worker.and_then(|worker| settings.plan.cpu(worker))).spawn(life);
        #[cfg(loom)]
        let handle = thread::Builder::new().name(format!("{}-{worker:?}", settings.thread_name)).spawn(life);
        self.handles.push(handle?);
        Ok(())
    }

    /// A builder with the name and stack size that the user set.
    pub(super) fn builder(&self, suffix: &str) -> std::thread::Builder {
        let builder = std::thread::Builder::new().name(format!("{}-{suffix}", self.name));
        match self.stack_size {
            Some(bytes) => builder.stack_size(bytes),
            None => builder,
        }
    }

    /// They do not in a forked child.
    #[inline]
    pub(super) fn exist(&self) -> bool {
        self.process.is_current()
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        let handles = mem::take(&mut self.handles);
        if self.exist() {
            self.state.close();
            // Only a `tracing` subscriber can have panicked, in a stall warning, and the hook has reported that.
            handles.into_iter().for_each(|handle| _ = handle.join());
        } else {
            mem::forget(handles);
        }
    }
}
