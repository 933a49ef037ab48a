//! Loops, reductions and runs of phases.

use std::ffi::{c_int, c_void};
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;
use std::ptr::{self, NonNull};

use phasetree::{Phases, Tile};

use crate::callback::Context;
use crate::reduction::{CacheLine, Large, Partial, Reducer, Reduction, Word, copy};
use crate::runtime::RuntimeHandle;
use crate::status::{Failure, Status, boundary, copied, required};

/// The piece of a phase that one call of a step is for. It lasts until the step returns. Later versions may add fields.
#[repr(C)]
#[derive(Debug)]
pub struct TileView {
    /// The first item.
    pub begin: usize,
    /// One past the last item.
    pub end: usize,
    /// The number of the phase in its run, from 0.
    pub phase: usize,
    /// The worker that runs the tile, below `phasetree_runtime_workers`. No result should depend on it.
    pub worker: usize,
    /// Where the tile's result goes, starting as the identity. Null in a phase that has no reduction.
    pub result: *mut c_void,
}

/// Does the work of one tile. It returns 0, or anything else to fail the call, which may leave tiles undone.
///
/// Steps run on any worker, several at a time, and one worker may run many in turn. So the tiles of a phase must not
/// wait for each other, and none may write what another reads or writes.
pub type Step = Option<unsafe extern "C-unwind" fn(context: *mut c_void, tile: *const TileView) -> c_int>;

/// Runs on the calling thread after a phase, while no step does. `result` is the phase's, or null if there is no
/// reduction. It returns 0 to go on, or anything else to end the run, which is no failure.
pub type Completion =
    Option<unsafe extern "C-unwind" fn(context: *mut c_void, phase: usize, result: *const c_void) -> c_int>;

/// A step with its context.
#[derive(Clone, Copy)]
pub(crate) struct BoundStep {
    function: unsafe extern "C-unwind" fn(*mut c_void, *const TileView) -> c_int,
    context: Context,
}

impl BoundStep {
    /// # Safety
    /// While the value is used, any threads may call `step` with `context`.
    #[inline]
    unsafe fn new(step: Step, context: Context) -> Result<Self, Failure> {
        Ok(Self { function: required(step, "step")?, context })
    }

    /// The options for phases of this step. A grain of 0 is the default.
    #[inline]
    fn options(self, runtime: &RuntimeHandle, grain: usize) -> Phases<'_> {
        let options = runtime.runtime.named("c").cost_key(self.function as usize);
        if grain == 0 { options } else { options.grain(grain) }
    }

    #[inline(always)]
    pub(crate) fn call(self, tile: Tile, phase: usize, result: *mut c_void) {
        let (begin, end) = (tile.range().start, tile.range().end);
        let view = TileView { begin, end, phase, worker: tile.worker(), result };
        // SAFETY: `new` was promised that it may be called, and the view outlives the call.
        let step = |context| unsafe { (self.function)(context, &raw const view) };
        self.context
            .call_or_raise(step, move || format!("the step for items {begin} to {end} of phase {phase}"));
    }

    #[inline(always)]
    fn call_for_result<P: Partial>(self, tile: Tile, phase: usize, reducer: &Reducer) -> P {
        let mut partial: P = reducer.identity();
        self.call(tile, phase, partial.address());
        partial
    }
}

/// A parallel loop: cuts `items` items into tiles of `grain` each, calls `step` for each tile, and returns when all are
/// done. With no items there is one empty tile.
///
/// A `grain` of 0 gives the default, which depends on `items` alone: up to 16 tiles for 8,192 items or fewer, then 512
/// items a tile, and never more than 4,096 tiles. A call from inside a step runs on that thread alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_for(
    runtime: Option<&RuntimeHandle>,
    items: usize,
    grain: usize,
    step: Step,
    context: *mut c_void,
) -> Status {
    boundary(|| {
        let runtime = required(runtime, "runtime")?;
        // SAFETY: by the header's contract, the step may be called until this function returns.
        let step = unsafe { BoundStep::new(step, Context(context)) }?;
        step.options(runtime, grain).phase(0..items, move |tile, _| step.call(tile, 0, ptr::null_mut()));
        Ok(())
    })
}

/// As `phasetree_for`, and combines the tiles' results into `result`. After a failure, `result` is unchanged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_reduce(
    runtime: Option<&RuntimeHandle>,
    items: usize,
    grain: usize,
    step: Step,
    reduction: *const Reduction,
    context: *mut c_void,
    result: *mut c_void,
) -> Status {
    boundary(|| {
        let runtime = required(runtime, "runtime")?;
        // SAFETY: by the header's contract, it is null or a reduction.
        let reduction = required(unsafe { copied(reduction) }, "reduction")?;
        let (result, context) = (required(NonNull::new(result), "result")?, Context(context));
        // SAFETY: by the header's contract, the callbacks and the identity last until this function returns.
        let (step, reducer) = unsafe { (BoundStep::new(step, context)?, Reducer::new(reduction, context)?) };
        // SAFETY: by the header's contract `result` holds `size` bytes, as does the total, which is not the caller's.
        let store = |total: *mut c_void| unsafe { copy(total, result.as_ptr(), reducer.size) };
        reduce(step.options(runtime, grain), items, step, 0, reducer, store);
        Ok(())
    })
}

