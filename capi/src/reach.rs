//! Runs with a reach, which need no barrier between phases.

use std::ffi::c_void;
use std::ops::ControlFlow;
use std::ops::Range;
use std::ptr;

use crate::phases::{Completion, Run, Step, counting_boundary, repeat};
use crate::reduction::Reduction;
use crate::runtime::RuntimeHandle;
use crate::status::{Failure, Status, copied, required};

/// What the steps of `phasetree_run_reach` promise, and how often the run stops. A call copies this when it starts.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    /// A step reads at most this many items before its tile's first and after its last.
    pub items: usize,
    /// The memory that steps use for one item, in both buffers and any other arrays. It decides how many phases run on
    /// a piece while it is in cache, and changes no result. At least 1.
    pub item_bytes: usize,
    /// The reduction and the completion function come after every this many phases, and after the last. With 0 they
    /// come only after the last.
    pub every: usize,
    /// Whether the reach wraps around, from the last item to the first.
    pub periodic: bool,
}

/// As `phasetree_run_phases`, for steps that read only nearby items: a tile goes on as soon as its neighbours have,
/// and large data goes through several phases while it is in cache.
///
/// Keep two buffers. A step reads buffer `tile->phase % 2`, within the reach, and writes its own items of the other.
/// Tiles of different phases run at the same time. Nothing checks the reach, and a read beyond it is a data race.
///
/// Only in a phase that has the reduction are the tiles those of `phasetree_for`. In others, a tile is any run of items,
/// or of whole grains if `grain` is not 0, and its `result` is null. After a failed callback the buffers hold a mix of
/// phases, and `finished` counts up to the last stop.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_run_reach(
    runtime: Option<&RuntimeHandle>,
    items: usize,
    grain: usize,
    phases: usize,
    reach: *const Reach,
    step: Step,
    reduction: *const Reduction,
    completion: Completion,
    context: *mut c_void,
    finished: *mut usize,
) -> Status {
    let run = |count: &mut usize| {
        // SAFETY: by the header's contract, it is null or a reach.
        let reach = required(unsafe { copied(reach) }, "reach")?;
        if reach.item_bytes == 0 {
            return Err(Failure::argument("the reach's `item_bytes` must be at least 1"));
        }
        // SAFETY: by the header's contract, the callbacks and the identity last until this function returns.
        let run = unsafe { Run::new(runtime, items, grain, step, reduction, completion, context) }?;
        let between_stops = if reach.every != 0 && run.has_stops() { reach.every } else { phases };
        repeat(phases, between_stops, count, |phases| run_until_stop(&run, &reach, phases));
        Ok(())
    };
    // SAFETY: by the header's contract, `finished` may be written unless it is null.
    unsafe { counting_boundary(finished, run) }
}

/// Runs `phases`, which are at least one, and then the reduction and the completion function.
fn run_until_stop(run: &Run, reach: &Reach, phases: Range<usize>) -> ControlFlow<()> {
    let last = phases.end - 1;
    if run.reducer.is_none() {
        run_without_barriers(run, reach, phases);
        return run.complete(last, ptr::null());
    }
    run_without_barriers(run, reach, phases.start..last);
    run.phase_and_completion(last)
}

fn run_without_barriers(run: &Run, reach: &Reach, phases: Range<usize>) {
    if phases.is_empty() {
        return;
    }
    // The data is the C program's, so the runtime gets items of no size and is told what they stand for.
    let (step, first, mut items) = (run.step, phases.start, vec![(); run.items]);
    let stencil = run.options.over(&mut items).reach(reach.items).other_bytes(reach.item_bytes);
    let stencil = if reach.periodic { stencil.periodic() } else { stencil };
    stencil
        .step(move |tile, (), _| step.call(tile, first + tile.phase(), ptr::null_mut()))
        .run_phases(phases.len());
}
