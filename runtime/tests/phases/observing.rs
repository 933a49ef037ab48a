//! Statistics, spans and stall warnings.

use std::ops::ControlFlow::Continue;
use std::thread;
use std::time::Duration;

use phasetree::Runtime;
use phasetree_testkit::log::{listen, logged};
use phasetree_testkit::{in_own_process, watchdog};

use crate::{on_each_worker, wide};

#[test]
fn spans_name_the_run_its_phases_tiles_and_completions() {
    in_own_process(|| {
        listen();
        let runtime = Runtime::builder().threads(1).build().unwrap();
        runtime
            .named("relax")
            .over(&mut [0; 3])
            .step(|_, _, _| {})
            .between(|_, ()| Continue::<()>(()))
            .run_phases(1);
        let expected = [
            r#"run name="relax" phases=1"#,
            r#"phase name="relax" phase=0"#,
            r#"tiles name="relax" worker=0 first=0 count=3"#,
            "completion phase=0",
        ];
        assert_eq!(logged(), expected);
    });
}

#[test]
fn stall_warning_names_the_phase_and_the_worker() {
    in_own_process(|| {
        listen();
        for workers in [1, 3] {
            logged().clear();
            let runtime = wide(workers).stall_warning(Duration::from_millis(10)).build().unwrap();
            runtime.named("forces").run_phases(5, |tile| {
                let expected = format!("worker {} has held up phase 3 of `forces`", tile.worker());
                while (tile.phase(), tile.index()) == (3, workers - 1)
                    && !logged().iter().any(|line| line.contains(&expected))
                {
                    thread::sleep(Duration::from_millis(1));
                }
            });
            assert!(runtime.statistics().is_none());
        }
    });
}

#[test]
fn statistics_count_work_waiting_adoption_and_parks() {
    watchdog(|| {
        assert!(Runtime::new().unwrap().statistics().is_none());
        let runtime = wide(2).statistics(true).spin(Duration::ZERO).build().unwrap();
        let nap = Duration::from_millis(30);
        on_each_worker(&runtime, |tile| thread::sleep(if tile.worker() == 1 { nap } else { Duration::ZERO }));
        let first = runtime.statistics().unwrap();
        let [caller, worker] = first.workers() else { panic!() };
        assert_eq!((first.phases(), caller.tiles(), worker.tiles(), worker.adopted_tiles()), (1, 1, 1, 0));
        assert!(worker.work() >= nap && caller.work() + caller.wait() == worker.work() + worker.wait());
        let busiest = caller.work().max(worker.work());
        assert!(
            (first.imbalance() - 2.0 * busiest.div_duration_f64(caller.work() + worker.work())).abs() < 1e-9
        );

        // A parked worker is too late for an empty phase sooner or later.
        let mut phases = 1;
        while runtime
            .statistics()
            .is_some_and(|now| now.workers()[0].adopted_tiles() == 0 || now.workers()[1].parks() == 0)
        {
            thread::sleep(Duration::from_millis(1));
            phases += runtime.run_phases(1, |_| {}).phases() as u64;
        }
        let last = runtime.statistics().unwrap();
        assert_eq!(
            (last.phases(), last.workers().iter().map(|worker| worker.tiles()).sum()),
            (phases, 2 * phases)
        );
    });
}
