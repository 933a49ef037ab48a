//! Phases and runs whose step can fail, and runs with a value.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use phasetree::{DoubleBuffer, Ending, Tile, WithValue};
use proptest::prelude::*;

use crate::{Census, for_any_loop, mix, on_every_runtime, pairwise, wide};

#[test]
fn phase_gives_the_error_of_its_lowest_tile_or_the_usual_bits() {
    for_any_loop(|runtime, numbers, seed| {
        let (tiles, census) = (1 + numbers.len() % 700, Census::default());
        let is_bad = |tile: usize| mix(seed, tile as u64) % (tiles as u64) < seed % 4;
        let expected = match (0..tiles).find(|&tile| is_bad(tile)) {
            Some(lowest) => Err(lowest as u64),
            None => Ok(pairwise(0..tiles, &|tile| tile as u64, &mix)),
        };
        let step = |tile: Tile, _| {
            let value = census.value(tile.index() as u64);
            if is_bad(tile.index()) { Err(value) } else { Ok(value) }
        };
        let number = |value: crate::Counted| value.1;
        let combine = |a, b| census.value(mix(number(a), number(b)));
        let phases = runtime.grain(1);
        prop_assert_eq!(
            phases.try_phase(0..tiles, |t, p| step(t, p).map(drop)).map_err(number),
            expected.map(drop)
        );
        prop_assert_eq!(
            phases.try_phase_reduce(0..tiles, step, combine).map(number).map_err(number),
            expected
        );
        prop_assert_eq!(
            phases.try_phase_par_reduce(0..tiles, step, combine).map(number).map_err(number),
            expected
        );
        census.assert_all_dropped_once();
        Ok(())
    });
}

#[test]
fn phase_starts_no_tile_after_one_that_has_failed() {
    let calls = AtomicUsize::new(0);
    let step = |_, _| if calls.fetch_add(1, SeqCst) == 2 { Err(()) } else { Ok(()) };
    assert_eq!(wide(1).grain(1).try_phase(0..1000, step), Err(()));
    assert_eq!(calls.into_inner(), 3);
}

#[test]
fn failed_run_leaves_a_double_buffer_at_its_last_whole_phase() {
    on_every_runtime(|runtime| {
        let census = Census::default();
        let step = |tile: Tile, previous: &[usize], next: &mut [usize]| {
            tile.range().zip(next).for_each(|(i, cell)| *cell = previous[i] + 1);
            if tile.phase() >= 3 && tile.index() % 50 == 41 { Err(tile.index()) } else { Ok(census.value(0)) }
        };
        let mut cells = DoubleBuffer::new(vec![0; 1000]);
        let result = runtime.grain(3).over(&mut cells).try_step(step).reduce(|a, _| a).run_phases(9);
        assert_eq!((result.err(), &cells[..]), (Some(41), &[3; 1000][..]));

        let mut completions = 0;
        let run =
            runtime.grain(3).over(&mut cells).try_step(step).par_reduce(|a, _| a).par_between(|_, _| {
                completions += 1;
                Continue::<()>(())
            });
        assert_eq!((run.run_phases(9).err(), completions, &cells[..]), (Some(41), 3, &[6; 1000][..]));
        census.assert_all_dropped_once();
    });
}

#[test]
fn run_that_does_not_fail_ends_as_any_other() {
    on_every_runtime(|runtime| {
        let mut cells = vec![0; 100];
        let step = |_, (): &(), cells: &mut [u32]| {
            cells.iter_mut().for_each(|cell| *cell += 1);
            Ok::<u32, ()>(cells.iter().sum())
        };
        let ended =
            |outcome: phasetree::Outcome<u32>| (outcome.phases(), outcome.ending(), outcome.into_value());
        let finished = runtime.over(&mut cells).try_step(step).reduce(|a, b| a + b).run_phases(2);
        assert_eq!(finished.map(ended), Ok((2, Ending::Finished, Some(200))));

        let run = runtime.over(&mut cells).try_step(step).reduce(|a, b| a + b);
        let stopped = run.between(|_, sum| if sum == 500 { Break(7) } else { Continue(()) }).run_phases(9);
        assert_eq!(stopped.map(ended), Ok((3, Ending::Stopped, Some(7))));

        let stop = AtomicBool::new(true);
        let run = runtime.cancelled_by(&stop).over(&mut cells).try_step(step).reduce(|a, b| a + b);
        assert_eq!(run.run_phases(9).map(ended), Ok((0, Ending::Cancelled, None)));
    });
}

#[test]
fn run_with_a_tile_a_worker_stops_at_its_first_error() {
    on_every_runtime(|runtime| {
        assert_eq!(runtime.try_run_phases(5, |_| Ok::<(), ()>(())), Ok(runtime.run_phases(5, |_| {})));
        let middle = runtime.workers() / 2;
        let step = |tile: Tile| {
            assert!(tile.phase() <= 400 && tile.count() == runtime.workers());
            if tile.phase() == 400 && tile.index() >= middle { Err(tile.index()) } else { Ok(()) }
        };
        assert_eq!(runtime.try_run_phases(900, step), Err(middle));
    });
}

#[test]
fn step_reads_the_value_that_the_completion_function_has_set() {
    on_every_runtime(|runtime| {
        let mut cells = DoubleBuffer::new(vec![0; 1000]);
        let mut state = WithValue::new(&mut cells, 1);
        runtime
            .over(&mut state)
            .step(|tile, (previous, gain), next| {
                tile.range().zip(next).for_each(|(i, cell)| *cell = previous[999 - i] + gain);
            })
            .between(|state, ()| {
                *state.value_mut() = 10 * state.state()[0];
                Continue::<()>(())
            })
            .run_phases(3);
        assert_eq!(state.into_value(), 1210);
        assert_eq!(*cells, [121; 1000]);
    });
}
