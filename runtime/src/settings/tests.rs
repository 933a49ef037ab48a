//! Settings on a made-up host, whose mask, quota and variables a test can choose.

use std::fs;
use std::time::Duration;

use super::*;
use crate::topology::Level;
use crate::topology::host::{self, Host};
use crate::{Error, Release};

/// Two L3 caches of four cores. CPUs `n` and `n + 8` share a core.
fn host(quota: Option<f64>) -> Host {
    let cores = (0..8).map(|core| (Level::Core, vec![core, core + 8]));
    let caches =
        [0, 4].map(|first| (Level::L3, (first..first + 4).flat_map(|core| [core, core + 8]).collect()));
    let topology = Topology::from_domains((0..16).map(|cpu| (cpu, 0)), cores.chain(caches)).unwrap();
    Host { quota, pinnable: true, ..Host::foreign(topology) }
}

/// Claims are off unless `variables` names a file, so that other runtimes on this machine do not count.
fn try_resolve(builder: Builder, host: &Host, variables: &[(&str, &str)]) -> Result<Resolved, Error> {
    let all = [variables, &[("PHASETREE_CLAIMS", "off")]].concat();
    let lookup = |name: &str| all.iter().find(|(known, _)| *known == name).map(|(_, value)| value.into());
    builder.resolve_on(host, &lookup, Claiming::Take)
}

fn resolve(builder: Builder, host: &Host, variables: &[(&str, &str)]) -> Resolved {
    try_resolve(builder, host, variables).unwrap()
}

fn setting<'a>(resolved: &'a Resolved, name: &str) -> (&'a str, SettingSource) {
    let found = resolved.settings.iter().find(|setting| setting.name() == name).unwrap();
    (found.value(), found.source())
}

#[test]
fn the_default_size_is_the_quota_rounded_down() {
    for (quota, workers) in [(0.2, 1), (1.5, 1), (2.0, 2), (7.65, 7), (16.0, 16), (100.0, 16)] {
        let resolved = resolve(Builder::default(), &host(Some(quota)), &[]);
        assert_eq!((resolved.plan.workers(), resolved.plan.capacity()), (workers, workers), "{quota}");
        assert_eq!(resolved.pin, workers == 16, "{quota}");
    }
}

#[test]
fn a_quota_limits_the_capacity_of_a_larger_pool() {
    let resolved = resolve(Builder::default().threads(8), &host(Some(2.5)), &[]);
    assert_eq!((resolved.plan.workers(), resolved.plan.capacity(), resolved.pin), (8, 2, false));
}

#[test]
fn a_cpu_list_pins_even_under_a_quota() {
    let resolved = resolve(Builder::default().cpus(4..8), &host(Some(2.5)), &[]);
    assert_eq!((&resolved.layout.cpus[..], resolved.pin), (&[4, 5][..], true));
}

#[test]
fn a_container_pins_only_if_it_cannot_crowd_another() {
    let container = Host { in_container: true, ..host(None) };
    let pins = |builder: Builder, variables: &[_]| resolve(builder, &container, variables).pin;
    let four = || Builder::default().threads(4);
    assert!(!pins(four(), &[]));
    assert!(pins(Builder::default(), &[]) && pins(four().cpus(4..12), &[]) && pins(four().pin(true), &[]));
    let shared = tempfile::NamedTempFile::new().unwrap();
    assert!(pins(four(), &[("PHASETREE_CLAIMS", shared.path().to_str().unwrap())]));
}

#[test]
fn the_default_size_obeys_the_mask() {
    let host = Host { allowed: vec![1, 6, 9], ..host(Some(7.65)) };
    assert_eq!(resolve(Builder::default(), &host, &[]).layout.cpus, [1, 9, 6]);
    assert_eq!(resolve(Builder::default().smt(false), &host, &[]).layout.cpus, [1, 6]);
    let problem = try_resolve(Builder::default(), &host, &[("PHASETREE_CPUS", "1-2")]).unwrap_err();
    assert_eq!(problem.to_string(), "PHASETREE_CPUS: CPU 2 is outside the affinity mask; choose from 1,6,9");
}

