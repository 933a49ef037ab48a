//! How a loop's items are cut into units and handed to the workers.

use std::mem::{self, MaybeUninit};
use std::ops::Range;

use super::items::{IntoItems, Sequence};
use crate::Phases;
use crate::phase::first_error::FirstError;
use crate::phase::reduce::tree::{ceil_log, items_of};
use crate::phase::{batch_span, direct_part, is_traced};
use crate::pool::Label;
use crate::sync::{note_read, note_write};

/// A worker gets about `1 << this` units, so the last unit of a loop delays it by a few percent at most.
const UNITS_A_WORKER_LOG: u32 = 5;
/// A loop of `1 << this` items a worker or more can afford the claims of four times as many units.
const LONG_LOOP_LOG: u32 = 15;
/// A reduction keeps 128 bytes for each unit.
const MOST_UNITS_LOG: u32 = 15;

/// How the front of a loop grows while its caller runs it alone. Between two pieces it may turn to the pool.
#[derive(Clone, Copy)]
pub(super) enum Growth {
    /// Each piece is a subtree of a reduction.
    Doubling = 2,
    Eightfold = 8,
}

/// One loop over the items of `P`, any of which may fail with an `E`.
pub(super) struct Loop<P, E> {
    /// Moving the loop must not use this anew, as items that were cut from it may still be borrowed. No `P` has a
    /// destructor.
    whole: MaybeUninit<P>,
    len: usize,
    /// A unit has `1 << shift` items, so it is a subtree of a reduction and starts on a cache line's multiple.
    shift: u32,
    units: usize,
    /// The units at the front that the caller has run without the pool: none, a power of two, or all.
    done: usize,
    label: Label,
    error: FirstError<E>,
}

// SAFETY: a shared reference only moves disjoint parts and errors to other threads.
unsafe impl<P: Send, E: Send> Sync for Loop<P, E> {}

impl<P: Sequence, E: Send> Loop<P, E> {
    #[inline]
    #[track_caller]
    pub(super) fn new(options: &Phases, data: impl IntoItems<Part = P>) -> Self {
        let whole = into_part(data);
        let len = whole.item_count();
        let shift = unit_shift(len, options.runtime.workers());
        let units = len.div_ceil(1 << shift).max(1);
        Self {
            whole: MaybeUninit::new(whole),
            len,
            shift,
            units,
            done: 0,
            label: options.label(0, len),
            error: FirstError::new(),
        }
    }

    /// Makes each unit a multiple of `1 << shift` items.
    #[inline]
    pub(super) fn in_blocks_of(self, shift: u32) -> Self {
        let shift = self.shift.max(shift);
        Self { shift, units: self.len.div_ceil(1 << shift).max(1), ..self }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The number of units, at least one.
    #[inline]
    pub(super) fn units(&self) -> usize {
        self.units
    }

    #[inline]
    fn items_of(&self, units: Range<usize>) -> Range<usize> {
        items_of(units, self.shift, self.len)
    }

    /// Whether no unit is left for the pool.
    #[inline]
    pub(super) fn is_done(&self) -> bool {
        self.done == self.units
    }

    /// The units that [`start_alone`](Self::start_alone) has run.
    #[inline]
    pub(super) fn front(&self) -> Range<usize> {
        0..self.done
    }

    /// Runs the loop on this thread, as plain code, for as long as the pool [permits](crate::pool::Pool::permit) it.
    /// Call it once, before anything else.
    ///
    /// `extend` is given what it made of the items so far, and the next piece. It gives `None` if that has failed.
    /// Its last value is returned. That is also `None` if the pool wants the whole loop.
    #[inline(always)]
    pub(super) fn start_alone<A, X>(&mut self, options: &Phases, growth: Growth, extend: X) -> Option<A>
    where
        X: Fn(Option<A>, Chunk<P, E>) -> Option<A>,
    {
        /// Has another address for each loop in the program.
        fn call<A, P, E, X: Fn(Option<A>, Chunk<P, E>) -> Option<A>>(
            extend: &X,
            chunk: Chunk<P, E>,
        ) -> Option<A> {
            extend(None, chunk)
        }

        assert!(self.done == 0);
        self.label.loop_code = (call::<A, P, E, X> as *const ()).addr();
        let permit = options.runtime.pool().permit(&self.label, self.units).filter(|_| !is_traced())?;
        let one_share = 1 << ceil_log(self.units).saturating_sub(ceil_log(options.runtime.workers()));
        let (mut front, mut end) = (None, if permit.can_lapse() { one_share } else { self.units });
        loop {
            let piece = mem::replace(&mut self.done, end)..end;
            // SAFETY: the pieces follow each other, and `run` leaves out the units that are done.
            front = extend(front, Chunk { is_alone: true, ..unsafe { self.chunk(piece) } });
            if front.is_none() {
                self.done = self.units;
            }
            if self.is_done() {
                return front;
            }
            if permit.has_lapsed() {
                self.label.has_overrun = permit.has_overrun();
                return front;
            }
            end = (end * growth as usize).min(self.units);
        }
    }

    /// Calls `job` with a worker and its batch of units, until each unit that is not done has been in one batch or a
    /// call panics.
    ///
    /// `job` travels in the cache line that announces the phase. If it holds a reference to each thing that it
    /// needs, a worker fetches those side by side and not one through another.
    #[inline]
    pub(super) fn run(&self, options: &Phases, job: impl Fn(&Self, usize, Range<usize>) + Copy + Sync) {
        note_write(self);
        options.run_labelled(self.label, self.units, move |batch| {
            note_read(self);
            let Range { start, end } = batch.tiles(self.units);
            if end > self.done {
                let units = start.max(self.done)..end;
                let _span = batch_span(self.label.name, batch.worker(), &units);
                job(self, batch.worker(), units);
            }
        });
    }

    /// The items of `units`.
    ///
    /// # Safety
    /// No unit is asked for twice, or after [`start_alone`](Self::start_alone) has run it.
    #[inline]
    pub(super) unsafe fn chunk(&self, units: Range<usize>) -> Chunk<'_, P, E> {
        let items = self.items_of(units);
        let is_alone = items.len() == self.len;
        // SAFETY: `new` wrote the whole, different units have disjoint items, and nothing else uses the whole.
        let part = unsafe { direct_part(self.whole.as_ptr(), items.clone()) };
        Chunk { part, first: items.start, len: items.len(), error: &self.error, is_alone }
    }

