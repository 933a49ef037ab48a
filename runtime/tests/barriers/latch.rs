//! `Latch`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, sleep};

use phasetree::Latch;
use phasetree_testkit::{panic_message, watchdog};

use crate::{A_WHILE, on_threads};

#[test]
fn latch_is_ready_exactly_at_zero_and_stays_so() {
    watchdog(|| {
        let latch = Latch::new(Latch::MAX);
        for n in [0, Latch::MAX - 1, 0, 1] {
            assert!(!latch.is_ready() && !latch.wait_timeout(A_WHILE / 10));
            latch.count_down(n);
        }
        for open in [latch, Latch::new(0)] {
            open.count_down(0);
            open.wait();
            assert!(open.is_ready() && open.wait_timeout(A_WHILE));
        }
    });
}

#[test]
fn latch_releases_every_waiter_after_the_last_count() {
    let (latch, counted) = (Latch::new(4), AtomicUsize::new(0));
    let seen = on_threads(0..8_u32, |thread| {
        if thread < 4 {
            sleep(A_WHILE * thread / 2);
            counted.fetch_add(1, Relaxed);
            latch.count_down_and_wait();
        } else {
            latch.wait();
        }
        counted.load(Relaxed)
    });
    assert_eq!(seen, [4; 8]);
}

#[test]
fn counting_below_zero_panics_and_wakes_the_waiters() {
    let latch = Latch::new(2);
    let messages = on_threads(0..2, |thread| {
        panic_message(|| if thread == 0 { latch.wait() } else { (sleep(A_WHILE), latch.count_down(3)).1 })
    });
    assert!(messages[0].contains("poisoned") && messages[1].contains("count of 2 cannot count down by 3"));

    let open = Latch::new(0);
    assert!(panic_message(|| open.count_down_and_wait()).contains("count of 0"));
    assert!(open.is_ready());
    assert!(panic_message(|| Latch::new(usize::MAX)).contains("at most"));
}

#[test]
fn waiter_may_let_go_of_the_latch_the_moment_it_opens() {
    watchdog(|| {
        let (send, receive) = mpsc::channel::<Arc<(Latch, AtomicUsize)>>();
        let counter = thread::spawn(move || {
            for shared in receive {
                shared.1.store(1, Relaxed);
                shared.0.count_down(1);
            }
        });
        for _ in 0..5_000 {
            let shared = Arc::new((Latch::new(1), AtomicUsize::new(0)));
            send.send(Arc::clone(&shared)).unwrap();
            shared.0.wait();
            assert_eq!(shared.1.load(Relaxed), 1);
        }
        drop(send);
        counter.join().unwrap();
    });
}
