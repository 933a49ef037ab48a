//! The tuner on this machine. What it finds depends on timing, so these tests check only what does not.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use phasetree::topology::Topology;
use phasetree::tune::{Tuner, Tuning, Verdict};
use phasetree::{Builder, Release, Runtime, SettingSource};
use phasetree_testkit::watchdog;

fn verdicts(tuning: &Tuning) -> Vec<Verdict> {
    tuning.findings().iter().map(|finding| finding.verdict()).collect()
}

/// Leaves nothing to measure.
fn two_workers() -> Builder {
    Runtime::builder().threads(2).spin(Duration::from_micros(30))
}

#[test]
fn on_two_workers_all_fan_outs_give_the_same_tree() {
    let tuning = Tuner::new(two_workers()).run().unwrap();
    assert_eq!(verdicts(&tuning), [Verdict::NoDifference, Verdict::NoDifference, Verdict::Fixed]);
    assert_eq!((tuning.workers(), tuning.saved_in()), (2, None));
}

#[test]
fn the_cache_is_measured_only_on_request_and_otherwise_keeps_its_saved_value() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.toml");
    let tuner = || Tuner::new(two_workers().profile(Some(path.clone())));
    // One sample is enough, so cancel as the first begins.
    let stop = std::sync::atomic::AtomicBool::new(false);
    let cancel = |setting: &str, _| stop.store(setting == "cache", std::sync::atomic::Ordering::Relaxed);
    let tuning =
        watchdog(|| tuner().measure_cache(true).on_progress(cancel).cancelled_by(&stop).run()).unwrap();
    let cache = tuning.findings().last().unwrap();
    assert_eq!(
        (cache.name(), cache.verdict(), tuning.was_cancelled()),
        ("cache", Verdict::TooFewRounds, true)
    );

    tuner().run_and_save().unwrap();
    fs::write(&path, fs::read_to_string(&path).unwrap() + "cache = \"3MiB\"\n").unwrap();
    tuner().run_and_save().unwrap();
    let saved = fs::read_to_string(&path).unwrap();
    assert!(saved.contains("cache = \"3MiB\"") && saved.contains("version = 2"), "{saved}");
}

#[test]
fn a_saved_entry_is_found_by_a_later_runtime_of_that_size() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.toml");
    let tuning = Tuner::new(two_workers().profile(Some(path.clone()))).run_and_save().unwrap();
    assert_eq!(tuning.saved_in(), Some(&*path));
    let saved = fs::read_to_string(&path).unwrap();
    assert!(saved.contains(tuning.machine()) && !saved.contains("spin"), "{saved}");

    fs::write(&path, saved + "release = \"tree\"\n").unwrap();
    let release = |workers| {
        let runtime = Runtime::builder().threads(workers).profile(Some(path.clone())).build().unwrap();
        let setting = runtime.settings().iter().find(|setting| setting.name() == "release").unwrap();
        (setting.value().to_owned(), setting.source())
    };
    assert_eq!(release(2), (Release::Tree.to_string(), SettingSource::Profile));
    let default = if Runtime::new().unwrap().workers() > 2 { Release::Tree } else { Release::Flag };
    assert_eq!(release(3), (default.to_string(), SettingSource::Default));
}

#[test]
fn a_damaged_or_newer_profile_gives_a_warning_and_is_never_overwritten_silently() {
    for (text, fault) in [("version = 1\n[[tuned\n", "damaged at line 2"), ("version = 3\n", "newer")] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("profile.toml");
        fs::write(&path, text).unwrap();
        let builder = two_workers().profile(Some(path.clone()));
        let runtime = builder.clone().build().unwrap();
        assert!(runtime.warnings().iter().any(|warning| warning.contains(fault)), "{:?}", runtime.warnings());

        assert!(Tuner::new(builder.clone()).run_and_save().unwrap_err().to_string().contains(fault));
        assert_eq!(fs::read_to_string(&path).unwrap(), text);

        let tuning = Tuner::new(builder).replace_unreadable(true).run_and_save().unwrap();
        assert!(tuning.warnings().iter().any(|warning| warning.ends_with("profile.toml.old1")));
        assert_eq!(fs::read_to_string(folder.path().join("profile.toml.old1")).unwrap(), text);
    }
}

#[test]
fn cancelling_stops_after_the_current_sample_and_saves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (stop, mut samples) = (AtomicBool::new(false), Vec::new());
    let progress = |setting: &str, _| {
        samples.push(setting.to_owned());
        stop.store(samples.len() == 5, Ordering::Relaxed);
    };
    // Four workers on one CPU have fan-outs to try on any machine.
    let cpu = Runtime::builder().preview().unwrap().plan().cpu(0);
    let builder = Runtime::builder().threads(4).cpus(cpu).profile(Some(folder.path().join("profile.toml")));
    let tuner =
        Tuner::new(builder).time_limit(Duration::from_secs(9_999)).on_progress(progress).cancelled_by(&stop);
    let tuning = watchdog(|| tuner.run_and_save()).unwrap();
    assert_eq!(samples, ["fan-out.cpu"; 5]);
    assert!(tuning.was_cancelled() && tuning.findings()[0].verdict() == Verdict::TooFewRounds);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn another_machine_cannot_be_measured() {
    let tuner = Tuner::new(Builder::default().topology(Topology::flat(8)));
    assert!(tuner.run_and_save().unwrap_err().to_string().contains("only this machine can be measured"));
}
