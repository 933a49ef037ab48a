//! `fold` and `filter_map`: one accumulator for each run of consecutive items that a worker walks.
//!
//! A worker's batches at home follow each other, so they share an accumulator. Only adoption starts another.

use std::ops::Range;
use std::sync::PoisonError;

use super::filled::Buffer;
use super::infallible;
use super::items::{IntoItems, Sequence};
use super::units::{Chunk, Growth, Loop, into_part};
use crate::Phases;
use crate::phase::first_error::FirstError;
use crate::sync::{Mutex, lock};

/// A list of kept values starts this large, which spares a short loop most of its reallocations.
const FIRST_BYTES: usize = 512;
/// Concatenation copies about this much at a time.
const COPY_BYTES: usize = 16 << 10;

impl Phases<'_> {
    /// See [`Runtime::fold`](crate::Runtime::fold).
    #[inline]
    #[track_caller]
    pub fn fold<D: IntoItems, A: Send>(
        self,
        data: D,
        start: impl Fn() -> A + Sync,
        add: impl Fn(&mut A, D::Item) + Sync,
        merge: impl Fn(A, A) -> A + Sync,
    ) -> A {
        let add = move |accumulator: &mut A, item| {
            add(accumulator, item);
            Ok(())
        };
        infallible(self.try_fold(data, start, add, merge))
    }

    /// See [`Runtime::try_fold`](crate::Runtime::try_fold).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_fold<D: IntoItems, A: Send, E: Send>(
        self,
        data: D,
        start: impl Fn() -> A + Sync,
        add: impl Fn(&mut A, D::Item) -> Result<(), E> + Sync,
        merge: impl Fn(A, A) -> A + Sync,
    ) -> Result<A, E> {
        if self.has_own_tiles() {
            return self.fold_tiles(into_part(data), &start, &add, &merge);
        }
        Ok(match Loop::new(&self, data).accumulate(&self, &start, &add)? {
            Accumulators::One(accumulator) => accumulator,
            Accumulators::Several(accumulators) => self.merge_all(accumulators, merge),
        })
    }

    /// See [`Runtime::filter_map`](crate::Runtime::filter_map).
    #[inline]
    #[track_caller]
    pub fn filter_map<D: IntoItems, T: Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> Option<T> + Sync,
    ) -> Vec<T> {
        infallible(self.try_filter_map(data, move |item| Ok(value(item))))
    }

    /// See [`Runtime::try_filter_map`](crate::Runtime::try_filter_map).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_filter_map<D: IntoItems, T: Send, E: Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> Result<Option<T>, E> + Sync,
    ) -> Result<Vec<T>, E> {
        let add = move |kept: &mut Vec<T>, item| {
            if let Some(value) = value(item)? {
                kept.push(value);
            }
            Ok(())
        };
        let items = Loop::new(&self, data);
        let capacity = items.len().min(FIRST_BYTES / size_of::<T>().max(1));
        Ok(match items.accumulate(&self, &move || Vec::with_capacity(capacity), &add)? {
            Accumulators::One(kept) => kept,
            Accumulators::Several(pieces) => self.concatenate(pieces),
        })
    }

    /// A fold with one accumulator for each tile, so that its bits do not depend on the workers.
    fn fold_tiles<P: Sequence, A: Send, E: Send>(
        self,
        data: P,
        start: &(impl Fn() -> A + Sync),
        add: &(impl Fn(&mut A, P::Item) -> Result<(), E> + Sync),
        merge: &(impl Fn(A, A) -> A + Sync),
    ) -> Result<A, E> {
        let error = FirstError::new();
        let fold_tile = |tile: crate::Tile, part| {
            let first = tile.range().start;
            if error.is_before(first) {
                None
            } else {
                fold_chunk(Chunk::new(part, first, &error), start(), add)
            }
        };
        let result = self.phase_par_reduce(data, fold_tile, |left, right| Some(merge(left?, right?)));
        error.into_result()?;
        Ok(result.expect("no tile has failed"))
    }

    fn merge_all<A: Send>(self, accumulators: Vec<A>, merge: impl Fn(A, A) -> A + Sync) -> A {
        let mut accumulators = Vec::from_iter(accumulators.into_iter().map(Some));
        let take = |accumulator: &mut Option<A>| accumulator.take().expect("each is taken once");
        self.reduce(&mut accumulators, take, merge).expect("there is an accumulator")
    }

    /// The values of all `pieces`, at least one. The first piece grows, and the others are moved into it in parallel.
    fn concatenate<T: Send>(self, mut pieces: Vec<Vec<T>>) -> Vec<T> {
        let mut all = pieces.remove(0);
        let mut end = all.len();
        all.reserve_exact(pieces.iter().map(Vec::len).sum());
        let mut moves = Vec::new();
        for values in
            pieces.iter_mut().flat_map(|piece| piece.chunks_mut(COPY_BYTES.div_ceil(size_of::<T>().max(1))))
        {
            let len = values.len();
            moves.push((end, values));
            end += len;
        }
        let buffer = &Buffer(all.as_mut_ptr());
        // Until the lengths change below, the pieces still own their values, and `all` has only copies.
        self.for_each(&mut moves, |(first, values)| {
            // SAFETY: the moves go to disjoint runs of the room that was reserved, from other allocations.
            unsafe { buffer.0.add(*first).copy_from_nonoverlapping(values.as_ptr(), values.len()) };
        });
        // SAFETY: every value has been copied into `all`, which is its one owner from here on.
        unsafe {
            pieces.iter_mut().for_each(|piece| piece.set_len(0));
            all.set_len(end);
        }
        all
    }
}

