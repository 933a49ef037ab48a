//! Panics reach the caller, and leave every worker alive.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use phasetree::DoubleBuffer;
use phasetree_testkit::panic_message;

use crate::{on_each_worker, on_every_runtime};

fn fail(message: &'static str) -> ! {
    resume_unwind(Box::new(message))
}

#[test]
fn panic_in_any_tile_reaches_the_caller_and_ends_the_run() {
    on_every_runtime(|runtime| {
        for culprit in 0..runtime.workers() {
            let latest = AtomicUsize::new(0);
            let message = panic_message(|| {
                runtime.run_phases(9, |tile| {
                    latest.fetch_max(tile.phase(), SeqCst);
                    if (tile.phase(), tile.index()) == (2, culprit) {
                        fail("tile");
                    }
                })
            });
            assert_eq!((&*message, latest.into_inner()), ("tile", 2));
        }
        on_each_worker(runtime, |_| {});
    });
}

#[test]
fn caller_unwinds_only_after_every_running_tile_has_ended() {
    on_every_runtime(|runtime| {
        let ended = AtomicUsize::new(0);
        panic_message(|| {
            on_each_worker(runtime, |tile| {
                if tile.worker() == 0 {
                    fail("caller");
                }
                std::thread::sleep(Duration::from_millis(20));
                ended.fetch_add(1, SeqCst);
            });
        });
        assert_eq!(ended.into_inner(), runtime.workers() - 1);
    });
}

#[test]
fn simultaneous_panics_whose_payloads_panic_on_drop_are_survived() {
    static DROPPED: AtomicUsize = AtomicUsize::new(0);
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            DROPPED.fetch_add(1, SeqCst);
            resume_unwind(Box::new(Bomb));
        }
    }
    on_every_runtime(|runtime| {
        let in_phase = || on_each_worker(runtime, |_| resume_unwind(Box::new(Bomb)));
        let in_team = || drop(runtime.team(|_| resume_unwind(Box::new(Bomb))));
        for run in [&in_phase as &dyn Fn(), &in_team] {
            let payload = catch_unwind(AssertUnwindSafe(run)).unwrap_err();
            assert!(payload.is::<Bomb>());
            std::mem::forget(payload);
            assert_eq!(DROPPED.swap(0, SeqCst), runtime.workers() - 1);
        }
        on_each_worker(runtime, |_| {});
    });
}

#[test]
fn panic_in_a_reduction_or_completion_reaches_the_caller() {
    on_every_runtime(|runtime| {
        assert_eq!(panic_message(|| runtime.phase_reduce(0..9, |_, _| 1, |_, _| fail("reduce"))), "reduce");
        let mut cells = [0; 50];
        let run = runtime.over(&mut cells).step(|_, (), cells| cells.fill(1));
        assert_eq!(
            panic_message(|| run.between(|_, ()| -> ControlFlow<()> { fail("between") }).run_phases(3)),
            "between"
        );
        assert_eq!(cells, [1; 50]);
        on_each_worker(runtime, |_| {});
    });
}

#[test]
fn double_buffer_keeps_the_last_whole_phase() {
    on_every_runtime(|runtime| {
        let mut cells = DoubleBuffer::new(vec![0; 50]);
        let run = runtime.over(&mut cells).step(|tile, _, next| {
            next.fill(tile.phase());
            if (tile.phase(), tile.index()) == (4, 7) {
                fail("step");
            }
        });
        panic_message(|| run.run_phases(9));
        assert_eq!(*cells, [3; 50]);
    });
}
