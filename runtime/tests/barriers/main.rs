//! The barriers and the latch, through the public API. The book's page on barriers maps the rules of the
//! C++ documents to these tests.

mod counted;
mod flex;
mod latch;
mod stress;
mod tree;

use std::thread;
use std::time::Duration;

use phasetree_testkit::watchdog;

/// Long enough for a waiting thread to park.
const A_WHILE: Duration = Duration::from_millis(20);

/// Gives each of `seats` to `life` on a thread of its own, under a watchdog.
fn on_threads<S: Send, R: Send>(seats: impl IntoIterator<Item = S>, life: impl Fn(S) -> R + Sync) -> Vec<R> {
    watchdog(|| {
        thread::scope(|scope| {
            let threads: Vec<_> = seats.into_iter().map(|seat| scope.spawn(|| life(seat))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    })
}
