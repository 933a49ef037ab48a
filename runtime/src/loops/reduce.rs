//! `sum` and `reduce`: a [reduction](crate::phase::reduce) whose values are the items themselves.
//!
//! A unit is a subtree of items, so the shape, and with it every bit of the result, is the same under any cut.

use std::any::TypeId;
use std::cell::Cell;
use std::iter::{self, Sum};

use super::infallible;
use super::items::{IntoItems, Sequence};
use super::pairwise::pairwise;
use super::units::{Chunk, Growth, Loop};
use crate::Phases;
use crate::phase::reduce::tree::ReductionTree;

impl Phases<'_> {
    /// See [`Runtime::sum`](crate::Runtime::sum).
    #[inline]
    #[track_caller]
    pub fn sum<D: IntoItems, T: Sum + Send + 'static>(
        self,
        data: D,
        term: impl Fn(D::Item) -> T + Sync,
    ) -> T {
        infallible(self.try_sum(data, move |item| Ok(term(item))))
    }

    /// See [`Runtime::try_sum`](crate::Runtime::try_sum).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_sum<D: IntoItems, T: Sum + Send + 'static, E: Send>(
        self,
        data: D,
        term: impl Fn(D::Item) -> Result<T, E> + Sync,
    ) -> Result<T, E> {
        let (items, term) = (Loop::new(&self, data), &term);
        let sum = items.reduce(&self, &add, move |chunk| {
            if is_integer::<T>() { add_in_order(chunk, term) } else { reduce_chunk(chunk, term, &add) }
        });
        Ok(sum?.unwrap_or_else(zero))
    }

    /// See [`Runtime::reduce`](crate::Runtime::reduce).
    #[inline]
    #[track_caller]
    pub fn reduce<D: IntoItems, T: Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> T + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Option<T> {
        infallible(self.try_reduce(data, move |item| Ok(value(item)), combine))
    }

    /// See [`Runtime::try_reduce`](crate::Runtime::try_reduce).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_reduce<D: IntoItems, T: Send, E: Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> Result<T, E> + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Result<Option<T>, E> {
        let (value, combine) = (&value, &combine);
        Loop::new(&self, data).reduce(&self, combine, move |chunk| reduce_chunk(chunk, value, combine))
    }
}

impl<P: Sequence, E: Send> Loop<P, E> {
    /// `subtree` reduces a chunk that is not empty. It gives `None` only if the loop has failed.
    #[inline]
    fn reduce<T: Send>(
        mut self,
        options: &Phases,
        combine: &(impl Fn(T, T) -> T + Sync),
        subtree: impl Fn(Chunk<P, E>) -> Option<T> + Copy + Sync,
    ) -> Result<Option<T>, E> {
        if self.len() == 0 {
            return Ok(None);
        }
        let front = self.start_alone(options, Growth::Doubling, |left, chunk| {
            let right = subtree(chunk)?;
            Some(match left {
                Some(left) => combine(left, right),
                None => right,
            })
        });
        if self.is_done() {
            return self.into_result().map(|()| front);
        }
        self.reduce_rest(options, front, combine, move |_, chunk| subtree(chunk))
    }

    /// Runs the units that are not done, and reduces them with the value of the `front`, if there is one. `subtree` is
    /// called with a worker and a chunk.
    #[inline]
    pub(super) fn reduce_rest<T: Send>(
        self,
        options: &Phases,
        front: Option<T>,
        combine: &(impl Fn(T, T) -> T + Sync),
        subtree: impl Fn(usize, Chunk<P, E>) -> Option<T> + Copy + Sync,
    ) -> Result<Option<T>, E> {
        // In a tree for one worker, a front of any power of two is one subtree.
        let workers = if front.is_some() { 1 } else { options.runtime.workers() };
        let (mut values, front) = (ReductionTree::new(self.units(), workers), Cell::new(front));
        let tree = &values;
        // SAFETY: the tree has the loop's units, and `run` leaves these out.
        unsafe { tree.add(self.front(), |_| Some(front.take().expect("the front is one subtree")), combine) };
        self.run(options, move |items, worker, units| {
            // SAFETY: the tree has the loop's units. Each comes once, and is then in one subtree.
            unsafe { tree.add(units, |units| subtree(worker, items.chunk(units)), combine) };
        });
        self.into_result()?;
        // SAFETY: nothing has panicked or failed, so every unit has been added.
        let result = unsafe { values.finish(combine) };
        // SAFETY: `finish` has just returned.
        unsafe { values.close() };
        Ok(Some(result))
    }
}

#[inline(always)]
fn zero<T: Sum>() -> T {
    iter::empty().sum()
}

#[inline(always)]
fn add<T: Sum>(left: T, right: T) -> T {
    iter::once(left).chain(iter::once(right)).sum()
}

/// Integers add up to the same in any shape, and the compiler vectorises a plain loop best.
#[inline(always)]
fn is_integer<T: 'static>() -> bool {
    macro_rules! is_any {
        ($($integer:ty)*) => { $(TypeId::of::<T>() == TypeId::of::<$integer>())||* };
    }
    is_any!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize)
}

#[inline(never)]
fn add_in_order<P: Sequence, T: Sum, E>(
    chunk: Chunk<P, E>,
    term: &impl Fn(P::Item) -> Result<T, E>,
) -> Option<T> {
    let len = chunk.len();
    chunk.with_reader(|reader| {
        let mut sum = zero();
        for index in 0..len {
            // SAFETY: each index below the length comes once.
            sum = add(sum, unsafe { reader.visit(index, term)? });
        }
        Some(sum)
    })
}

/// The reduction of a chunk that is a subtree.
#[inline(never)]
fn reduce_chunk<P: Sequence, T, E>(
    chunk: Chunk<P, E>,
    value: &impl Fn(P::Item) -> Result<T, E>,
    combine: &impl Fn(T, T) -> T,
) -> Option<T> {
    let len = chunk.len();
    // SAFETY: `pairwise` asks for each index below the length once.
    chunk.with_reader(|reader| pairwise(len, move |index| unsafe { reader.visit(index, value) }, combine))
}
