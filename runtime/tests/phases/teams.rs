//! Teams and their barriers.

use std::collections::HashSet;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use phasetree::{Error, Runtime};
use phasetree_testkit::panic_message;

use crate::on_every_runtime;

/// Runs a team through some barriers, and checks that it had a thread for each member.
pub fn check_team(runtime: &Runtime) {
    let (arrivals, leaders) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let members = runtime.team(|worker| {
        for round in 1..=20 {
            arrivals.fetch_add(1, Relaxed);
            leaders.fetch_add(worker.barrier().is_leader().into(), Relaxed);
            assert_eq!(arrivals.load(Relaxed), round * worker.count());
            worker.barrier();
        }
        (worker.index(), std::thread::current().id())
    });
    let (indices, threads): (Vec<_>, HashSet<_>) = members.unwrap().into_iter().unzip();
    assert!(indices.into_iter().eq(0..runtime.workers()));
    assert_eq!((threads.len(), leaders.into_inner()), (runtime.workers(), 20));
}

#[test]
fn team_has_one_thread_for_each_worker() {
    on_every_runtime(|runtime| {
        for _ in 0..5 {
            check_team(runtime);
            runtime.run_phases(3, |_| {});
        }
    });
}

#[test]
fn member_that_panics_frees_those_who_wait_for_it() {
    on_every_runtime(|runtime| {
        for culprit in [0, runtime.workers() / 2, runtime.workers() - 1] {
            let message = panic_message(|| {
                runtime.team(|worker| {
                    worker.barrier();
                    if worker.index() == culprit {
                        resume_unwind(Box::new("member"));
                    }
                    worker.barrier();
                    unreachable!();
                })
            });
            assert_eq!(message, "member");
        }
        check_team(runtime);
    });
}

#[test]
fn member_that_returns_while_others_wait_is_an_error() {
    on_every_runtime(|runtime| {
        for culprit in [0, runtime.workers() - 1].into_iter().filter(|_| runtime.workers() > 1) {
            let error =
                runtime.team(|worker| (worker.index() != culprit).then(|| worker.barrier())).unwrap_err();
            assert!(matches!(error, Error::TeamMemberLeft { worker, .. } if worker == culprit), "{error}");
        }
        check_team(runtime);
    });
}
