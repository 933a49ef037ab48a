//! A run that can fail returns the error of a serial loop, and stops soon after it.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use phasetree::{DoubleBuffer, Order, Tile, Window, Writes};
use phasetree_testkit::watchdog;
use proptest::prelude::*;

use crate::case::{case, seeded, stencil};
use crate::{WORKERS, runtime};

/// What a failing tile leaves in its items.
const SPOILT: usize = usize::MAX;

/// Decides which items fail in which level, a level being one stage of one phase.
#[derive(Clone, Copy, Debug)]
struct Faults {
    seed: u64,
    one_in: u64,
}

impl Faults {
    /// About `count` faults among `places`.
    fn new(seed: u64, count: usize, places: usize) -> Self {
        Self { seed, one_in: (places / count + 1) as u64 }
    }

    fn has(self, level: usize, item: usize) -> bool {
        phasetree_testkit::mix([self.seed, level as u64, item as u64]).is_multiple_of(self.one_in)
    }

    fn first(self, levels: usize, len: usize) -> Option<(usize, usize)> {
        let mut places = (0..levels).flat_map(|level| (0..len).map(move |item| (level, item)));
        places.find(|&(level, item)| self.has(level, item))
    }

    /// Each item counts its levels. All that the tile can read must have come from the level before.
    fn step(
        self,
        level: usize,
        tile: Tile,
        read: Window<usize>,
        own: &mut [usize],
    ) -> Result<(), (usize, usize)> {
        assert!(read[read.range()].iter().all(|&levels| levels == level), "a bad input in level {level}");
        let fault = tile.range().find(|&item| self.has(level, item));
        own.fill(if fault.is_some() { SPOILT } else { level + 1 });
        fault.map_or(Ok(()), |item| Err((level, item)))
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn the_error_is_that_of_the_earliest_phase_and_lowest_item(case in case(), seed: u64, count in 1..30_usize) {
        let len = case.start(0).len();
        let (faults, mut cells) = (Faults::new(seed, count, case.phases * len), DoubleBuffer::new(vec![0; len]));
        let run = stencil!(case, &mut cells).try_step(|tile, previous, next| faults.step(tile.phase(), tile, previous, next));
        let result = watchdog(|| run.run_phases(case.phases)).map(|outcome| outcome.phases());
        prop_assert_eq!(result, faults.first(case.phases, len).map_or(Ok(case.phases), Err));
        prop_assert!(result.is_err() || cells.iter().all(|&phases| phases == case.phases));
    }

    #[test]
    fn an_earlier_stage_fails_before_a_later_one(case in case(), seed: u64, count in 1..30_usize) {
        let (len, levels) = (case.start(0).len(), 2 * case.phases);
        let (faults, mut fields) = (Faults::new(seed, count, levels * len), (vec![0; len], vec![0; len]));
        let run = stencil!(case, &mut fields)
            .try_stage(Writes::<0>, |tile, ((), b), a| faults.step(2 * tile.phase(), tile, b, a))
            .try_stage(Writes::<1>, |tile, (a, ()), b| faults.step(2 * tile.phase() + 1, tile, a, b));
        prop_assert_eq!(watchdog(|| run.run_phases(case.phases)).err(), faults.first(levels, len));
    }
}

#[test]
fn an_endless_run_stops_soon_after_its_error_and_drops_the_others() {
    let orders = [Order::Barrier, Order::Blocks, Order::Wavefront];
    for (workers, order) in WORKERS.into_iter().flat_map(|workers| orders.map(|order| (workers, order))) {
        let (mut cells, errors, latest) = (vec![0; 20_000], Arc::new(()), AtomicUsize::new(0));
        let run = runtime(workers).over(&mut cells).reach(1).order(order).try_step(|tile, (), _| {
            latest.fetch_max(tile.phase(), Relaxed);
            let fails = tile.phase() >= 70 && tile.range().start < 1000;
            if fails { Err((tile.phase(), tile.range().start, Arc::clone(&errors))) } else { Ok(()) }
        });
        let (phase, item, _) = watchdog(|| run.run_phases(usize::MAX)).unwrap_err();
        assert_eq!((phase, item, Arc::strong_count(&errors)), (70, 0, 1));
        assert!(latest.into_inner() < 70 + 32);
    }
}

#[test]
fn completions_get_the_values_until_a_phase_fails_and_a_barrier_keeps_the_last_whole_one() {
    // Phase 9 would be reduced, and phase 8 would not.
    for (reach, failing) in [(None, 8), (None, 9), (Some(1), 8), (Some(1), 9)] {
        let (mut cells, mut sums) = (DoubleBuffer::new(vec![0; 1000]), Vec::new());
        let stencil = runtime(3).over(&mut cells).rows(10);
        let stencil = if let Some(rows) = reach { stencil.reach(rows) } else { stencil };
        let run = stencil.try_step(|tile, _, next| {
            next.fill(tile.phase() + 1);
            if tile.phase() == failing { Err(tile.range().start) } else { Ok(next.iter().sum::<usize>()) }
        });
        let run = run.reduce(|a, b| a + b).every(5).between(|_, sum| {
            sums.push(sum);
            Continue::<()>(())
        });
        assert_eq!(watchdog(|| run.run_phases(100)), Err(0));
        assert_eq!(sums, [5000]);
        assert!(reach.is_some() || *cells == [failing; 1000]);
    }
}
