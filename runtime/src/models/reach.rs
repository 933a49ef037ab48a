//! Claiming, adopting and waiting for the tasks of a run with a reach.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use loom::thread;

use super::{Plain, check};
use crate::reach::progress::Progress;
use crate::reach::schedule::{Schedule, Task, Walk};

/// A double buffer with one unit in each column, and two homes.
struct ModelRun {
    schedule: Schedule,
    progress: Progress,
    buffers: [Vec<Plain>; 2],
}

impl ModelRun {
    fn new(columns: usize, levels: usize, periodic: bool, walk: Walk) -> Arc<Self> {
        let schedule = Schedule { units: columns, reach: 1, periodic, columns, round: 1, levels, walk };
        let buffers = [(); 2].map(|()| (0..columns).map(|_| Plain::new()).collect());
        Arc::new(Self { schedule, progress: Progress::new(&schedule, 2), buffers })
    }

    /// Each unit holds the number of levels that it has run, and reads those of its neighbours.
    fn run_task(&self, task: Task) {
        self.schedule.walk(task, |level, units| {
            for other in self.schedule.neighbours(units.start).chain([units.start]) {
                assert_eq!(self.buffers[level % 2][other].get(), level);
            }
            self.buffers[1 - level % 2][units.start].set(level + 1);
        });
    }

    /// Works on both homes at once, and returns how many tasks ran on the thread of the other home.
    fn on_two_threads(self: Arc<Self>) -> usize {
        let adopted = Arc::new(AtomicUsize::new(0));
        let work = |home: usize| {
            let (run, adopted) = (Arc::clone(&self), Arc::clone(&adopted));
            move || {
                run.progress.finish_homes(home..home + 1, Duration::ZERO, &|task| {
                    adopted.fetch_add(usize::from(task.column * 2 / run.schedule.columns != home), Relaxed);
                    run.run_task(task);
                });
            }
        };
        let other = thread::spawn(work(1));
        work(0)();
        other.join().unwrap();
        let levels = self.schedule.levels;
        assert!(self.buffers[levels % 2].iter().all(|unit| unit.get() == levels));
        adopted.load(Relaxed)
    }
}

#[test]
fn each_task_runs_once_and_after_its_neighbours_whoever_adopts() {
    static ADOPTIONS: AtomicUsize = AtomicUsize::new(0);
    check(2, || {
        _ = ADOPTIONS.fetch_or(1 << ModelRun::new(4, 2, false, Walk::Levels).on_two_threads(), Relaxed)
    });
    assert_eq!(
        ADOPTIONS.load(Relaxed) & 0b111,
        0b111,
        "the schedules include runs with and without adoption"
    );
}

#[test]
fn a_ring_of_two_columns_takes_turns() {
    check(2, || _ = ModelRun::new(2, 3, true, Walk::Levels).on_two_threads());
}

#[test]
fn workers_help_each_other_in_a_wavefront() {
    check(1, || _ = ModelRun::new(4, 1, true, Walk::Strips(1)).on_two_threads());
}

#[test]
fn a_panic_ends_every_wait() {
    check(2, || {
        let run = ModelRun::new(4, 2, false, Walk::Levels);
        let work = |home: usize| {
            let run = Arc::clone(&run);
            let run_task = |run: &ModelRun, task: Task| match task {
                Task { column: 2, number: 0 } => resume_unwind(Box::new(())),
                _ => run.run_task(task),
            };
            move || {
                catch_unwind(AssertUnwindSafe(|| {
                    run.progress.finish_homes(home..home + 1, Duration::ZERO, &|task| run_task(&run, task))
                }))
            }
        };
        let other = thread::spawn(work(1));
        assert_ne!(work(0)().is_err(), other.join().unwrap().is_err());
    });
}
