//! Runs of many phases: order, completion functions, stopping and cancelling.

use std::ops::ControlFlow::{Break, Continue};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;

use phasetree::{DoubleBuffer, Ending, Runtime};
use phasetree_testkit::panic_message;

use crate::on_every_runtime;

#[test]
fn runtime_is_send_and_sync_and_survives_unwinding() {
    fn check<T: Send + Sync + std::panic::RefUnwindSafe>(_: &T) {}
    let runtime = Runtime::new().unwrap();
    check(&runtime);
    assert_eq!(thread::spawn(move || runtime.run_phases(3, |_| {}).phases()).join().unwrap(), 3);
}

#[test]
fn each_tile_runs_once_and_after_the_whole_last_phase() {
    on_every_runtime(|runtime| {
        let workers = runtime.workers();
        let finished: Vec<_> = (0..workers).map(|_| AtomicUsize::new(0)).collect();
        let outcome = runtime.run_phases(500, |tile| {
            assert_eq!((tile.count(), tile.range()), (workers, tile.index()..tile.index() + 1));
            assert!(finished.iter().all(|other| other.load(Relaxed) >= tile.phase()));
            assert_eq!(finished[tile.index()].fetch_add(1, Relaxed), tile.phase());
        });
        assert_eq!((outcome.phases(), outcome.ending()), (500, Ending::Finished));
        assert!(finished.iter().all(|count| count.load(Relaxed) == 500));
    });
}

#[test]
fn run_of_no_phases_calls_nothing() {
    let runtime = Runtime::new().unwrap();
    assert_eq!(runtime.run_phases(0, |_| panic!()).phases(), 0);
    assert_eq!(runtime.over(&mut [1]).step(|_, _, _| 1).reduce(|_, _| panic!()).run_phases(0).value(), None);
}

#[test]
fn diffusion_converges_to_the_bits_of_a_serial_loop() {
    let relax = |previous: &[f64], i: usize| match i {
        0 | 40 => previous[i],
        _ => 0.25 * (previous[i - 1] + previous[i + 1]) + 0.5 * previous[i],
    };
    let start: Vec<f64> = (0..=40).map(|i| f64::from(u8::from(i == 0))).collect();
    let (mut serial, mut sweeps) = (start.clone(), 0);
    let residual = loop {
        let next: Vec<f64> = (0..=40).map(|i| relax(&serial, i)).collect();
        let residual = next.iter().zip(&serial).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        (serial, sweeps) = (next, sweeps + 1);
        if residual < 1e-4 {
            break residual;
        }
    };
    on_every_runtime(|runtime| {
        let mut heat = DoubleBuffer::new(start.clone());
        let outcome = runtime
            .over(&mut heat)
            .step(|tile, previous, next| {
                tile.range().zip(next).fold(0.0, |most: f64, (i, cell)| {
                    *cell = relax(previous, i);
                    most.max((*cell - previous[i]).abs())
                })
            })
            .reduce(f64::max)
            .between(|_, residual| if residual < 1e-4 { Break(residual) } else { Continue(()) })
            .run_phases(100_000);
        assert_eq!(
            (outcome.phases(), outcome.ending(), outcome.value()),
            (sweeps, Ending::Stopped, Some(&residual))
        );
        assert_eq!(heat.into_vec(), serial);
    });
}

#[test]
fn completion_runs_on_the_caller_and_may_resize_the_state() {
    on_every_runtime(|runtime| {
        let (caller, mut ages) = (Rc::new(thread::current().id()), Vec::new());
        runtime
            .over(&mut ages)
            .step(|_, (), ages| {
                ages.iter_mut().for_each(|age| *age += 1);
                ages.len()
            })
            .reduce(|a, b| a + b)
            .between(|ages, seen| {
                assert_eq!((thread::current().id(), seen), (*caller, ages.len()));
                ages.push(0);
                Continue::<()>(())
            })
            .run_phases(100);
        assert_eq!(ages, (0..100).rev().collect::<Vec<_>>());
    });
}

#[test]
fn run_without_a_completion_returns_its_last_reduction() {
    on_every_runtime(|runtime| {
        let outcome = runtime
            .grain(1)
            .over(&mut [0; 9])
            .step(|tile, _, _| tile.phase())
            .reduce(|a, b| a + b)
            .run_phases(4);
        assert_eq!((outcome.ending(), outcome.into_value()), (Ending::Finished, Some(27)));
    });
}

#[test]
fn cancelling_from_another_thread_leaves_whole_phases() {
    on_every_runtime(|runtime| {
        let (begun, stop) = (phasetree::Latch::new(1), AtomicBool::new(false));
        let mut counts = vec![0; 1000];
        let outcome = thread::scope(|scope| {
            scope.spawn(|| {
                begun.wait();
                stop.store(true, Relaxed);
            });
            let run = runtime.cancelled_by(&stop).over(&mut counts).step(|tile, (), counts| {
                begun.count_down(usize::from((tile.phase(), tile.index()) == (5, 3)));
                counts.iter_mut().for_each(|count| *count += 1);
            });
            run.run_phases(usize::MAX)
        });
        assert_eq!(outcome.ending(), Ending::Cancelled);
        assert!(outcome.phases() > 5 && counts.iter().all(|&count| count == outcome.phases()));
        assert_eq!(runtime.cancelled_by(&stop).run_phases(9, |_| panic!()).phases(), 0);
    });
}

#[test]
fn buffers_of_different_lengths_are_refused() {
    assert!(panic_message(|| DoubleBuffer::from_parts(vec![1], vec![1, 2])).contains("equally long"));
}
