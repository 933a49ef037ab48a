//! The latch, for threads of the program's own.

use std::ptr::NonNull;

use phasetree::Latch;

use crate::status::{Status, boundary, expecting_panic, free_handle, new_handle, required};

/// A counter that threads wait on until it reaches zero, once, like C++'s `std::latch`.
#[derive(Debug)]
pub struct LatchHandle(Latch);

/// Makes a latch that opens when `count`, which is below 2^32, has been counted down.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_latch_new(count: usize, latch: *mut *mut LatchHandle) -> Status {
    let make = || expecting_panic(Status::PhasetreeErrorArgument, || LatchHandle(Latch::new(count)));
    // SAFETY: by the header's contract, `latch` is null or may be written.
    unsafe { new_handle(latch, "latch", make) }
}

/// Takes `count` off, and does not wait. More than is left gives `PHASETREE_ERROR_MISUSE`, here and in its waiters.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_latch_count_down(latch: Option<&LatchHandle>, count: usize) -> Status {
    boundary(|| {
        let LatchHandle(latch) = required(latch, "latch")?;
        expecting_panic(Status::PhasetreeErrorMisuse, || latch.count_down(count))
    })
}

/// Waits for the latch to open. What threads wrote before they counted down is then visible.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_latch_wait(latch: Option<&LatchHandle>) -> Status {
    boundary(|| {
        let LatchHandle(latch) = required(latch, "latch")?;
        expecting_panic(Status::PhasetreeErrorMisuse, || latch.wait())
    })
}

/// Tells whether the latch is open, without waiting.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_latch_is_ready(
    latch: Option<&LatchHandle>,
    is_ready: *mut bool,
) -> Status {
    boundary(|| {
        let (LatchHandle(latch), place) =
            (required(latch, "latch")?, required(NonNull::new(is_ready), "is_ready")?);
        // SAFETY: by the header's contract it may be written, as it is not null.
        unsafe { place.write(latch.is_ready()) };
        Ok(())
    })
}

/// Frees a latch, once every call on it has returned. Null is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_latch_free(latch: *mut LatchHandle) {
    // SAFETY: by the header's contract, it is null or a handle that no call uses.
    unsafe { free_handle(latch) }
}
