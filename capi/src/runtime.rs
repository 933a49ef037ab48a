//! Settings and runtimes.

use std::ffi::{CString, c_char};
use std::ptr;
use std::sync::OnceLock;

use phasetree::{Builder, Runtime};

use crate::status::{Failure, Status, boundary, free_handle, new_handle, required, text};

/// The settings for a new runtime. One thread at a time may change them.
#[derive(Debug)]
pub struct Settings(Builder);

/// A pool of workers. The thread that calls it is worker 0.
#[derive(Debug)]
pub struct RuntimeHandle {
    pub(crate) runtime: Runtime,
    warnings: Vec<CString>,
}

impl From<Runtime> for RuntimeHandle {
    fn from(runtime: Runtime) -> Self {
        let warnings =
            runtime.warnings().iter().filter_map(|warning| CString::new(&**warning).ok()).collect();
        Self { runtime, warnings }
    }
}

static GLOBAL: OnceLock<RuntimeHandle> = OnceLock::new();

/// Makes settings in which nothing is set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_settings_new(settings: *mut *mut Settings) -> Status {
    // SAFETY: by the header's contract, `settings` is null or may be written.
    unsafe { new_handle(settings, "settings", || Ok(Settings(Builder::default()))) }
}

/// Sets one setting, such as "threads" to "4", or "cpus" to "0-3,8". After an error the settings are as before.
///
/// The names and values are those of the PHASETREE_* variables, in lower case and without the prefix. There are also
/// "stack-size", in bytes, and "thread-name".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_settings_set(
    settings: Option<&mut Settings>,
    name: *const c_char,
    value: *const c_char,
) -> Status {
    boundary(|| {
        let Settings(builder) = required(settings, "settings")?;
        // SAFETY: by the header's contract, both are null or strings.
        let (name, value) = unsafe { (text(name, "name")?, text(value, "value")?) };
        *builder = match name {
            "stack-size" | "stack_size" => {
                builder.clone().stack_size(value.trim().parse().map_err(|_| {
                    let message = format!("stack-size: expected a number of bytes, found `{value}`");
                    Failure::new(Status::PhasetreeErrorSetting, message)
                })?)
            }
            "thread-name" | "thread_name" => builder.clone().thread_name(value),
            _ => builder.clone().set(name, value)?,
        };
        Ok(())
    })
}

/// Frees settings. Null is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_settings_free(settings: *mut Settings) {
    // SAFETY: by the header's contract, it is null or a handle that no call uses.
    unsafe { free_handle(settings) }
}

/// Starts a runtime. `settings` may be null. What they leave open comes from the variables, or is the default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_runtime_new(
    settings: Option<&Settings>,
    runtime: *mut *mut RuntimeHandle,
) -> Status {
    let build = || Ok(settings.map_or_else(Builder::default, |settings| settings.0.clone()).build()?.into());
    // SAFETY: by the header's contract, `runtime` is null or may be written.
    unsafe { new_handle(runtime, "runtime", build) }
}

/// Gives the runtime that the whole process shares, which the first call starts. A library should use this one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_runtime_global(runtime: *mut *mut RuntimeHandle) -> Status {
    boundary(|| {
        let place = required(ptr::NonNull::new(runtime), "runtime")?;
        // SAFETY: by the header's contract it may be written, as it is not null.
        let store = |handle| unsafe { place.write(handle) };
        store(ptr::null_mut());
        let global = Runtime::try_global()?;
        store(ptr::from_ref(GLOBAL.get_or_init(|| global.clone().into())).cast_mut());
        Ok(())
    })
}

/// Ends a runtime's threads and frees it. It does nothing to null or to the global runtime.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_runtime_free(runtime: *mut RuntimeHandle) {
    if !GLOBAL.get().is_some_and(|global| ptr::eq(global, runtime)) {
        // SAFETY: by the header's contract it is null or a handle that no call uses, and only the global one is no box.
        unsafe { free_handle(runtime) }
    }
}

/// The number of workers, the calling thread included. For null it is 0, with a message.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_runtime_workers(runtime: Option<&RuntimeHandle>) -> usize {
    let mut workers = 0;
    boundary(|| required(runtime, "runtime").map(|handle| workers = handle.runtime.workers()));
    workers
}

/// One of the things that went differently than asked when the runtime started, or null if `index` is past the last.
/// The text lasts as long as the runtime.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_runtime_warning(runtime: Option<&RuntimeHandle>, index: usize) -> *const c_char {
    let mut warning = None;
    boundary(|| required(runtime, "runtime").map(|handle| warning = handle.warnings.get(index)));
    warning.map_or(ptr::null(), |warning| warning.as_ptr())
}

/// Lets the calling thread run on every CPU of the process, and tells whether it could. Call it in a thread that was
/// started inside a step, or that OpenMP has bound, before that thread starts a runtime.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_unpin_thread() -> bool {
    phasetree::unpin_thread()
}
