//! Runtimes on the machine that runs the tests: the affinity mask, pinning, and sharing it with other runtimes.

use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;
use std::{env, fs, thread};

use core_affinity::CoreId;
use phasetree::{Builder, Runtime};
use phasetree_testkit::watchdog;
use tempfile::NamedTempFile;

fn mask() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap().into_iter().map(|core| core.id).collect()
}

/// One pinned worker. Its claims go through `file`, so that other runtimes on this machine do not count.
fn small_pool(file: &str) -> Builder {
    Runtime::builder().threads(1).pin(true).set("claims", file).unwrap()
}

#[test]
fn a_mask_of_one_cpu_gives_one_worker_on_that_cpu() {
    let cpu = *mask().last().unwrap();
    let confined = thread::spawn(move || {
        assert!(core_affinity::set_for_current(CoreId { id: cpu }));
        Runtime::new().unwrap()
    });
    let runtime = confined.join().unwrap();
    assert_eq!((runtime.workers(), runtime.plan().cpu(0)), (1, Some(cpu)));
}

#[test]
fn workers_are_pinned_to_the_planned_cpus_unless_pinning_is_off() {
    watchdog(|| {
        let runtime = Runtime::builder().pin(true).build().unwrap();
        let masks = runtime.team(|_| mask()).unwrap();
        assert_eq!(masks[0], mask());
        for (worker, seen) in masks.iter().enumerate().skip(1) {
            // A worker that finds the caller on its CPU takes the caller's.
            assert!([worker, 0].iter().any(|&seat| *seen == [runtime.plan().cpu(seat).unwrap()]), "{seen:?}");
        }
        let unpinned = Runtime::builder().pin(false).build().unwrap();
        assert!(unpinned.team(|_| mask()).unwrap().iter().all(|seen| *seen == mask()));
    });
}

#[test]
fn two_small_pools_in_one_process_take_different_cpus() {
    let file = NamedTempFile::new().unwrap();
    let build = || small_pool(file.path().to_str().unwrap()).build().unwrap();
    let (first, second) = (build(), build());
    let cpu = first.plan().cpu(0);
    assert_eq!(cpu == second.plan().cpu(0), mask().len() == 1);
    drop(first);
    assert_eq!(build().plan().cpu(0), cpu);
}

#[test]
fn a_pool_avoids_another_processs_cpu_until_that_process_is_killed() {
    const HOLDER: &str = "HOLD_A_CPU_THROUGH";
    if let Ok(file) = env::var(HOLDER) {
        let runtime = small_pool(&file).build().unwrap();
        println!("\nholding {}", runtime.plan().cpu(0).unwrap());
        return drop(std::io::stdin().read(&mut [0]));
    }
    watchdog(|| {
        let file = NamedTempFile::new().unwrap();
        let mut holder = phasetree_testkit::this_test();
        holder.arg("--nocapture").env(HOLDER, file.path());
        let mut holder = holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(holder.stdout.take().unwrap()).lines();
        let held: usize =
            lines.find_map(|line| line.unwrap().strip_prefix("holding ")?.parse().ok()).unwrap();

        let next = || small_pool(file.path().to_str().unwrap()).preview().unwrap().plan().cpu(0).unwrap();
        assert_eq!(next() == held, mask().len() == 1);
        holder.kill().unwrap();
        holder.wait().unwrap();
        assert_eq!(next(), held);
        assert!(fs::read(&file).unwrap().is_empty());
    });
}

#[test]
fn a_claims_file_that_is_missing_is_a_warning() {
    let runtime = small_pool("/no/such/file").build().unwrap();
    assert!(
        runtime
            .warnings()
            .iter()
            .any(|warning| warning.starts_with("cannot claim CPUs through /no/such/file"))
    );
}
