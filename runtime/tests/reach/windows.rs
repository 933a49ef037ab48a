//! What a window gives and refuses.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use phasetree::{DoubleBuffer, Order, Writes};
use phasetree_testkit::{panic_message, watchdog};

use crate::runtime;

#[test]
fn a_read_beyond_the_reach_panics_and_names_it_at_any_worker_count() {
    for workers in [1, 2, 7] {
        let mut grid = DoubleBuffer::new(vec![0; 1000]);
        let run = runtime(workers).grain(10).over(&mut grid).reach(2).step(|tile, previous, next| {
            next[0] = previous[if tile.index() == 50 { 497 } else { tile.range().start }];
        });
        assert_eq!(
            watchdog(|| panic_message(|| run.run_phases(50))),
            "497 is outside this tile's window 498..512: the tile is 500..510 of 1000, and the reach is 2, in items; \
             declare a wider reach or halo"
        );
        let run = runtime(workers).over(&mut grid).rows(10).reach(1);
        let run = run.step(|tile, previous, _| _ = previous.row(tile.rows().end + 1));
        let message = watchdog(|| panic_message(|| run.run_phases(50)));
        assert!(
            message.starts_with("row ") && message.contains("the reach is 1, in rows of 10"),
            "{message}"
        );
    }
}

#[test]
fn a_window_acts_as_a_slice_of_the_whole_field() {
    let mut grid = DoubleBuffer::new(Vec::from_iter(0..30));
    let run = runtime(1).grain(10).over(&mut grid).reach(3).periodic().step(|tile, previous, _| {
        assert_eq!((previous.len(), previous.is_empty(), previous.get(30)), (30, false, None));
        if tile.index() == 0 {
            assert_eq!((previous.range(), previous.get(27)), (0..13, Some(&27)));
            assert_eq!((&previous[27..30], &previous[11..=12]), (&[27, 28, 29][..], &[11, 12][..]));
            for (start, end) in [(26, 30), (27, 31), (12, 14), (5, 4), (usize::MAX, 0), (0, usize::MAX)] {
                assert!(panic_message(|| previous[start..end].len()).contains("outside this tile's window"));
            }
            assert!([0, 20, 30].into_iter().all(|index| previous[index..index].is_empty()));
            assert!(panic_message(|| previous.get(13)).contains("reach is 3"));
            assert!(panic_message(|| previous[usize::MAX]).contains("reach is 3"));
        }
    });
    watchdog(|| run.run_phases(1));
}

#[test]
fn a_tile_within_a_plane_reads_exactly_the_rows_within_reach() {
    const HEIGHT: usize = 12;
    const PLANES: usize = 4;
    for periodic in [false, true] {
        let is_near = |a: usize, b: usize, len| a.abs_diff(b) <= 1 || periodic && a.abs_diff(b) == len - 1;
        let (mut grid, partial) =
            (DoubleBuffer::new(vec![[0_u8; 64]; 2 * HEIGHT * PLANES]), AtomicUsize::new(0));
        let stencil = runtime(2).over(&mut grid).planes(2, HEIGHT).reach(1).order(Order::Wavefront).depth(2);
        let stencil = if periodic { stencil.periodic() } else { stencil };
        let run = stencil.step(|tile, previous, _| {
            // Each refusal is a panic, which is slow.
            if tile.phase() > 0 || ![0, PLANES - 1].contains(&(tile.rows().start / HEIGHT)) {
                return;
            }
            partial.fetch_add(usize::from(tile.rows().len() < HEIGHT), Relaxed);
            for row in 0..HEIGHT * PLANES {
                let reaches = |own| {
                    is_near(own % HEIGHT, row % HEIGHT, HEIGHT) && is_near(own / HEIGHT, row / HEIGHT, PLANES)
                };
                let is_given = catch_unwind(AssertUnwindSafe(|| previous.row(row).len())).is_ok();
                assert_eq!(is_given, tile.rows().any(reaches), "row {row} from {:?}", tile.rows());
            }
        });
        watchdog(|| run.run_phases(2));
        assert!(partial.into_inner() >= 8);
    }
}

#[test]
fn data_that_does_not_fit_its_shape_is_refused() {
    let (runtime, mut grid) = (runtime(1), DoubleBuffer::new(vec![0; 10]));
    let message = panic_message(|| runtime.over(&mut grid).rows(4).step(|_, _, _| {}).run_phases(1));
    assert_eq!(message, "10 items do not make rows of 4");
    let message = panic_message(|| runtime.over(&mut grid).planes(2, 2).step(|_, _, _| {}).run_phases(1));
    assert_eq!(message, "10 items do not make planes of 2 rows of 2");
    let mut fields = (vec![0; 3], vec![0; 4]);
    let message =
        panic_message(|| runtime.over(&mut fields).reach(1).stage(Writes::<0>, |_, _, _| {}).run_phases(1));
    assert!(message.ends_with("but the lengths are [3, 4]"), "{message}");
}
