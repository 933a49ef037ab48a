//! Atomics, cells, threads, the clock and the futex: the one place where the back end is chosen.
//!
//! | build | back end | checks |
//! |---|---|---|
//! | as shipped | the standard library and the system | |
//! | `--cfg loom` | loom | every interleaving and ordering of a few threads, without time |
//! | `--cfg simulated` | `phasetree-simulator` | hundreds of CPUs, timeouts and preemption, without orderings |

pub(crate) mod affinity;
#[cfg_attr(simulated, path = "simulated.rs")]
#[cfg_attr(not(simulated), path = "native.rs")]
mod back_end;
pub(crate) mod float_mode;
pub(crate) mod fork;
#[cfg(not(simulated))]
#[cfg_attr(all(target_os = "linux", not(loom)), path = "futex_linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(loom))), path = "futex_portable.rs")]
mod futex;
mod openmp;
pub(crate) mod signals;
#[cfg(loom)]
mod stopped_clock;

pub(crate) use back_end::*;
pub(crate) use crossbeam_utils::CachePadded;
#[cfg(loom)]
pub(crate) use loom::cell::UnsafeCell;

/// Declares one thread-local value, which loom and the simulator keep apart for each of their threads.
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(loom)]
        loom::thread_local!($(#[$doc])* static $name: $type = $value);
        #[cfg(simulated)]
        $(#[$doc])* static $name: phasetree_simulator::LocalKey<$type> = phasetree_simulator::LocalKey::new(|| $value);
        #[cfg(not(any(loom, simulated)))]
        std::thread_local!($(#[$doc])* static $name: $type = const { $value });
    };
}
pub(crate) use per_thread;

/// [`std::cell::UnsafeCell`] with the interface of loom's, which checks each access for races.
#[cfg(not(loom))]
#[derive(Debug)]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(loom))]
impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline(always)]
    pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        note_read(self.0.get());
        read(self.0.get())
    }

    #[inline(always)]
    pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        note_write(self.0.get());
        write(self.0.get())
    }
}
