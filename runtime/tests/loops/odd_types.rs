//! Types that safe code may pass, and that the `unsafe` inside must survive: values of no size, wrong
//! implementations of the public traits, and destructors and clones that panic.

use std::ops::ControlFlow::Continue;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use phasetree::{Split, State, Tile, WithValue};
use phasetree_testkit::watchdog;

use crate::{Census, Counted, assert_fails, fail, on_every_runtime, wide};

#[test]
fn values_of_no_size_are_counted_and_dropped_once() {
    static ALIVE: AtomicIsize = AtomicIsize::new(0);
    #[derive(Debug)]
    struct Token;
    fn token() -> Token {
        ALIVE.fetch_add(1, SeqCst);
        Token
    }
    impl Clone for Token {
        fn clone(&self) -> Self {
            token()
        }
    }
    impl Drop for Token {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, SeqCst);
        }
    }
    on_every_runtime(|runtime| {
        let mut tokens = runtime.map(0..5000, |_| token());
        let odd = runtime.filter_map((0..5000, &mut tokens), |(i, _)| (i % 2 == 1).then(token));
        let scanned = runtime.scan(&tokens, Token::clone, |left, _| left);
        assert_eq!((odd.len(), scanned.len(), ALIVE.load(SeqCst)), (2500, 5000, 12_500));
        assert!(runtime.reduce(&tokens, Token::clone, |left, _| left).is_some());
        let until_4000 = |i| if i < 4000 { Ok(token()) } else { Err(i) };
        assert_eq!(runtime.try_map(0..5000, until_4000).unwrap_err(), 4000);
        drop((tokens, odd, scanned));
        assert_eq!(ALIVE.load(SeqCst), 0);
    });
}

#[test]
fn values_that_are_large_and_overaligned_keep_their_alignment() {
    #[derive(Clone, Copy)]
    #[repr(align(512))]
    struct Aligned(usize);
    let add = |left: Aligned, right: Aligned| {
        assert!((&raw const left).is_aligned() && (&raw const right).is_aligned());
        Aligned(left.0 + right.0)
    };
    on_every_runtime(|runtime| {
        assert_eq!(runtime.reduce(0..5000, Aligned, add).unwrap().0, 4999 * 2500);
        assert_eq!(runtime.scan(0..5000, Aligned, add)[4999].0, 4999 * 2500);
        assert_eq!(runtime.phase_par_reduce(0..5000, |_, part| Aligned(part.len()), add).0, 5000);
    });
}

#[test]
fn loop_over_the_longest_range_stops_at_its_error() {
    on_every_runtime(|runtime| {
        assert_eq!(runtime.try_for_each(0..usize::MAX, |i| if i < 3 { Ok(()) } else { Err(i) }), Err(3));
        assert_eq!(runtime.sum(usize::MAX - 100..usize::MAX, |i| usize::MAX - i), 5050);
    });
}

/// Claims any length, and gives all its values whatever it is asked for.
struct Miscounted<'a>(&'a mut [u8], usize);

impl<'a> Split for Miscounted<'a> {
    type Part = &'a mut [u8];

    fn item_count(&self) -> usize {
        self.1
    }

    fn split_items(self, _: usize) -> (Self::Part, Self::Part) {
        (self.0, &mut [])
    }
}

#[test]
fn loop_trusts_the_length_of_the_part_and_not_what_a_split_claims() {
    on_every_runtime(|runtime| {
        for claimed in [0, 99, 101, usize::MAX] {
            let mut values = [0; 200];
            runtime.for_each(Miscounted(&mut values[..100], claimed), |value| *value += 1);
            assert_eq!(runtime.map(Miscounted(&mut values[..100], claimed), |value| *value), [1; 100]);
            let beside_a_range =
                || runtime.for_each((0..claimed, Miscounted(&mut values[..100], claimed)), drop);
            assert!(catch_unwind(AssertUnwindSafe(beside_a_range)).is_err());
            assert_eq!(values[100..], [0; 100]);
        }
    });
}

/// Lends a new allocation of another length at every third call.
struct Restless {
    cells: Vec<usize>,
    loans: usize,
}

impl State for Restless {
    type Shared = usize;
    type Item = usize;

    fn lend(&mut self) -> (&usize, &mut [usize]) {
        self.loans += 1;
        if self.loans.is_multiple_of(3) {
            self.cells = vec![0; self.loans * 37 % 1000];
        }
        (&self.loans, &mut self.cells)
    }
}

