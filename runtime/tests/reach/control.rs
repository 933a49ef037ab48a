//! Stopping, cancelling, panics, stalled workers and nested runs.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use phasetree::{DoubleBuffer, Ending, Order, Runtime, Tile, Window};
use phasetree_testkit::{panic_message, watchdog};

use crate::runtime;

const ORDERS: [Order; 3] = [Order::Barrier, Order::Blocks, Order::Wavefront];

/// Each cell counts its phases, and checks that its neighbours have had as many.
fn count(tile: Tile, previous: Window<usize>, next: &mut [usize]) {
    assert!(previous[previous.range()].iter().all(|&phases| phases == tile.phase()));
    next.fill(tile.phase() + 1);
}

#[test]
fn cancelling_leaves_every_item_at_one_whole_phase() {
    for (workers, order) in [1, 2, 7].into_iter().flat_map(|workers| ORDERS.map(|order| (workers, order))) {
        let (stop, mut cells) = (AtomicBool::new(false), DoubleBuffer::new(vec![0; 5000]));
        let run = runtime(workers).cancelled_by(&stop).over(&mut cells).reach(1).order(order).depth(8);
        let run = run.step(|tile, previous, next| {
            stop.fetch_or(tile.phase() == 21, Relaxed);
            count(tile, previous, next);
        });
        let outcome = watchdog(|| run.run_phases(usize::MAX));
        assert!(outcome.ending() == Ending::Cancelled && (22..30).contains(&outcome.phases()), "{outcome:?}");
        assert_eq!(*cells, [outcome.phases(); 5000]);
    }
}

#[test]
fn the_completion_function_may_change_the_state_and_stop_the_run() {
    let (mut cells, mut seen) = (DoubleBuffer::new(vec![0; 1000]), Vec::new());
    let run = runtime(3).over(&mut cells).reach(1).step(count).every(7).between(|cells, ()| {
        seen.push((cells[0], cells.len()));
        *cells = DoubleBuffer::new(vec![cells[0]; cells.len() / 2]);
        if seen.len() == 3 { Break("enough") } else { Continue(()) }
    });
    let outcome = watchdog(|| run.run_phases(100));
    assert_eq!((outcome.phases(), outcome.ending(), outcome.value()), (21, Ending::Stopped, Some(&"enough")));
    assert_eq!(seen, [(7, 1000), (14, 500), (21, 250)]);
}

#[test]
fn a_panic_reaches_the_caller_and_leaves_valid_values_and_a_working_runtime() {
    for (workers, order) in [1, 2, 16].into_iter().flat_map(|workers| ORDERS.map(|order| (workers, order))) {
        let mut cells = DoubleBuffer::new(vec![String::new(); 4000]);
        let run = runtime(workers).over(&mut cells).reach(1).order(order).step(|tile, _, next| {
            assert!(tile.phase() != 13 || !tile.range().contains(&2500), "bad tile");
            next.fill(tile.phase().to_string());
        });
        assert_eq!(watchdog(|| panic_message(|| run.run_phases(usize::MAX))), "bad tile");
        assert!(cells.iter().all(|cell| cell.is_empty() || cell.parse::<usize>().is_ok()));

        let mut cells = DoubleBuffer::new(vec![0; 4000]);
        watchdog(|| runtime(workers).over(&mut cells).reach(1).order(order).step(count).run_phases(9));
        assert_eq!(*cells, [9; 4000]);
    }
}

/// The tile of the first item does not return until the last item, at the other end, is many phases ahead.
#[test]
fn a_stalled_worker_holds_up_only_what_depends_on_its_tile() {
    const LEN: usize = 100_000;
    let runtime = Runtime::builder().threads(2).pin(false).cache(2048).build().unwrap();
    if runtime.plan().capacity() < 2 {
        return;
    }
    let (mut cells, far_end, adopted) =
        (DoubleBuffer::new(vec![0; LEN]), AtomicUsize::new(0), AtomicBool::new(false));
    let run = runtime.over(&mut cells).reach(1).depth(4).step(|tile, previous, next| {
        count(tile, previous, next);
        if tile.range().end == LEN {
            far_end.store(tile.phase(), Relaxed);
        }
        // This item is in the stalled worker's half.
        adopted.fetch_or(tile.range().contains(&(LEN / 3)) && tile.phase() == 3, Relaxed);
        while tile.range().start == 0 && (far_end.load(Relaxed) < 15 || !adopted.load(Relaxed)) {
            thread::sleep(Duration::from_millis(1));
        }
    });
    watchdog(|| run.run_phases(40));
    assert!(cells.iter().all(|&phases| phases == 40));
}

#[test]
fn a_long_run_on_little_data_counts_every_phase_while_it_tries_fewer_workers() {
    for every in [3, 511, usize::MAX] {
        let mut cells = DoubleBuffer::new(vec![0; 64]);
        let run = runtime(2).over(&mut cells).reach(1).step(count).every(every);
        watchdog(|| run.run_phases(3001));
        assert_eq!(*cells, [3001; 64]);
    }
}

#[test]
fn nested_and_concurrent_runs_finish_without_the_other_workers() {
    let run = || {
        let mut cells = DoubleBuffer::new(vec![0; 3000]);
        runtime(4).over(&mut cells).reach(2).periodic().step(count).run_phases(50);
        assert_eq!(*cells, [50; 3000]);
    };
    watchdog(|| {
        runtime(4).run_phases(2, |_| run());
        thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(|| (0..10).for_each(|_| run()))));
    });
}
