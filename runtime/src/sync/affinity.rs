//! Where the calling thread may run. Only Linux can be asked; elsewhere threads stay unpinned.

/// Pins the calling thread, and tells whether the system agreed.
pub(crate) fn pin(cpu: usize) -> bool {
    // core_affinity indexes a mask of this many bits without a check.
    const MASK_BITS: usize = 1024;
    cfg!(target_os = "linux")
        && cpu < MASK_BITS
        && core_affinity::set_for_current(core_affinity::CoreId { id: cpu })
}

/// Lets the calling thread run on every CPU that the process's main thread may use.
///
/// A thread spawned inside a step inherits the pin of the worker that spawned it, and so shares that
/// worker's one CPU. Call this first in such a thread. It returns whether it could change anything, which
/// is only on Linux.
///
/// ```
/// let runtime = phasetree::Runtime::new()?;
/// runtime.run_phases(1, |_| {
///     let writer = std::thread::spawn(|| {
///         phasetree::unpin_thread();
///         // Long work that should not take turns with the worker.
///     });
///     writer.join().unwrap();
/// });
/// # Ok::<(), phasetree::Error>(())
/// ```
pub fn unpin_thread() -> bool {
    system::unpin()
}

#[cfg(feature = "mpi")]
pub(crate) use system::Confined;
pub(crate) use system::{current_cpu, move_to};

#[cfg(target_os = "linux")]
mod system {
    /// Room for Linux's largest configuration, 8,192 CPUs.
    type Mask = [libc::c_ulong; 8192 / BITS];
    const BITS: usize = libc::c_ulong::BITS as usize;

    /// Thread 0 is the calling one.
    fn mask_of(thread: libc::pid_t) -> Option<Mask> {
        let mut mask: Mask = [0; _];
        // SAFETY: the call writes at most the given size.
        (unsafe { libc::sched_getaffinity(thread, size_of::<Mask>(), mask.as_mut_ptr().cast()) } == 0)
            .then_some(mask)
    }

    fn set_mask(mask: &Mask) -> bool {
        // SAFETY: the call reads at most the given size.
        unsafe { libc::sched_setaffinity(0, size_of::<Mask>(), mask.as_ptr().cast()) == 0 }
    }

    pub(super) fn unpin() -> bool {
        mask_of(std::process::id() as libc::pid_t).is_some_and(|mask| set_mask(&mask))
    }

    pub(crate) fn current_cpu() -> Option<usize> {
        // SAFETY: the call has no arguments and no effect.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    /// Moves the calling thread to `cpu`, if it may run there, and leaves its affinity as it was.
    pub(crate) fn move_to(cpu: usize) {
        let allowed = |mask: &Mask| mask.get(cpu / BITS).is_some_and(|word| word >> (cpu % BITS) & 1 == 1);
        if let Some(before) = mask_of(0).filter(allowed)
            && super::pin(cpu)
        {
            set_mask(&before);
        }
    }

    /// Keeps the calling thread on some CPUs, and gives it back its own mask when dropped.
    #[cfg(feature = "mpi")]
    pub(crate) struct Confined(Mask);

    #[cfg(feature = "mpi")]
    impl Confined {
        pub(crate) fn to(cpus: &[usize]) -> Option<Self> {
            let mut mask: Mask = [0; _];
            for cpu in cpus {
                *mask.get_mut(cpu / BITS)? |= 1 << (cpu % BITS);
            }
            mask_of(0).filter(|_| set_mask(&mask)).map(Self)
        }
    }

    #[cfg(feature = "mpi")]
    impl Drop for Confined {
        fn drop(&mut self) {
            set_mask(&self.0);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub(super) fn unpin() -> bool {
        false
    }

    pub(crate) fn current_cpu() -> Option<usize> {
        None
    }

    pub(crate) fn move_to(_: usize) {}

    #[cfg(feature = "mpi")]
    pub(crate) enum Confined {}

    #[cfg(feature = "mpi")]
    impl Confined {
        pub(crate) fn to(_: &[usize]) -> Option<Self> {
            None
        }
    }
}
