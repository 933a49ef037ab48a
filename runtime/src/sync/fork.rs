//! Tells a process from its forked child, which has none of the parent's other threads, and clears up in the child.

use std::fs::File;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};

static FORKS: AtomicUsize = AtomicUsize::new(0);

/// The descriptors that a child closes. It is a fixed table because the child may take no lock.
static PARENT_ONLY: [AtomicI32; 64] = [const { AtomicI32::new(VACANT) }; _];
const VACANT: i32 = -1;

/// The process that made this value. Unlike a process id, it can be checked without a system call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Process(usize);

impl Process {
    pub(crate) fn current() -> Self {
        #[cfg(unix)]
        register_handler();
        Self(FORKS.load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_current(self) -> bool {
        self.0 == FORKS.load(Relaxed)
    }
}

/// It may register twice, which is harmless. A `Once` could be forked while it runs, and would hang the child.
#[cfg(unix)]
fn register_handler() {
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
        for descriptor in PARENT_ONLY.iter().map(|entry| entry.swap(VACANT, Relaxed)) {
            if descriptor != VACANT {
                // SAFETY: a `ParentFile` owns it, and neither uses nor closes it in a child.
                unsafe { libc::close(descriptor) };
            }
        }
        super::signals::unblock_in_child();
    }
    static REGISTERED: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    if !REGISTERED.load(Relaxed) {
        // SAFETY: the handler uses only atomics and async-signal-safe calls, as a forked child must.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        REGISTERED.store(true, Relaxed);
    }
}

/// An open file that a forked child does not keep, so that its locks end with this process.
#[derive(Debug)]
pub(crate) struct ParentFile {
    file: ManuallyDrop<File>,
    process: Process,
    /// `None` if the table is full. A child then keeps the descriptor.
    entry: Option<&'static AtomicI32>,
}

impl ParentFile {
    pub(crate) fn new(file: File) -> Self {
        let process = Process::current();
        #[cfg(unix)]
        let descriptor = std::os::fd::AsRawFd::as_raw_fd(&file);
        #[cfg(not(unix))]
        let descriptor = VACANT;
        let entry = PARENT_ONLY
            .iter()
            .find(|entry| entry.compare_exchange(VACANT, descriptor, Relaxed, Relaxed).is_ok());
        Self { file: ManuallyDrop::new(file), process, entry }
    }

    /// The file, or `None` in a forked child.
    pub(crate) fn get(&self) -> Option<&File> {
        self.process.is_current().then_some(&self.file)
    }
}

impl Drop for ParentFile {
    fn drop(&mut self) {
        if self.process.is_current() {
            self.entry.inspect(|entry| entry.store(VACANT, Relaxed));
            // SAFETY: this is the field's only drop, and it is not used afterwards.
            unsafe { ManuallyDrop::drop(&mut self.file) };
        }
    }
}