#[test]
fn each_phase_has_exactly_the_last_loan_of_a_state_that_changes_while_it_lends() {
    on_every_runtime(|runtime| {
        let (mut restless, phases) = (Restless { cells: Vec::new(), loans: 0 }, AtomicUsize::new(0));
        runtime
            .over(&mut WithValue::new(&mut restless, ()))
            .step(|_, (loans, ()), cells| {
                cells.fill(**loans);
                cells.len()
            })
            .par_reduce(|a, b| a + b)
            .par_between(|state, len| {
                assert_eq!(state.state().cells, vec![state.state().loans; len]);
                phases.fetch_add(1, SeqCst);
                Continue::<()>(())
            })
            .run_phases(60);
        assert_eq!(phases.into_inner(), 60);
    });
}

/// It is not `Send`, and checks that it is used only on the thread that made it.
struct Homebound {
    cells: Vec<u8>,
    owner: Rc<ThreadId>,
}

impl State for Homebound {
    type Shared = ();
    type Item = u8;

    fn lend(&mut self) -> (&(), &mut [u8]) {
        assert_eq!(thread::current().id(), *self.owner);
        (&(), &mut self.cells)
    }

    fn advance(&mut self) {
        self.lend();
    }
}

#[test]
fn state_that_is_not_send_stays_on_the_calling_thread() {
    // Only in short phases could the worker that finishes last go on to the next. The caller is seldom that worker.
    let step = |tile: Tile| {
        let end = Instant::now() + Duration::from_micros(if tile.worker() == 0 { 10 } else { 40 });
        while Instant::now() < end {}
    };
    watchdog(|| {
        let (runtime, owner) = (wide(3), Rc::new(thread::current().id()));
        let mut state = Homebound { cells: vec![0; 3], owner };
        runtime.over(&mut state).step(|tile, (), _| step(tile)).run_phases(2000);
        runtime.over(&mut WithValue::new(&mut state, ())).step(|tile, _, _| step(tile)).run_phases(2000);
        let run = runtime.over(&mut state).try_step(|tile, (), _| {
            step(tile);
            Ok::<(), ()>(())
        });
        run.run_phases(2000).unwrap();
    });
}

#[test]
fn panic_in_a_completion_function_on_a_worker_drops_each_result_once() {
    on_every_runtime(|runtime| {
        let (census, mut cells) = (Census::default(), vec![0; 1000]);
        let run = runtime.over(&mut cells).step(|tile, (), _| census.value(tile.phase() as u64));
        let run = run.par_reduce(|left, _| left);
        let run = run.par_between(|_, phase| if phase.1 < 40 { Continue::<()>(()) } else { fail() });
        assert_fails(|| run.run_phases(100));
        census.assert_all_dropped_once();
    });
}

/// Its clone or its destructor panics, once, when `fuse` has been counted down by those.
struct Fragile<'a> {
    value: Counted<'a>,
    fuse: &'a AtomicIsize,
}

impl Fragile<'_> {
    fn burn(&self) {
        if self.fuse.fetch_sub(1, SeqCst) == 0 {
            fail();
        }
    }
}

impl Clone for Fragile<'_> {
    fn clone(&self) -> Self {
        self.burn();
        Self { value: self.value.clone(), fuse: self.fuse }
    }
}

impl Drop for Fragile<'_> {
    fn drop(&mut self) {
        self.burn();
    }
}

/// The destructor of a function's argument runs after its result has been made, which Rust then leaks.
fn keep_left<T>(left: T, right: T) -> T {
    drop(right);
    left
}

#[test]
fn values_are_dropped_once_after_a_panic_in_a_clone_or_a_destructor() {
    on_every_runtime(|runtime| {
        for length in [0, 1, 700, 3980, 3998] {
            let (census, fuse) = (Census::default(), AtomicIsize::new(0));
            let value = |_| Fragile { value: census.value(0), fuse: &fuse };
            let until_4000 = |i| if i < 4000 { Ok(value(i)) } else { Err(()) };
            let tiles = runtime.grain(1);
            let loops: [&dyn Fn(); 5] = [
                &|| drop(tiles.try_phase_reduce(0..5000, |tile, _| until_4000(tile.index() + 1), keep_left)),
                &|| drop(runtime.scan(0..5000, value, keep_left)),
                &|| drop(runtime.reduce(0..5000, value, keep_left)),
                &|| drop(runtime.try_map(0..5000, until_4000)),
                &|| drop(runtime.try_filter_map(0..5000, |i| until_4000(i).map(Some))),
            ];
            for form in loops {
                fuse.store(length, SeqCst);
                assert_fails(form);
                census.assert_all_dropped_once();
            }
        }
    });
}
