use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use crate::atomic::{AtomicU64, Ordering::Relaxed};
use crate::barriers::Algorithm;
use crate::futex::Futex;
use crate::{Heap, Instant, Machine, count, thread, work};

#[global_allocator]
static HEAP: Heap = Heap;

const MILLISECOND: Duration = Duration::from_millis(1);

fn time(action: impl FnOnce()) -> Duration {
    let start = Instant::now();
    action();
    start.elapsed()
}

#[test]
fn exchanges_that_take_turns_cost_the_latency() {
    let elapsed = Machine::uniform(2, 100.0).simulate(1, || {
        let ball = Rc::new(AtomicU64::new(0));
        let play = |side: u64| {
            let ball = Rc::clone(&ball);
            move || {
                for turn in (side..2_000).step_by(2) {
                    while ball.compare_exchange(turn, turn + 1, Relaxed, Relaxed).is_err() {}
                }
            }
        };
        let other = thread::spawn_on(1, play(1));
        let elapsed = time(play(0));
        other.join().unwrap();
        elapsed
    });
    assert!((95..=105).contains(&(elapsed.as_nanos() / 2_000)), "{elapsed:?}");
}

#[test]
fn no_thread_leaves_a_reference_barrier_early() {
    for (algorithm, threads) in Algorithm::ALL.into_iter().flat_map(|each| [(each, 2), (each, 7), (each, 33)])
    {
        Machine::uniform(threads, 40.0).with_stalls(20, MILLISECOND).simulate(1, move || {
            let episodes = RefCell::new(vec![0; threads]);
            algorithm.time(&Vec::from_iter(0..threads), 10, move |me, episode| {
                assert!(episodes.borrow().iter().all(|&other| other + 1 >= episode), "{algorithm:?}");
                episodes.borrow_mut()[me] = episode;
            });
        });
    }
}

#[test]
fn same_seed_gives_the_same_time_and_another_does_not() {
    let machine = Machine::uniform(16, 40.0).with_stalls(50, MILLISECOND);
    let run =
        |seed| machine.simulate(seed, || Algorithm::Central.time(&Vec::from_iter(0..16), 20, |_, _| {}));
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn central_counter_has_every_thread_for_a_user_and_dissemination_two() {
    let users = |algorithm: Algorithm| {
        let episodes = move || _ = algorithm.time(&Vec::from_iter(0..32), 4, |_, _| {});
        Machine::uniform(32, 40.0).simulate(1, move || count(episodes).users[0])
    };
    assert_eq!((users(Algorithm::Central), users(Algorithm::Dissemination)), (32, 2));
}

#[test]
fn work_takes_longer_on_a_slow_or_shared_cpu() {
    let millis = |machine: Machine, shared: bool| {
        let elapsed = machine.simulate(1, move || {
            if shared {
                thread::compete_for(0);
            }
            time(|| work(300 * MILLISECOND))
        });
        (elapsed.as_millis() + 5) / 10 * 10
    };
    let machine = || Machine::uniform(1, 0.0);
    assert_eq!(millis(machine(), false), 300);
    assert_eq!(millis(machine().with_slow_cpu(0, 3.0), false), 900);
    assert_eq!(millis(machine(), true), 600);
}

#[test]
fn waking_128_sleepers_takes_the_known_time() {
    let elapsed = Machine::uniform(129, 40.0).simulate(1, || {
        let futex = Rc::new(Futex::new(0));
        for (cpu, futex) in (1..=128).map(|cpu| (cpu, Rc::clone(&futex))) {
            thread::spawn_on(cpu, move || futex.sleep(0, None));
        }
        thread::sleep(MILLISECOND);
        time(|| futex.wake_all())
    });
    assert!((275..=295).contains(&elapsed.as_micros()), "{elapsed:?}");
}

#[test]
#[should_panic = "deadlock"]
fn sleeping_for_ever_fails() {
    Machine::uniform(1, 0.0).simulate(1, || Futex::new(0).sleep(0, None));
}

#[test]
#[should_panic = "watchdog"]
fn working_for_ever_fails() {
    Machine::uniform(1, 0.0).simulate(1, || work(Duration::MAX));
}

#[test]
fn latencies_are_read_from_a_lower_triangle() {
    let machine = Machine::from_csv(",,\r\n10.5,,\r\n20,30,\r\n").unwrap();
    assert_eq!(
        [(0, 1), (1, 0), (2, 0), (1, 2)].map(|(a, b)| machine.latency(a, b)),
        [10.5, 10.5, 20.0, 30.0]
    );
    assert_eq!(Machine::from_csv(",,\n10,,\n20,x,").unwrap_err(), "line 3: expected 2 latencies, found 1");
}
