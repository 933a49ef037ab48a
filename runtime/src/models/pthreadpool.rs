//! How the pthreadpool replacement shares out items. Its crate has no loom build of its own.

#[path = "../../../capi/pthreadpool/src/share.rs"]
mod share;

use std::iter::from_fn;
use std::sync::Arc;

use share::Share;

use super::check;
use crate::sync::{atomic, thread};

#[test]
fn the_owner_and_two_thieves_take_each_item_once() {
    const ITEMS: usize = 3;
    check(2, || {
        let share = Arc::new(Share::default());
        assert_eq!(share.steal(ITEMS), Some(ITEMS - 1));
        share.reset();
        let thieves = [(); 2].map(|()| {
            let share = Arc::clone(&share);
            thread::spawn(move || Vec::from_iter(from_fn(|| share.steal(ITEMS))))
        });
        let mut taken = Vec::from_iter((0..).take_while(|_| share.take(ITEMS)));
        taken.extend(thieves.into_iter().flat_map(|thief| thief.join().unwrap()));
        taken.sort_unstable();
        assert_eq!(taken, [0, 1, 2]);
    });
}
