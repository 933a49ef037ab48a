//! Sleeping on a word, with Linux's futex.

use std::ptr;
use std::time::Duration;

use super::atomic::AtomicU64;

/// A word that threads can sleep on. The kernel compares only its low half.
#[derive(Debug)]
pub(crate) struct Futex {
    pub(crate) word: AtomicU64,
}

impl Futex {
    pub(crate) fn new(word: u64) -> Self {
        Self { word: AtomicU64::new(word) }
    }

    /// Sleeps if the word's low half is still that of `seen`. It may return for no reason.
    pub(crate) fn sleep(&self, seen: u64, timeout: Option<Duration>) {
        let timeout = timeout.map(|left| libc::timespec {
            tv_sec: left.as_secs().min(i32::MAX as u64) as _,
            tv_nsec: left.subsec_nanos() as _,
        });
        self.call(libc::FUTEX_WAIT, seen as u32, timeout.as_ref());
    }

    #[cold]
    pub(crate) fn wake_all(&self) {
        self.call(libc::FUTEX_WAKE, i32::MAX as u32, None);
    }

    fn call(&self, operation: libc::c_int, value: u32, timeout: Option<&libc::timespec>) {
        let low_half =
            self.word.as_ptr().cast::<u32>().wrapping_add(usize::from(cfg!(target_endian = "big")));
        let timeout = timeout.map_or(ptr::null(), ptr::from_ref);
        // SAFETY: both pointers are aligned and live for the call, or null, and the kernel only reads them.
        unsafe {
            libc::syscall(libc::SYS_futex, low_half, operation | libc::FUTEX_PRIVATE_FLAG, value, timeout)
        };
    }
}
