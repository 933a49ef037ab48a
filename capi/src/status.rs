//! Error codes and messages, and the boundary that no panic crosses.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_char};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// How a call went. Later versions may add codes.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::enum_variant_names, reason = "they are the names in C")]
pub enum Status {
    /// It succeeded.
    PhasetreeOk = 0,
    /// A pointer was null, or a number out of range. Nothing was done.
    PhasetreeErrorArgument = 1,
    /// A setting or a PHASETREE_* variable has a name or a value that cannot be used.
    PhasetreeErrorSetting = 2,
    /// The system refused a thread or memory.
    PhasetreeErrorSystem = 3,
    /// A callback returned a failure. The runtime stays usable.
    PhasetreeErrorCallback = 4,
    /// A team, barrier or latch was used against its rules, or is broken because another thread failed.
    PhasetreeErrorMisuse = 5,
    /// A fault in phasetree itself.
    PhasetreeErrorInternal = 6,
}

/// Why a call failed.
#[derive(Debug)]
pub(crate) struct Failure {
    status: Status,
    message: String,
}

impl Failure {
    pub(crate) fn new(status: Status, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub(crate) fn argument(message: impl Into<String>) -> Self {
        Self::new(Status::PhasetreeErrorArgument, message)
    }

    #[cold]
    fn null(name: &str) -> Self {
        Self::argument(format!("`{name}` is a null pointer"))
    }

    /// Leaves a step for the caller's [`boundary`], the way that the runtime carries a panic. It prints nothing.
    #[cold]
    pub(crate) fn raise(self) -> ! {
        panic::resume_unwind(Box::new(self))
    }

    /// What was raised, or else a panic's message under `status`.
    #[cold]
    fn caught(payload: Box<dyn Any + Send>, status: Status) -> Self {
        payload.downcast::<Self>().map(|failure| *failure).unwrap_or_else(|payload| {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            Self::new(status, text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("a panic"))
        })
    }

    /// Makes this the thread's last error.
    #[cold]
    fn report(self) -> Status {
        let fits = |end: &usize| self.message.is_char_boundary(*end);
        let length = (0..MESSAGE_BYTES).rfind(fits).unwrap_or(0);
        LAST_ERROR.with_borrow_mut(|buffer| {
            buffer[..length].copy_from_slice(&self.message.as_bytes()[..length]);
            buffer[length] = 0;
        });
        self.status
    }
}

impl From<phasetree::Error> for Failure {
    fn from(error: phasetree::Error) -> Self {
        match &error {
            phasetree::Error::Spawn { source, .. } => {
                Self::new(Status::PhasetreeErrorSystem, format!("{error}: {source}"))
            }
            phasetree::Error::TeamMemberLeft { .. } => {
                Self::new(Status::PhasetreeErrorMisuse, error.to_string())
            }
            _ => Self::new(Status::PhasetreeErrorSetting, error.to_string()),
        }
    }
}

const MESSAGE_BYTES: usize = 512;

thread_local! {
    /// It has no destructor, so it also serves in `atexit` handlers and other destructors.
    static LAST_ERROR: RefCell<[u8; MESSAGE_BYTES]> = const { RefCell::new([0; _]) };
    static EXPECTS_PANIC: Cell<bool> = const { Cell::new(false) };
}

/// The message of the last call that failed on this thread, or "". It lasts until the next one fails.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_last_error() -> *const c_char {
    LAST_ERROR.with(|buffer| buffer.as_ptr().cast_const().cast())
}

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Runs the body of an exported function, and turns a failure or a panic into a status and a message.
#[inline]
pub(crate) fn boundary(body: impl FnOnce() -> Result<(), Failure>) -> Status {
    match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => Status::PhasetreeOk,
        Ok(Err(failure)) => failure.report(),
        Err(payload) => Failure::caught(payload, Status::PhasetreeErrorInternal).report(),
    }
}

/// Calls a function of the runtime whose panics are documented errors. They get `status`, and are not printed.
#[inline]
pub(crate) fn expecting_panic<R>(status: Status, call: impl FnOnce() -> R) -> Result<R, Failure> {
    static HOOK: Once = Once::new();
    // A thread that is panicking may not change the hook.
    if !HOOK.is_completed() && !std::thread::panicking() {
        HOOK.call_once(|| {
            let print = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                if !EXPECTS_PANIC.get() {
                    print(panic);
                }
            }));
        });
    }
    let outer = EXPECTS_PANIC.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(call));
    EXPECTS_PANIC.set(outer);
    result.map_err(|payload| Failure::caught(payload, status))
}

/// The argument `name`, unless it is null.
#[inline]
pub(crate) fn required<T>(argument: Option<T>, name: &str) -> Result<T, Failure> {
    argument.ok_or_else(|| Failure::null(name))
}

/// A copy of a struct that a callback could change during the call, which a reference would forbid.
///
/// # Safety
/// `pointer` is null, or points to a `T`.
#[inline]
pub(crate) unsafe fn copied<T: Copy>(pointer: *const T) -> Option<T> {
    // SAFETY: it is null or valid, and the reference ends here.
    unsafe { pointer.as_ref() }.copied()
}

/// The string argument `name`.
///
/// # Safety
/// `pointer` is null, or a string that ends in a zero and lasts for `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str, Failure> {
    // SAFETY: it is not null here, so it is a string that ends in a zero and lasts for `'a`.
    let bytes = required((!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }), name)?;
    bytes.to_str().map_err(|_| Failure::argument(format!("`{name}` is not UTF-8")))
}

/// Stores a new handle in the argument `name`, or a null pointer if `make` fails.
///
/// # Safety
/// `place` is null or may be written.
pub(crate) unsafe fn new_handle<T>(
    place: *mut *mut T,
    name: &str,
    make: impl FnOnce() -> Result<T, Failure>,
) -> Status {
    boundary(|| {
        let place = required(std::ptr::NonNull::new(place), name)?;
        // SAFETY: it is not null, so the caller lets it be written.
        let store = |handle| unsafe { place.write(handle) };
        store(std::ptr::null_mut());
        store(Box::into_raw(Box::new(make()?)));
        Ok(())
    })
}

/// Frees a handle, unless it is null.
///
/// # Safety
/// It came from [`new_handle`], and nothing uses it now or later.
pub(crate) unsafe fn free_handle<T>(handle: *mut T) {
    if !handle.is_null() {
        boundary(|| {
            // SAFETY: `new_handle` made it from a box, and the caller gives it up.
            drop(unsafe { Box::from_raw(handle) });
            Ok(())
        });
    }
}