/// Runs one phase with a reduction, and lends its result to `finish`.
#[inline]
fn reduce<R>(
    options: Phases,
    items: usize,
    step: BoundStep,
    phase: usize,
    reducer: Reducer,
    finish: impl FnOnce(*mut c_void) -> R,
) -> R {
    fn total<P: Partial>(
        options: Phases,
        items: usize,
        step: BoundStep,
        phase: usize,
        reducer: Reducer,
    ) -> P {
        options.phase_par_reduce(
            0..items,
            move |tile, _| step.call_for_result::<P>(tile, phase, &reducer),
            move |left, right| reducer.combine(left, right),
        )
    }
    if reducer.size <= size_of::<Word>() {
        finish(total::<Word>(options, items, step, phase, reducer).address())
    } else if reducer.size <= size_of::<CacheLine>() {
        finish(total::<CacheLine>(options, items, step, phase, reducer).address())
    } else {
        finish(total::<Large>(options, items, step, phase, reducer).address())
    }
}

/// Runs up to `phases` phases, each a loop as in `phasetree_for`. Each sees all that the earlier ones wrote.
///
/// `completion` runs after every phase, the last too. `finished` gets the number of phases that ran to their end, also
/// after a failed callback. `reduction`, `completion` and `finished` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn phasetree_run_phases(
    runtime: Option<&RuntimeHandle>,
    items: usize,
    grain: usize,
    phases: usize,
    step: Step,
    reduction: *const Reduction,
    completion: Completion,
    context: *mut c_void,
    finished: *mut usize,
) -> Status {
    let run = |count: &mut usize| {
        // SAFETY: by the header's contract, the callbacks and the identity last until this function returns.
        let run = unsafe { Run::new(runtime, items, grain, step, reduction, completion, context) }?;
        repeat(phases, 1, count, |phases| run.phase_and_completion(phases.start));
        Ok(())
    };
    // SAFETY: by the header's contract, `finished` may be written unless it is null.
    unsafe { counting_boundary(finished, run) }
}

/// As [`boundary`], and stores what `body` has counted in `finished`, also after a failure.
///
/// # Safety
/// `finished` is null or may be written.
#[inline]
pub(crate) unsafe fn counting_boundary(
    finished: *mut usize,
    body: impl FnOnce(&mut usize) -> Result<(), Failure>,
) -> Status {
    let mut count = 0;
    let status = boundary(|| body(&mut count));
    // SAFETY: it is not null here, so the caller lets it be written.
    NonNull::new(finished).inspect(|finished| unsafe { finished.write(count) });
    status
}

/// Gives `run` the phases from `count` up to `phases`, `at_a_time` in each call, until it breaks. It counts those of
/// each call that returns.
#[inline]
pub(crate) fn repeat(
    phases: usize,
    at_a_time: usize,
    count: &mut usize,
    run: impl Fn(Range<usize>) -> ControlFlow<()>,
) {
    let mut flow = Continue(());
    while *count < phases && flow.is_continue() {
        let end = *count + at_a_time.min(phases - *count);
        flow = run(*count..end);
        *count = end;
    }
}

/// The checked arguments of a run.
pub(crate) struct Run<'a> {
    pub(crate) options: Phases<'a>,
    pub(crate) items: usize,
    pub(crate) step: BoundStep,
    pub(crate) reducer: Option<Reducer>,
    completion: Completion,
}

impl<'a> Run<'a> {
    /// # Safety
    /// `reduction` is null or valid. While the value is used, the callbacks may be called with `context`, and the
    /// reduction's identity lasts.
    pub(crate) unsafe fn new(
        runtime: Option<&'a RuntimeHandle>,
        items: usize,
        grain: usize,
        step: Step,
        reduction: *const Reduction,
        completion: Completion,
        context: *mut c_void,
    ) -> Result<Self, Failure> {
        let (runtime, context) = (required(runtime, "runtime")?, Context(context));
        // SAFETY: the caller lets the step be called for as long as this value, which holds it, is used.
        let step = unsafe { BoundStep::new(step, context) }?;
        // SAFETY: `reduction` is null or valid, and the caller keeps its `combine` and its identity as long.
        let reducer =
            unsafe { copied(reduction).map(|reduction| Reducer::new(reduction, context)) }.transpose()?;
        Ok(Self { options: step.options(runtime, grain), items, step, reducer, completion })
    }

    /// Whether anything has to run between phases.
    pub(crate) fn has_stops(&self) -> bool {
        self.reducer.is_some() || self.completion.is_some()
    }

    /// Runs one phase with a barrier and the reduction, and then the completion function.
    pub(crate) fn phase_and_completion(&self, phase: usize) -> ControlFlow<()> {
        let &Self { options, items, step, .. } = self;
        let Some(reducer) = self.reducer else {
            options.phase(0..items, move |tile, _| step.call(tile, phase, ptr::null_mut()));
            return self.complete(phase, ptr::null());
        };
        reduce(options, items, step, phase, reducer, |total| self.complete(phase, total))
    }

    pub(crate) fn complete(&self, phase: usize, result: *const c_void) -> ControlFlow<()> {
        let Some(completion) = self.completion else { return Continue(()) };
        // SAFETY: `new` was promised that it may be called.
        let code = self.step.context.call(|context| unsafe { completion(context, phase, result) });
        if code == 0 { Continue(()) } else { Break(()) }
    }
}