#[test]
fn every_variable_takes_effect() {
    let variables = [
        ("PHASETREE_THREADS", " 4 "),
        ("PHASETREE_CPUS", "1-15"),
        ("PHASETREE_SMT", "off"),
        ("PHASETREE_PLACEMENT", "Spread"),
        ("PHASETREE_PIN", "0"),
        ("PHASETREE_FAN_OUT", "3,l3=2"),
        ("PHASETREE_RELEASE", "tree"),
        ("PHASETREE_CACHE", "2MiB"),
        ("PHASETREE_SPIN", "2ms"),
        ("PHASETREE_PROFILE", "off"),
        ("PHASETREE_WIDTH", "all"),
        ("PHASETREE_BLOCK_SIGNALS", "off"),
    ];
    let resolved = resolve(Builder::default(), &host(None), &variables);
    assert_eq!(resolved.layout.cpus, [8, 1, 4, 5]);
    assert_eq!(resolved.fan_outs, [2, 3]);
    assert_eq!(
        (resolved.pin, resolved.release, resolved.spin),
        (false, Release::Tree, Duration::from_millis(2))
    );
    assert!(resolved.settings[1..].iter().all(|setting| setting.source() == SettingSource::Variable));
}

#[test]
fn a_bad_variable_is_an_error_that_names_it_unless_the_builder_overrides_it() {
    for (variable, value, fault) in [
        ("PHASETREE_THREADS", "0", "at least 1"),
        ("PHASETREE_THREADS", "four", "found `four`"),
        ("PHASETREE_THREADS", "1000000000", "at most"),
        ("PHASETREE_CPUS", "5-2", "runs backwards"),
        ("PHASETREE_CPUS", "16", "CPU 16 does not exist"),
        ("PHASETREE_SMT", "2", "on or off"),
        ("PHASETREE_PLACEMENT", "close", "compact or spread"),
        ("PHASETREE_FAN_OUT", "l3=1", "at least 2"),
        ("PHASETREE_FAN_OUT", "4,8", "which level"),
        ("PHASETREE_RELEASE", "all", "flag or tree"),
        ("PHASETREE_SPIN", "50", "unit"),
    ] {
        let problem =
            try_resolve(Builder::default(), &host(None), &[(variable, value)]).unwrap_err().to_string();
        assert!(problem.starts_with(variable) && problem.contains(fault), "{problem}");
    }
    assert!(try_resolve(Builder::default().threads(2), &host(None), &[("PHASETREE_THREADS", "x")]).is_ok());
    assert!(try_resolve(Builder::default(), &host(None), &[("PHASETREE_THREADS", "")]).is_ok());
}

#[test]
fn a_guessed_variable_name_gets_a_warning() {
    let resolved = resolve(Builder::default(), &host(None), &[("PHASETREE_NUM_THREADS", "2")]);
    assert_eq!(resolved.warnings, ["PHASETREE_NUM_THREADS has no effect; the variable is PHASETREE_THREADS"]);
}

