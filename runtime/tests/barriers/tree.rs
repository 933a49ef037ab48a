//! `TreeBarrier`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use phasetree::topology::Topology;
use phasetree::{Latch, Release, Runtime, TreeBarrier};
use phasetree_testkit::{panic_message, watchdog};

use crate::{A_WHILE, on_threads};

const RELEASES: [Release; 2] = [Release::Flag, Release::Tree];

#[test]
fn bad_shapes_are_errors_that_say_why() {
    assert_eq!(TreeBarrier::new(4, 1).unwrap_err().to_string(), "fan-out: must be at least 2, found 1");
    assert_eq!(TreeBarrier::new(0, 2).unwrap_err().to_string(), "participants: must be 1 to 65535, found 0");
}

#[test]
fn barrier_from_a_plan_has_a_handle_for_each_worker() {
    let runtime = Runtime::builder().topology(Topology::flat(9)).fan_out(2).build().unwrap();
    let handles = TreeBarrier::from_plan(runtime.plan()).into_handles();
    let seen = on_threads(handles, |mut handle| (handle.index(), handle.arrive_and_wait().is_leader()));
    assert!(seen.iter().map(|seen| seen.0).eq(0..9));
    assert_eq!(seen.iter().filter(|seen| seen.1).count(), 1);
}

#[test]
fn one_thread_can_arrive_for_every_handle() {
    for release in RELEASES {
        let phases = AtomicUsize::new(0);
        let barrier =
            TreeBarrier::new(7, 2).unwrap().release(release).completion(|| _ = phases.fetch_add(1, Relaxed));
        let mut handles = barrier.into_handles();
        watchdog(|| {
            for phase in 1..=5 {
                let tokens: Vec<_> = handles.iter_mut().map(|handle| handle.arrive()).collect();
                assert_eq!(phases.load(Relaxed), phase);
                assert_eq!(
                    tokens.into_iter().map(|token| token.wait()).position(|result| result.is_leader()),
                    Some(6)
                );
            }
        });
    }
}

#[test]
fn split_arrival_that_does_not_wait_holds_up_nobody() {
    let handles = TreeBarrier::new(4, 2).unwrap().release(Release::Tree).into_handles();
    let others_through = Latch::new(3);
    on_threads(handles, |mut handle| {
        // Handle 1 is last in its pair, and the other pair is last of all.
        sleep(A_WHILE * handle.index() as u32);
        if handle.index() == 1 {
            let token = handle.arrive();
            others_through.wait();
            token.wait();
        } else {
            handle.arrive_and_wait();
            others_through.count_down_and_wait();
        }
    });
}

#[test]
fn timeout_leaves_the_tree_usable() {
    let [mut first, mut second] = TreeBarrier::new(2, 2).unwrap().into_handles().try_into().unwrap();
    watchdog(|| {
        let token = first.arrive().wait_timeout(A_WHILE).unwrap_err();
        assert!(second.arrive_and_wait().is_leader());
        assert!(!token.wait_timeout(Duration::ZERO).unwrap().is_leader());
    });
}

#[test]
fn forgotten_token_cannot_make_a_handle_arrive_twice() {
    let phases = AtomicUsize::new(0);
    let handles =
        TreeBarrier::new(2, 2).unwrap().completion(|| _ = phases.fetch_add(1, Relaxed)).into_handles();
    on_threads(handles, |mut handle| {
        if handle.index() == 0 {
            let _ = handle.arrive();
        } else {
            sleep(A_WHILE);
            assert_eq!(phases.load(Relaxed), 0);
            handle.arrive_and_wait();
        }
        handle.arrive_and_wait();
    });
    assert_eq!(phases.load(Relaxed), 2);
}

#[test]
fn handle_dropped_by_a_panic_poisons_and_wakes_all() {
    for release in RELEASES {
        let messages =
            on_threads(TreeBarrier::new(6, 2).unwrap().release(release).into_handles(), |mut handle| {
                panic_message(move || {
                    handle.arrive_and_wait();
                    assert!(handle.index() != 4 || (sleep(A_WHILE), false).1, "member");
                    handle.arrive_and_wait();
                })
            });
        assert!(messages.iter().enumerate().all(|(index, message)| message.contains(if index == 4 {
            "member"
        } else {
            "poisoned"
        })));
    }
}

#[test]
fn panicking_completion_poisons_the_tree_for_good() {
    for release in RELEASES {
        let barrier = TreeBarrier::new(5, 2).unwrap().release(release).completion(|| panic!("completion"));
        let all_woken = Latch::new(5);
        let mut messages = on_threads(barrier.into_handles(), |mut handle| {
            let message = panic_message(|| handle.arrive_and_wait());
            all_woken.count_down_and_wait();
            assert!(panic_message(|| handle.arrive_and_wait()).contains("poisoned"));
            message
        });
        messages.retain(|message| !message.contains("poisoned"));
        assert_eq!(messages, ["completion"]);
    }
}
