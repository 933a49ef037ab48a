//! Calling back into C.

use std::ffi::{c_int, c_void};
use std::io::Write;

use crate::status::{Failure, Status};

/// The pointer that a C caller has passed on to its callbacks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Context(pub(crate) *mut c_void);

// SAFETY: Rust never follows the pointer, and the header says that callbacks get it on any thread.
unsafe impl Send for Context {}
// SAFETY: a shared reference gives no more than a copy of the pointer.
unsafe impl Sync for Context {}

impl Context {
    /// Calls `callback` with the pointer. Ends the process if it unwinds, since Rust cannot catch a foreign exception.
    #[inline(always)]
    pub(crate) fn call<R>(self, callback: impl FnOnce(*mut c_void) -> R) -> R {
        let guard = AbortOnException;
        let result = callback(self.0);
        std::mem::forget(guard);
        result
    }

    /// As [`call`](Self::call), and raises a failure if the callback returns one. `name` describes the callback.
    #[inline(always)]
    pub(crate) fn call_or_raise(
        self,
        callback: impl FnOnce(*mut c_void) -> c_int,
        name: impl FnOnce() -> String,
    ) {
        #[cold]
        #[inline(never)]
        fn raise(code: c_int, name: impl FnOnce() -> String) -> ! {
            Failure::new(Status::PhasetreeErrorCallback, format!("{} returned {code}", name())).raise()
        }
        let code = self.call(callback);
        if code != 0 {
            raise(code, name);
        }
    }
}

struct AbortOnException;

impl Drop for AbortOnException {
    #[cold]
    fn drop(&mut self) {
        let _ = writeln!(
            std::io::stderr(),
            "phasetree: an exception or pthread_exit left a callback; catch it there, or use phasetree.hpp"
        );
        std::process::abort();
    }
}
