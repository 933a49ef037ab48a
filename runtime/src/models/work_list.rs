//! The rounds of a work list: claims, stealing, the credit that ends a round, and waking for added tasks.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

use loom::sync::Notify;

use super::check;
use crate::plan::Node;
use crate::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use crate::sync::thread;
use crate::worklist::Tasks;
use crate::worklist::board::{Board, Round};

/// Runs a round with a thread for each list. Returns each lane's next list, or `None` if it panicked.
fn round(
    mut lists: Vec<Vec<usize>>,
    open: bool,
    step: impl Fn(usize, &mut Tasks<usize>) + Send + Sync + 'static,
) -> Vec<Option<Vec<usize>>> {
    let (count, total) = (lists.len(), lists.iter().map(Vec::len).sum());
    let (mut board, lanes) = Board::with_lanes(count);
    board.offer(lists.iter_mut(), total, open);
    let shared = Arc::new((board, Node::balanced(count, 2), step));
    let mut works = lanes.into_iter().enumerate().map(|(index, mut lane)| {
        let shared = Arc::clone(&shared);
        move || {
            let (board, tree, step) = &*shared;
            let round = Round { tree, spin: Duration::ZERO, grain: 2, open };
            let ended = catch_unwind(AssertUnwindSafe(|| board.work(round, index, &mut lane, step)));
            ended.ok().map(|()| std::mem::take(&mut lane.next))
        }
    });
    let mut own = works.next().unwrap();
    let others: Vec<_> = works.map(thread::spawn).collect();
    [own()].into_iter().chain(others.into_iter().map(|other| other.join().unwrap())).collect()
}

fn sorted(lists: Vec<Option<Vec<usize>>>) -> Vec<usize> {
    let mut all: Vec<_> = lists.into_iter().flat_map(Option::unwrap).collect();
    all.sort_unstable();
    all
}

#[test]
fn each_listed_task_is_claimed_once() {
    check(3, || {
        let lists = round(vec![vec![0, 1, 2, 3], vec![4]], false, |task, tasks| tasks.push_next(task));
        assert_eq!(sorted(lists), [0, 1, 2, 3, 4]);
    });
}

fn with_added_tasks(lists: Vec<Vec<usize>>, last: usize) {
    let lists = round(lists, true, move |task, tasks| {
        tasks.push_next(task);
        if task < last {
            tasks.push_now(task + 1);
        }
    });
    assert!(sorted(lists).into_iter().eq(0..=last));
}

#[test]
fn open_round_runs_each_added_task_once_and_ends() {
    check(3, || with_added_tasks(vec![vec![0], vec![]], 2));
}

#[test]
fn open_round_ends_for_two_waiting_lanes() {
    check(1, || with_added_tasks(vec![vec![], vec![0], vec![]], 1));
}

/// The first task cannot end before another lane has run the second, so a lost wake-up is a deadlock.
#[test]
fn waiting_lane_is_woken_for_an_added_task() {
    check(3, || {
        let (ran, count) = (Notify::new(), Arc::new(AtomicUsize::new(0)));
        let seen = Arc::clone(&count);
        round(vec![vec![0], vec![]], true, move |task, tasks| {
            if task == 0 {
                tasks.push_now(1);
                while count.fetch_add(0, Relaxed) == 0 {
                    ran.wait();
                }
            } else {
                count.fetch_add(1, Relaxed);
                ran.notify();
            }
        });
        assert_eq!(seen.load(Relaxed), 1);
    });
}

#[test]
fn panic_releases_a_waiting_lane() {
    check(3, || {
        let lists = round(vec![vec![0], vec![]], true, |_, _| resume_unwind(Box::new(())));
        assert_eq!(lists.iter().flatten().count(), 1);
    });
}