#[test]
fn the_order_is_builder_variable_profile_default() {
    let host = host(None);
    let file = tempfile::NamedTempFile::new().unwrap();
    let entry = |machine: &str, spin| {
        format!(
            "[[tuned]]\nmachine = \"{machine}\"\nworkers = 16\nspin = \"{spin}\"\nfan_out = {{ l3 = 3 }}\n"
        )
    };
    let text =
        format!("version = 1\n{}{}", entry("other", "9us"), entry(&host::identity(&host.topology), "3us"));
    fs::write(&file, text).unwrap();
    let profile = ("PHASETREE_PROFILE", file.path().to_str().unwrap());
    let all = [profile, ("PHASETREE_SPIN", "2us"), ("PHASETREE_FAN_OUT", "2")];

    let built =
        resolve(Builder::default().spin(Duration::from_micros(1)).fan_out_at(Level::L3, 5), &host, &all);
    assert_eq!(setting(&built, "spin"), ("1us", SettingSource::Builder));
    assert_eq!(setting(&built, "fan-out.l3"), ("5", SettingSource::Builder));
    assert_eq!(setting(&built, "fan-out.core"), ("2", SettingSource::Variable));

    let from_variables = resolve(Builder::default(), &host, &all);
    assert_eq!(setting(&from_variables, "spin"), ("2us", SettingSource::Variable));
    assert_eq!(setting(&from_variables, "fan-out.l3"), ("2", SettingSource::Variable));

    let tuned = resolve(Builder::default(), &host, &[profile]);
    assert_eq!((tuned.spin, &tuned.fan_outs[..]), (Duration::from_micros(3), &[2, 3, 2][..]));
    assert_eq!(setting(&tuned, "fan-out.l3"), ("3", SettingSource::Profile));
    assert_eq!(setting(&tuned, "release"), ("tree", SettingSource::Default));

    let other_size = resolve(Builder::default().threads(15), &host, &[profile]);
    assert_eq!(setting(&other_size, "spin").1, SettingSource::Default);
    let foreign = resolve(Builder::default().topology(host.topology.clone()), &host, &[profile]);
    assert_eq!(setting(&foreign, "spin").1, SettingSource::Default);
}

#[cfg(target_os = "linux")]
#[test]
fn the_profile_is_in_the_configuration_folder() {
    let path = |variables: &[_]| resolve(Builder::default(), &host(None), variables).profile;
    assert_eq!(path(&[]), None);
    assert_eq!(
        path(&[("HOME", "/h"), ("XDG_CONFIG_HOME", "")]),
        Some("/h/.config/phasetree/profile.toml".into())
    );
    assert_eq!(path(&[("HOME", "/h"), ("XDG_CONFIG_HOME", "/c")]), Some("/c/phasetree/profile.toml".into()));
}

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod claims {
    use super::*;

    fn pool(file: &tempfile::NamedTempFile, threads: usize) -> Resolved {
        resolve(
            Builder::default().threads(threads),
            &host(None),
            &[("PHASETREE_CLAIMS", file.path().to_str().unwrap())],
        )
    }

    #[test]
    fn small_pools_take_idle_cores_then_idle_siblings_and_give_them_back() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pools = [3, 3, 2, 4].map(|threads| pool(&file, threads));
        let cpus = pools.each_ref().map(|pool| &pool.layout.cpus[..]);
        assert_eq!(cpus, [&[0, 1, 2][..], &[4, 5, 6], &[3, 7], &[8, 9, 10, 11]]);
        drop(pools);
        assert_eq!(pool(&file, 3).layout.cpus, [0, 1, 2]);
    }

    #[test]
    fn a_pool_on_every_cpu_does_not_hide_small_pools_from_each_other() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pools = [16, 2, 2].map(|threads| pool(&file, threads));
        assert_eq!([&pools[1].layout.cpus, &pools[2].layout.cpus], [&[0, 1], &[2, 3]]);
    }

    #[test]
    fn pools_that_start_together_share_no_cpu() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let start = std::sync::Barrier::new(4);
        let build = || {
            start.wait();
            pool(&file, 4)
        };
        let disjoint = |_| {
            let pools =
                std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(build)).map(|t| t.join().unwrap()));
            crate::topology::cpu_list::format(pools.iter().flat_map(|pool| pool.layout.cpus.clone()))
                == "0-15"
        };
        // A thread that is stopped during its turn is not waited for, so a rare overlap is allowed.
        let failures =
            phasetree_testkit::watchdog(|| 200 - (0..200).filter(|&round| disjoint(round)).count());
        assert!(failures <= 2, "{failures}");
    }
}