    /// The error of the lowest item that failed.
    #[inline]
    pub(super) fn into_result(self) -> Result<(), E> {
        self.error.into_result()
    }
}

/// All of `data`, as the type of its parts. A user's `Split` may misreport its length, but that type cannot.
#[inline]
#[track_caller]
pub(super) fn into_part<D: IntoItems>(data: D) -> D::Part {
    let len = data.item_count();
    data.split_items(len).0
}

#[inline]
fn unit_shift(len: usize, workers: usize) -> u32 {
    let (len_log, workers_log) = (ceil_log(len), ceil_log(workers));
    let is_long = len_log > workers_log + LONG_LOOP_LOG;
    let units_log = workers_log + UNITS_A_WORKER_LOG + if is_long { 2 } else { 0 };
    len_log.saturating_sub(units_log.min(MOST_UNITS_LOG))
}

/// Consecutive items of a loop, which one thread walks.
pub(super) struct Chunk<'l, P, E> {
    part: P,
    /// The number of the first item within the loop.
    first: usize,
    len: usize,
    error: &'l FirstError<E>,
    /// Whether these are all the items, so that no other thread can fail.
    is_alone: bool,
}

impl<'l, P: Sequence, E> Chunk<'l, P, E> {
    /// The items of `part`, of which the first is number `first`.
    #[inline]
    pub(super) fn new(part: P, first: usize, error: &'l FirstError<E>) -> Self {
        Self { len: part.item_count(), part, first, error, is_alone: false }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The numbers of its items within the loop.
    #[inline]
    pub(super) fn range(&self) -> Range<usize> {
        self.first..self.first + self.len
    }

    #[inline]
    pub(super) fn is_after_an_error(&self) -> bool {
        self.error.is_before(self.first)
    }

    #[inline(always)]
    pub(super) fn with_reader<R>(self, work: impl FnOnce(Reader<'l, P, E>) -> R) -> R {
        let Self { part, first, error, is_alone, .. } = self;
        part.with_cursor(|cursor| work(Reader { cursor, first, error, is_alone }))
    }

    /// Calls `body` with each item in order. Gives `None` if it stopped for an error, here or at a lower item.
    #[inline(always)]
    pub(super) fn walk(self, mut body: impl FnMut(P::Item) -> Result<(), E>) -> Option<()> {
        let len = self.len;
        self.with_reader(|reader| {
            for index in 0..len {
                // SAFETY: each index below the length comes once.
                unsafe { reader.visit(index, &mut body)? };
            }
            Some(())
        })
    }
}

/// Access to the items of a [`Chunk`] in any order.
pub(super) struct Reader<'l, P: Sequence, E> {
    cursor: P::Cursor,
    first: usize,
    error: &'l FirstError<E>,
    is_alone: bool,
}

impl<P: Sequence, E> Reader<'_, P, E> {
    /// What `body` makes of an item, or `None` if that fails or a lower item has.
    ///
    /// # Safety
    /// `index` is below the chunk's length, and is not visited twice.
    #[inline(always)]
    pub(super) unsafe fn visit<T>(
        &self,
        index: usize,
        body: impl FnOnce(P::Item) -> Result<T, E>,
    ) -> Option<T> {
        let place = self.first + index;
        if !self.is_alone && self.error.is_before(place) {
            return None;
        }
        // SAFETY: the cursor is the chunk's, and the caller asks for each of its items once.
        self.error.check(place, body(unsafe { P::item(self.cursor, index) }))
    }
}

#[cfg(all(test, not(any(loom, simulated))))]
mod tests {
    use super::*;

    #[test]
    fn every_worker_gets_an_item_or_at_least_sixteen_units() {
        for workers in [1, 2, 3, 64, 100, 384, 1024] {
            for len in [1, 100, 1000, 8193, 1_000_000, 100_000_000, usize::MAX] {
                let units = len.div_ceil(1 << unit_shift(len, workers));
                assert!(units >= len.min(16 * workers), "{units} units of {len} items on {workers} workers");
                assert!(units <= 1 << MOST_UNITS_LOG);
            }
        }
    }
}
