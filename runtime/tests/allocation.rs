//! A warm phase allocates nothing. This test replaces the allocator, so it is alone in its program.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ops::ControlFlow::Continue;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use phasetree::{DoubleBuffer, Rows, Runtime, Scratch};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Whether this thread is a worker. The threads of the harness and the watchdog allocate when they like.
    static IS_COUNTED: Cell<bool> = const { Cell::new(false) };
}

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(IS_COUNTED.get().into(), Relaxed);
        // SAFETY: the caller's guarantee.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's guarantee.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn warm_phase_allocates_nothing() {
    phasetree_testkit::watchdog(|| {
        for threads in [1, 2, 7] {
            let runtime = Runtime::builder().threads(threads).fan_out(2).build().unwrap();
            let (mut cells, mut matrix) = (DoubleBuffer::new(vec![1.0; 5000]), vec![0; 600]);
            let scratch = Scratch::new(&runtime, || 0);
            let mut round = || {
                runtime.run_phases(20, |tile| scratch.with(tile, |count| *count += 1));
                runtime.phase((Rows::new(&mut matrix, 6), 0..100), |_, (rows, _)| rows.into_slice().fill(1));
                assert_eq!(runtime.phase_reduce(&matrix, |_, part| part.len(), |a, b| a + b), 600);
                let run =
                    runtime.over(&mut cells).step(|_, previous, next| previous[0] + next[0]).reduce(f64::max);
                run.between(|_, _| Continue::<()>(())).run_phases(20);
                // Long enough for the workers to park.
                std::thread::sleep(std::time::Duration::from_micros(300));
            };
            runtime.team(|_| IS_COUNTED.set(true)).unwrap();
            (0..100).for_each(|_| round());
            let before = ALLOCATIONS.load(Relaxed);
            (0..200).for_each(|_| round());
            assert_eq!(ALLOCATIONS.load(Relaxed) - before, 0, "with {threads} workers");
        }

        // Nor does one that leads to the warning of too few tiles.
        let runtime = Runtime::builder().threads(2).statistics(true).build().unwrap();
        runtime.team(|_| IS_COUNTED.set(true)).unwrap();
        let before = ALLOCATIONS.load(Relaxed);
        (0..100).for_each(|_| {
            runtime.phase(0..1, |_, _| std::thread::sleep(std::time::Duration::from_micros(200)))
        });
        assert_eq!(ALLOCATIONS.load(Relaxed) - before, 0);
        assert_eq!(runtime.statistics().unwrap().warnings().len(), 1);
    });
}
