//! Reductions over tiles: their shape, their threads and their memory.

use std::ops::ControlFlow::Continue;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::{Census, Counted, assert_fails, fail, mix, on_every_runtime, pairwise};

fn mix_counted<'a>(left: Counted<'a>, right: Counted<'a>) -> Counted<'a> {
    left.0.value(mix(left.1, right.1))
}

#[test]
fn every_reducer_has_the_same_shape() {
    on_every_runtime(|runtime| {
        for tiles in (1..40).chain([255, 256, 257, 1954, 4097, 140_001]) {
            let expected = pairwise(0..tiles, &|tile| tile as u64, &mix);
            let phases = runtime.grain(1);
            let number = |tile: phasetree::Tile, _| tile.index() as u64;
            assert_eq!(phases.phase_reduce(0..tiles, number, mix), expected, "{tiles} tiles");
            assert_eq!(phases.phase_par_reduce(0..tiles, number, mix), expected, "{tiles} tiles");
            if tiles < 5000 {
                let (boxed, mix_boxed) =
                    (|t, p| Box::new(number(t, p)), |a: Box<u64>, b: Box<u64>| mix(*a, *b).into());
                assert_eq!(*phases.phase_reduce(0..tiles, boxed, mix_boxed), expected);
                assert_eq!(*phases.phase_par_reduce(0..tiles, boxed, mix_boxed), expected);
                let (large, mix_large) =
                    (|t, p| [number(t, p); 99], |a: [u64; 99], b: [u64; 99]| [mix(a[0], b[98]); 99]);
                assert_eq!(phases.phase_reduce(0..tiles, large, mix_large), [expected; 99]);
                assert_eq!(phases.phase_par_reduce(0..tiles, large, mix_large), [expected; 99]);
            }
        }
    });
}

#[test]
fn runs_reduce_anew_in_each_phase_as_their_items_grow() {
    on_every_runtime(|runtime| {
        let step =
            |tile: phasetree::Tile, _: &(), _: &mut [u8]| Box::new((tile.phase() + tile.index()) as u64);
        let combine = |a: Box<u64>, b: Box<u64>| Box::new(mix(*a, *b));
        let check = || {
            let mut phase = 0;
            move |items: &mut Vec<u8>, result: Box<u64>| {
                assert_eq!(*result, pairwise(phase..phase + items.len(), &|number| number as u64, &mix));
                phase += 1;
                items.resize(1 + phase / 2 * 70, 0);
                Continue::<()>(())
            }
        };
        runtime.grain(1).over(&mut vec![0]).step(step).reduce(combine).between(check()).run_phases(12);
        runtime.grain(1).over(&mut vec![0]).step(step).par_reduce(combine).between(check()).run_phases(12);
    });
}

#[test]
fn live_results_grow_with_the_workers_and_the_logarithm_of_the_tiles() {
    on_every_runtime(|runtime| {
        let (workers, levels) = (runtime.workers() as isize, 14);
        let (census, caller) = (Census::default(), Rc::new(thread::current().id()));
        let on_caller = |a, b| {
            assert_eq!(thread::current().id(), *caller);
            mix_counted(a, b)
        };
        runtime.grain(1).phase_reduce(0..1 << levels, |_, _| census.value(1), on_caller);
        let mut items = vec![0; 1 << levels];
        runtime.grain(1).over(&mut items).step(|_, _, _| census.value(1)).reduce(on_caller).run_phases(2);
        let peak = census.peak.swap(0, SeqCst);
        assert!(peak <= (4 * workers).max(32) + levels + 2, "{peak} alive on {workers} workers");

        runtime.grain(1).phase_par_reduce(0..1 << levels, |_, _| census.value(1), mix_counted);
        let peak = census.peak.load(SeqCst);
        assert!(peak <= 4 * workers * levels, "{peak} alive on {workers} workers");
        census.assert_all_dropped_once();
    });
}

#[test]
fn results_are_dropped_once_after_a_panic_in_a_step_or_a_combiner() {
    on_every_runtime(|runtime| {
        let census = Census::default();
        for bad in [0, 1, 17, 150, 299] {
            let step = |tile: phasetree::Tile, _| if tile.index() == bad { fail() } else { census.value(0) };
            assert_fails(|| runtime.grain(1).phase_reduce(0..300, step, mix_counted));
            assert_fails(|| runtime.grain(1).phase_par_reduce(0..300, step, mix_counted));

            let step = |tile: phasetree::Tile, _| census.value(tile.index() as u64);
            let combine = |a: Counted, b| if a.1 == bad as u64 / 2 * 2 { fail() } else { b };
            assert_fails(|| runtime.grain(1).phase_reduce(0..300, step, combine));
            assert_fails(|| runtime.grain(1).phase_par_reduce(0..300, step, combine));
            census.assert_all_dropped_once();

            // What a tree of plain values leaves in its nodes must not reach the next tree.
            let plain = |tile: phasetree::Tile, _| if tile.index() == bad { fail() } else { 1 };
            assert_fails(|| runtime.grain(1).phase_par_reduce(0..300, plain, |a, b| a + b));
            assert_eq!(runtime.grain(1).phase_par_reduce(0..300, |_, _| 1, |a, b| a + b), 300);
        }
    });
}

#[test]
fn tiles_makes_that_many_of_nearly_equal_length() {
    let runtime = crate::wide(2);
    for len in (0..70).chain([1000, usize::MAX]) {
        for tiles in [1, 2, 7, 64] {
            let parts =
                runtime.tiles(tiles).phase_reduce(0..len, |_, part| vec![part], |a, b| [a, b].concat());
            assert_eq!(parts.len(), tiles.min(len).max(1));
            assert_eq!((parts[0].start, parts[parts.len() - 1].end), (0, len));
            assert!(parts.windows(2).all(|pair| pair[0].end == pair[1].start));
            assert!(parts.iter().all(|part| parts[0].len() - part.len() <= 1));
        }
    }
    assert_eq!(runtime.tiles(3).grain(1).phase_reduce(0..9, |_, _| 1, |a, b| a + b), 9);
    assert_eq!(runtime.grain(1).tiles(3).phase_reduce(0..9, |_, _| 1, |a, b| a + b), 3);
}
