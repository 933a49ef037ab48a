//! `scan`, in blocks whose size depends on the number of items alone.
//!
//! A result is `combine(the last result of the block before, the running value within its own block)`. That takes
//! three steps: the workers write the running values, the caller finishes the last of each block, and the workers
//! finish the rest. The caller's own blocks at the front know what is before them, and are finished in the first
//! step. So a scan on one worker is one pass.

use std::convert::Infallible;
use std::mem::MaybeUninit;

use super::filled::Filled;
use super::infallible;
use super::items::{IntoItems, Sequence};
use super::units::{Chunk, Loop};
use crate::phase::reduce::tree::unit_shift;
use crate::sync::{Mutex, lock};
use crate::{Phases, Rows};

// These decide the bits of users' results, so they must never change.
/// Up to this many items, each is a block, so that few costly items fill the workers.
const MOST_BLOCKS: usize = 4096;
/// Beyond that, a block has at least `1 << this` items, so that the caller's step stays short.
const LEAST_BLOCK_LOG: u32 = 6;

/// The finished results at the front.
struct Front<T> {
    len: usize,
    last: Option<T>,
}

impl Phases<'_> {
    /// See [`Runtime::scan`](crate::Runtime::scan).
    #[inline]
    #[track_caller]
    pub fn scan<D: IntoItems, T: Clone + Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> T + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Vec<T> {
        infallible(self.try_scan(data, move |item| Ok::<T, Infallible>(value(item)), combine))
    }

    /// See [`Runtime::try_scan`](crate::Runtime::try_scan).
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_scan<D: IntoItems, T: Clone + Send, E: Send>(
        self,
        data: D,
        value: impl Fn(D::Item) -> Result<T, E> + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Result<Vec<T>, E> {
        let items = Loop::new(&self, data);
        let block_log = if items.len() <= MOST_BLOCKS {
            0
        } else {
            unit_shift(items.len(), MOST_BLOCKS).max(LEAST_BLOCK_LOG)
        };
        let scan = Scan { value, combine, block: 1 << block_log };
        let front = Mutex::new(Front { len: 0, last: None });
        let (scan, shared_front) = (&scan, &front);
        // SAFETY: each chunk comes with as many slots as items, which outlive the `Filled`. Both ways to fill
        // them fill all, unless the loop has failed.
        let mut results = unsafe {
            items.in_blocks_of(block_log).collect(&self, move |worker, chunk, slots| {
                let range = chunk.range();
                // Other workers are seldom at the front, and would all contend for the lock.
                match (worker == 0).then(|| lock(shared_front)).filter(|front| front.len == range.start) {
                    Some(mut front) => {
                        front.len = range.end;
                        scan.finished_results(chunk, slots, &mut front.last)
                    }
                    None => scan.running_values(chunk, slots),
                }
            })?
        };
        // The first block has nothing before it, so it is finished whoever wrote it.
        let finished = front.into_inner().map_or(0, |front| front.len).max(scan.block);
        if finished < results.len() {
            scan.finish(self, &mut results[finished - 1..]);
        }
        Ok(results)
    }
}

struct Scan<F, G> {
    value: F,
    combine: G,
    /// The number of items in a block.
    block: usize,
}

impl<F: Sync, G: Sync> Scan<F, G> {
    /// Writes the running value within each block of `chunk`.
    ///
    /// # Safety
    /// There is a slot for each item, and they are used for nothing else while the result lives.
    #[inline(never)]
    unsafe fn running_values<P: Sequence, T: Clone, E>(
        &self,
        chunk: Chunk<P, E>,
        slots: &mut [MaybeUninit<T>],
    ) -> Option<Filled<T>>
    where
        F: Fn(P::Item) -> Result<T, E>,
        G: Fn(T, T) -> T,
    {
        // SAFETY: the caller leaves the slots to the result.
        let (mut filled, len) = (unsafe { Filled::new(slots) }, chunk.len());
        chunk.with_reader(|reader| {
            for start in (0..len).step_by(self.block) {
                // SAFETY: the blocks have each index below the length once, and there is a slot for each.
                unsafe {
                    let mut running = reader.visit(start, &self.value)?;
                    for index in start + 1..len.min(start + self.block) {
                        filled.push(running.clone());
                        running = (self.combine)(running, reader.visit(index, &self.value)?);
                    }
                    filled.push(running);
                }
            }
            Some(filled)
        })
    }

    /// Writes the results of `chunk`. `last` is the result before them, if there is one, and then their last.
    ///
    /// # Safety
    /// There is a slot for each item, and they are used for nothing else while the result lives.
    #[inline(never)]
    unsafe fn finished_results<P: Sequence, T: Clone, E>(
        &self,
        chunk: Chunk<P, E>,
        slots: &mut [MaybeUninit<T>],
        last: &mut Option<T>,
    ) -> Option<Filled<T>>
    where
        F: Fn(P::Item) -> Result<T, E>,
        G: Fn(T, T) -> T,
    {
        // SAFETY: the caller leaves the slots to the result.
        let (mut filled, len) = (unsafe { Filled::new(slots) }, chunk.len());
        chunk.with_reader(|reader| {
            // SAFETY: the two loops have each index below the length once, and there is a slot for each.
            unsafe {
                // In the first block, and among blocks of one item, a result is the last one and the next value.
                let serial = if self.block == 1 {
                    len
                } else if last.is_none() {
                    len.min(self.block)
                } else {
                    0
                };
                let (mut before, mut next) = match last.take() {
                    Some(before) => (before, 0),
                    None if len == 0 => return Some(filled),
                    None => {
                        let first = reader.visit(0, &self.value)?;
                        filled.push(first.clone());
                        (first, 1)
                    }
                };
                for index in next..serial {
                    before = (self.combine)(before, reader.visit(index, &self.value)?);
                    filled.push(before.clone());
                }
                next = serial;
                while next < len {
                    let end = len.min(next + self.block);
                    let mut running = reader.visit(next, &self.value)?;
                    for index in next + 1..end {
                        filled.push((self.combine)(before.clone(), running.clone()));
                        running = (self.combine)(running, reader.visit(index, &self.value)?);
                    }
                    before = (self.combine)(before, running);
                    filled.push(before.clone());
                    next = end;
                }
                *last = Some(before);
            }
            Some(filled)
        })
    }

    /// Turns running values into results. `values` start with the last finished result, which ends a block.
    fn finish<T: Clone + Send>(&self, options: Phases, values: &mut [T])
    where
        G: Fn(T, T) -> T,
    {
        for last in (self.block..values.len()).step_by(self.block) {
            values[last] = (self.combine)(values[last - self.block].clone(), values[last].clone());
        }
        if self.block > 1 {
            // Each row is the last result of one block, and all but the last value of the next.
            let finish_row = |row: &mut [T]| {
                let Some((before, rest)) = row.split_first_mut() else { return };
                let before = before.clone();
                rest.iter_mut().for_each(|value| *value = (self.combine)(before.clone(), value.clone()));
            };
            let (rows, short_row) = values.split_at_mut(values.len() / self.block * self.block);
            options.for_each(Rows::new(rows, self.block), finish_row);
            finish_row(short_row);
        }
    }
}
