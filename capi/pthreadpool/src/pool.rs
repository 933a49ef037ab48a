//! Runs a loop as one phase.
//!
//! An item may spin until all the others are done, so a thread never holds more than the one item that it is running.
//! The phase therefore has one tile for each thread, and a tile takes items singly: those of its own [`Share`], and then
//! the others'. Whichever tile starts can finish the whole loop. The runtime adopts the tiles of threads that are
//! absent, and those then find nothing left.

use std::cell::Cell;
use std::io::{Write, stderr};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crossbeam_utils::CachePadded;
use phasetree::Runtime;

use crate::denormals::FlushToZero;
use crate::grid::{Grid, Position};
use crate::share::Share;

/// The only other flag asks workers to sleep after a loop, which these do by themselves after a short spin.
const FLAG_DISABLE_DENORMALS: u32 = 1;

/// What a thread of the C library gets by default on Linux, and so what the loops' functions may count on.
const STACK_BYTES: usize = 8 << 20;

/// A tile looks at this many empty shares before it asks whether another tile has already found all empty.
const SHARES_BETWEEN_LOOKS: usize = 4;

thread_local! {
    static IN_LOOP: Cell<bool> = const { Cell::new(false) };
}

/// What a `pthreadpool_t` points to.
#[derive(Debug)]
pub struct Pool {
    runtime: Runtime,
    /// Loops take the two sets in turn. Each tile resets its share in the idle set, so that the caller need not.
    shares: [Box<[CachePadded<Share>]>; 2],
    /// The set for the next loop. Its lock serialises callers, since one that ran alone could be stuck in an item.
    next_set: CachePadded<Mutex<usize>>,
}

/// Starts a pool, or returns null and says why. With 0 threads it has the runtime's default number.
#[unsafe(no_mangle)]
pub extern "C" fn pthreadpool_create(threads: usize) -> Option<Box<Pool>> {
    let builder = Runtime::builder().stack_size(STACK_BYTES);
    let builder = if threads == 0 { builder } else { builder.threads(threads) };
    // The interface has no other way to tell the user.
    let tell = |message: &dyn std::fmt::Display| _ = writeln!(stderr(), "phasetree's pthreadpool: {message}");
    let runtime = builder.build().inspect_err(|error| tell(error)).ok()?;
    runtime.warnings().iter().for_each(|warning| tell(warning));
    let shares = [(); 2].map(|()| (0..runtime.workers()).map(|_| CachePadded::default()).collect());
    Some(Box::new(Pool { runtime, shares, next_set: CachePadded::default() }))
}

/// The number of threads, the caller included. The null pool has 1.
#[unsafe(no_mangle)]
pub extern "C" fn pthreadpool_get_threads_count(pool: Option<&Pool>) -> usize {
    pool.map_or(1, |pool| pool.runtime.workers())
}

/// Ends the pool's threads and frees it. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn pthreadpool_destroy(pool: Option<Box<Pool>>) {
    drop(pool);
}

/// Calls `item` with the position and the sizes of each item of `grid`. `function` tells one loop from another.
#[inline]
pub(crate) fn parallelize<const N: usize>(
    pool: Option<&Pool>,
    grid: Grid<N>,
    flags: u32,
    function: usize,
    item: impl Fn(Position<N>, [usize; N]) + Sync,
) {
    let _mode = (flags & FLAG_DISABLE_DENORMALS != 0).then(FlushToZero::begin);
    let len = grid.len();
    match pool {
        // A loop inside an item would wait for the lock that its own caller holds.
        Some(pool) if len > 1 && pool.runtime.workers() > 1 && !IN_LOOP.get() => {
            pool.run(grid, function, item)
        }
        _ => {
            let mut position = [0; N];
            for _ in 0..len {
                item(position, grid.sizes(&position));
                grid.advance(&mut position);
            }
        }
    }
}

impl Pool {
    #[inline]
    fn run<const N: usize>(
        &self,
        grid: Grid<N>,
        function: usize,
        item: impl Fn(Position<N>, [usize; N]) + Sync,
    ) {
        let mut next_set = self.next_set.lock().unwrap_or_else(PoisonError::into_inner);
        let (shares, idle_shares) = (&*self.shares[*next_set], &*self.shares[1 - *next_set]);
        *next_set = 1 - *next_set;
        let threads = shares.len();
        let split = EvenSplit { each: grid.len() / threads, longer: grid.len() % threads };
        let all_taken = &CachePadded::new(AtomicBool::new(false));
        let options = self.runtime.named("pthreadpool").cost_key(grid.digest(function));
        options.run_phases(1, move |tile| {
            let own = tile.index();
            IN_LOOP.set(true);
            idle_shares[own].reset();

            let items = split.part(own);
            let mut position = if items.is_empty() { [0; N] } else { grid.position(items.start) };
            while shares[own].take(items.len()) {
                item(position, grid.sizes(&position));
                grid.advance(&mut position);
            }

            for (earlier, other) in (own + 1..threads).chain(0..own).enumerate() {
                if (earlier + 1) % SHARES_BETWEEN_LOOKS == 0 && all_taken.load(Relaxed) {
                    break;
                }
                let items = split.part(other);
                while let Some(offset) = shares[other].steal(items.len()) {
                    let position = grid.position(items.start + offset);
                    item(position, grid.sizes(&position));
                }
            }
            if threads > SHARES_BETWEEN_LOOKS && !all_taken.load(Relaxed) {
                all_taken.store(true, Relaxed);
            }
            IN_LOOP.set(false);
        });
    }
}

/// Parts of `each` items, of which the first `longer` have one more.
#[derive(Clone, Copy)]
struct EvenSplit {
    each: usize,
    longer: usize,
}

impl EvenSplit {
    #[inline]
    fn part(self, index: usize) -> Range<usize> {
        let edge = |index: usize| index * self.each + index.min(self.longer);
        edge(index)..edge(index + 1)
    }
}