/// A loop's accumulators, in the order of their items.
enum Accumulators<A> {
    One(A),
    Several(Vec<A>),
}

/// An accumulator, and the units that are in it.
struct PartialFold<A> {
    units: Range<usize>,
    accumulator: A,
}

/// Where accumulators are between batches. No two threads want one lock at once.
struct PartialFolds<A> {
    /// The caller's accumulator from unit 0. A loop that stays on the caller has no other.
    front: Mutex<Option<PartialFold<A>>>,
    by_worker: Vec<Mutex<Vec<PartialFold<A>>>>,
}

impl<P: Sequence, E: Send> Loop<P, E> {
    #[inline]
    fn accumulate<A: Send>(
        mut self,
        options: &Phases,
        start: &(impl Fn() -> A + Sync),
        add: &(impl Fn(&mut A, P::Item) -> Result<(), E> + Sync),
    ) -> Result<Accumulators<A>, E> {
        let extend =
            |before: Option<A>, chunk: Chunk<P, E>| fold_chunk(chunk, before.unwrap_or_else(start), add);
        let front = self.start_alone(options, Growth::Eightfold, extend);
        if self.is_done() {
            return self.into_result().map(|()| Accumulators::One(front.expect("no item has failed")));
        }
        let front = front.map(|accumulator| PartialFold { units: self.front(), accumulator });
        let by_worker = (0..options.runtime.workers()).map(|_| Mutex::new(Vec::new())).collect();
        let partials = PartialFolds { front: Mutex::new(front), by_worker };
        let shared = &partials;
        self.run(options, move |items, worker, units| {
            // SAFETY: `run` gives each unit that is not done once.
            let chunk = unsafe { items.chunk(units.clone()) };
            if !chunk.is_after_an_error() {
                shared.extend(worker, units, |before| fold_chunk(chunk, before.unwrap_or_else(start), add));
            }
        });
        let units = self.units();
        self.into_result()?;
        Ok(partials.into_accumulators(units))
    }
}

impl<A> PartialFolds<A> {
    /// Gives `fold` the accumulator of `worker` that ends where `units` start, if any, and keeps what it returns.
    #[inline]
    fn extend(&self, worker: usize, units: Range<usize>, fold: impl FnOnce(Option<A>) -> Option<A>) {
        let is_before = |partial: &mut PartialFold<A>| partial.units.end == units.start;
        let mut front = (worker == 0).then(|| lock(&self.front));
        let before = front.as_mut().and_then(|front| front.take_if(is_before));
        let before = if units.start == 0 {
            None
        } else {
            before.or_else(|| lock(&self.by_worker[worker]).pop_if(is_before))
        };
        let first = before.as_ref().map_or(units.start, |before| before.units.start);
        let Some(accumulator) = fold(before.map(|before| before.accumulator)) else { return };
        let partial = PartialFold { units: first..units.end, accumulator };
        match front.filter(|_| first == 0) {
            Some(mut front) => *front = Some(partial),
            None => lock(&self.by_worker[worker]).push(partial),
        }
    }

    #[inline]
    fn into_accumulators(self, units: usize) -> Accumulators<A> {
        let mut front = self.front.into_inner().unwrap_or_else(PoisonError::into_inner);
        if let Some(whole) = front.take_if(|front| front.units.end == units) {
            return Accumulators::One(whole.accumulator);
        }
        let of_worker = |own: Mutex<Vec<_>>| own.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut partials =
            Vec::from_iter(front.into_iter().chain(self.by_worker.into_iter().flat_map(of_worker)));
        partials.sort_unstable_by_key(|partial| partial.units.start);
        Accumulators::Several(partials.into_iter().map(|partial| partial.accumulator).collect())
    }
}

#[inline(never)]
fn fold_chunk<P: Sequence, A, E>(
    chunk: Chunk<P, E>,
    accumulator: A,
    add: &impl Fn(&mut A, P::Item) -> Result<(), E>,
) -> Option<A> {
    // A local, unlike an argument in memory, can be kept in registers.
    let mut own = accumulator;
    chunk.walk(|item| add(&mut own, item))?;
    Some(own)
}
