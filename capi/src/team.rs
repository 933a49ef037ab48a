//! Teams: one live thread for each worker, and explicit barriers.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

use phasetree::Worker;

use crate::callback::Context;
use crate::runtime::RuntimeHandle;
use crate::status::{Failure, Status, boundary, required};

/// A member of a team. It belongs to that member's thread, and lasts until its function returns.
#[derive(Debug)]
pub struct Member<'a> {
    worker: &'a Worker,
    /// What a broken barrier unwound with. It goes on once the C function has returned.
    unwinding: RefCell<Option<Box<dyn Any + Send>>>,
}

/// The work of member number `index` out of `count`. It returns 0, or anything else to fail the team.
pub type MemberFunction = Option<
    unsafe extern "C-unwind" fn(
        context: *mut c_void,
        member: *mut Member,
        index: usize,
        count: usize,
    ) -> c_int,
>;

/// Calls `function` once on each worker, all at the same time, so that they may wait for each other. The calling thread
/// is member 0. A member that loses its CPU delays them all, so prefer phases where they serve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_team(
    runtime: Option<&RuntimeHandle>,
    function: MemberFunction,
    context: *mut c_void,
) -> Status {
    let context = Context(context);
    boundary(|| {
        let (runtime, function) = (required(runtime, "runtime")?, required(function, "function")?);
        runtime.runtime.named("c").cost_key(function as usize).team(|worker| {
            let (index, mut member) = (worker.index(), Member { worker, unwinding: RefCell::new(None) });
            // SAFETY: by the header's contract it may be called on every worker, and `member` outlives the call.
            let code =
                context.call(|context| unsafe { function(context, &raw mut member, index, worker.count()) });
            if let Some(payload) = member.unwinding.into_inner() {
                resume_unwind(payload);
            }
            if code != 0 {
                Failure::new(Status::PhasetreeErrorCallback, format!("team member {index} returned {code}"))
                    .raise();
            }
        })?;
        Ok(())
    })
}

/// Waits until every member has called this as often. What each wrote before is then visible to all.
///
/// `is_leader` may be null, and is set to true for exactly one member. If another member has returned instead, this
/// gives `PHASETREE_ERROR_MISUSE`. Then return from the function, and `phasetree_team` reports the first cause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_member_barrier(member: Option<&Member>, is_leader: *mut bool) -> Status {
    boundary(|| {
        let member = required(member, "member")?;
        let mut unwinding = member.unwinding.borrow_mut();
        if unwinding.is_none() {
            match catch_unwind(AssertUnwindSafe(|| member.worker.barrier())) {
                Ok(result) => {
                    // SAFETY: by the header's contract, it may be written unless it is null.
                    NonNull::new(is_leader).inspect(|place| unsafe { place.write(result.is_leader()) });
                    return Ok(());
                }
                Err(payload) => *unwinding = Some(payload),
            }
        }
        Err(Failure::new(
            Status::PhasetreeErrorMisuse,
            "the team's barrier cannot open, as another member has returned",
        ))
    })
}
