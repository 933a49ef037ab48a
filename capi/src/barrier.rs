//! The barrier, for threads of the program's own.

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;

use phasetree::{Barrier, BarrierToken, WaitResult};

use crate::callback::Context;
use crate::status::{Failure, Status, boundary, expecting_panic, free_handle, new_handle, required};

/// A reusable barrier like C++'s `std::barrier`, for any threads.
///
/// A misuse or a failed completion function breaks it: its waiters wake, and they and all later arrivals get
/// `PHASETREE_ERROR_MISUSE`.
#[derive(Debug)]
pub struct BarrierHandle(Kind);

/// A barrier without a completion function opens with one exchange less.
#[derive(Debug)]
enum Kind {
    Plain(Barrier),
    Completing(Barrier<Box<dyn FnMut() + Send>>),
}

/// Evaluates an expression with the barrier of either kind, and makes a misuse a failure.
macro_rules! with_barrier {
    ($handle:expr, |$barrier:ident| $call:expr) => {{
        let BarrierHandle(kind) = required($handle, "barrier")?;
        expecting_panic(Status::PhasetreeErrorMisuse, || match kind {
            Kind::Plain($barrier) => $call,
            Kind::Completing($barrier) => $call,
        })
    }};
}

/// The right to wait for the phase in which `phasetree_barrier_arrive` was called.
#[derive(Debug)]
pub struct Token<'a>(BarrierToken<'a>);

/// Run by the last arrival of each phase, before any waiter goes on. It returns 0, or anything else to break the barrier.
pub type BarrierCompletion = Option<unsafe extern "C-unwind" fn(context: *mut c_void) -> c_int>;

/// Makes a barrier whose phases need `count` arrivals, at most 65,535. `completion` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_barrier_new(
    count: usize,
    completion: BarrierCompletion,
    context: *mut c_void,
    barrier: *mut *mut BarrierHandle,
) -> Status {
    let context = Context(context);
    let make = || {
        let kind = expecting_panic(Status::PhasetreeErrorArgument, || {
            let Some(completion) = completion else { return Kind::Plain(Barrier::new(count)) };
            // SAFETY: by the header's contract, any arrival may call it for as long as the barrier lives.
            let call = move |context| unsafe { completion(context) };
            let complete = move || context.call_or_raise(call, || "the barrier's completion function".into());
            Kind::Completing(Barrier::with_completion(count, Box::new(complete)))
        });
        kind.map(BarrierHandle)
    };
    // SAFETY: by the header's contract, `barrier` is null or may be written.
    unsafe { new_handle(barrier, "barrier", make) }
}

/// Arrives once and waits for the phase to end. `is_leader` may be null, and is set to true for the last arrival.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_barrier_arrive_and_wait(
    barrier: Option<&BarrierHandle>,
    is_leader: *mut bool,
) -> Status {
    boundary(|| {
        let result: WaitResult = with_barrier!(barrier, |barrier| barrier.arrive_and_wait())?;
        // SAFETY: by the header's contract, it may be written unless it is null.
        NonNull::new(is_leader).inspect(|place| unsafe { place.write(result.is_leader()) });
        Ok(())
    })
}

/// Counts `count` arrivals, and does not wait. Unless `token` is null, it gets a token, which only
/// `phasetree_barrier_wait` frees.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_barrier_arrive<'a>(
    barrier: Option<&'a BarrierHandle>,
    count: usize,
    token: *mut *mut Token<'a>,
) -> Status {
    let arrive = || -> Result<_, Failure> { with_barrier!(barrier, |barrier| Token(barrier.arrive(count))) };
    if token.is_null() {
        return boundary(|| arrive().map(drop));
    }
    // SAFETY: by the header's contract it may be written, as it is not null.
    unsafe { new_handle(token, "token", arrive) }
}

/// Waits until the token's phase has ended. It frees the token, even if it fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_barrier_wait(
    barrier: Option<&BarrierHandle>,
    token: *mut Token,
) -> Status {
    boundary(|| {
        let token = required(NonNull::new(token), "token")?;
        // SAFETY: by the header's contract, `phasetree_barrier_arrive` made it from a box, and it is given up here.
        let Token(token) = *unsafe { Box::from_raw(token.as_ptr()) };
        with_barrier!(barrier, |barrier| _ = barrier.wait(token))
    })
}

/// Arrives once without waiting, and makes every later phase need one arrival less.
#[unsafe(no_mangle)]
pub extern "C" fn phasetree_barrier_arrive_and_drop(barrier: Option<&BarrierHandle>) -> Status {
    boundary(|| with_barrier!(barrier, |barrier| barrier.arrive_and_drop()))
}

/// Frees a barrier, once every call on it has returned. Null is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_barrier_free(barrier: *mut BarrierHandle) {
    // SAFETY: by the header's contract, it is null or a handle that no call uses.
    unsafe { free_handle(barrier) }
}
