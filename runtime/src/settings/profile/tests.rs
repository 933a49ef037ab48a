use std::fs;
use std::time::Duration;

use phasetree_testkit::watchdog;
use proptest::prelude::*;

use super::*;
use crate::Release;
use crate::topology::Level;

/// Every later release must read this file as it stands.
const VERSION_1: &str = include_str!("version-1.toml");
const SERVER: &str = "Example Server (package:2 numa:2 l3:24 core:192 cpu:384)";

fn entry(machine: &str, workers: usize, spin_micros: u64) -> Entry {
    let choices = Choices { spin: Some(Duration::from_micros(spin_micros)), ..Choices::default() };
    Entry { machine: machine.into(), workers, choices }
}

fn file_with(bytes: impl AsRef<[u8]>) -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.toml");
    fs::write(&path, bytes).unwrap();
    (folder, path)
}

fn load(path: &Path) -> Profile {
    Profile::load(path).unwrap().unwrap()
}

#[test]
fn a_profile_has_version_2_only_while_an_entry_has_a_cache() {
    const VERSION_2: &str = include_str!("version-2.toml");
    let profile = |text: &str| Profile { text: text.into(), entries: format::parse(text).unwrap() };
    let (plain, mut cached) = (entry("a machine", 4, 20), entry("a machine", 4, 20));
    cached.choices.cache = Some(2 << 20);
    assert_eq!(profile(VERSION_2).entries, [cached.clone()]);

    let (first, raised) = (profile(VERSION_1), profile(&profile(VERSION_1).with(&cached)));
    assert!(raised.text.starts_with(&VERSION_1.replace("version = 1", "version = 2")));
    assert_eq!(raised.entries, [&first.entries[..], &[cached]].concat());
    assert_eq!(raised.with(&plain), first.with(&plain));
}

#[test]
fn version_1_reads_as_it_always_has() {
    let (_folder, path) = file_with(VERSION_1);
    let profile = load(&path);
    let tuned = Choices {
        level_fan_outs: vec![(Level::L3, 8), (Level::Numa, 3)],
        release: Some(Release::Tree),
        spin: Some(Duration::from_micros(100)),
        ..Choices::default()
    };
    assert_eq!(profile.entry(SERVER, 192), Some(&tuned));
    assert_eq!(profile.entry(SERVER, 8), Some(&Choices::default()));
    assert_eq!(profile.entry(SERVER, 9), None);
    assert_eq!(profile.entry(&SERVER.replace(' ', "\u{a0}"), 192), Some(&tuned));
    assert_eq!(profile.entries[2].choices.fan_out, Some(4));
}

#[test]
fn a_profile_saved_on_windows_reads_the_same() {
    let crlf = VERSION_1.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let forms: [Vec<u8>; 6] = [
        crlf.clone().into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
        [b"# 100 \xb5s in a legacy code page\r\n", crlf.trim_end().as_bytes()].concat(),
    ];
    for bytes in forms {
        assert_eq!(load(&file_with(bytes).1).entries, format::parse(VERSION_1).unwrap());
    }
}

#[test]
fn damage_is_named_with_its_line() {
    for (from, to, fault) in [
        ("version = 1", "", "line 1: `version = 1` is missing"),
        ("version = 1", "version = \"1\"", "line 2: expected `version = 1`"),
        ("version = 1", "version = 3\nnew_key = 1", "version 3, from a newer phasetree"),
        ("numa = 3", "numa = 1", "line 7: fan_out: must be at least 2"),
        ("numa = 3", "socket = 3", "line 7: fan_out: `socket` is not a level"),
        ("\"tree\"", "\"tree", "line 8"),
        ("spin = \"100us\"", "spin = 100", "line 9: spin: expected a time with its unit"),
        ("spin = ", "spinn = ", "line 9: spinn: unknown key"),
        ("workers = 192", "", "line 5: a [[tuned]] entry needs"),
        ("workers = 192", "workers = 8", "line 13: a second entry"),
    ] {
        let problem = format::parse(&VERSION_1.replace(from, to)).unwrap_err();
        assert!(problem.contains(fault), "{to}: {problem}");
    }
}

#[test]
fn saving_changes_one_entry_and_keeps_the_comments() {
    let commented = VERSION_1.replace("workers = 8\n\n", "workers = 8\n\n# my laptop\n");
    let (folder, path) = file_with(&commented);
    save(&path, &entry(SERVER, 8, 20), Unreadable::Refuse).unwrap();
    let expected = commented.replace("workers = 8\n\n", "workers = 8\nspin = \"20us\"\n\n");
    assert_eq!(fs::read_to_string(&path).unwrap(), expected);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn an_unreadable_profile_is_refused_or_set_aside_but_never_lost() {
    for text in ["version = 7\n", "not a profile"] {
        let (_folder, path) = file_with(text);
        assert!(check_writable(&path, Unreadable::Refuse).is_err());
        assert!(save(&path, &entry("a", 2, 1), Unreadable::Refuse).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), text);

        let first = save(&path, &entry("a", 2, 1), Unreadable::SetAside).unwrap().unwrap();
        assert_eq!(load(&path).entries, [entry("a", 2, 1)]);
        fs::write(&path, "damaged again").unwrap();
        save(&path, &entry("a", 2, 1), Unreadable::SetAside).unwrap();
        assert_eq!(fs::read_to_string(first).unwrap(), text);
    }
}

#[test]
fn nodes_that_save_at_once_keep_each_others_entries() {
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("new/folder/profile.toml");
    watchdog(|| {
        std::thread::scope(|scope| {
            for node in 1..=8 {
                scope.spawn(move || save(path, &entry("node", node, 1), Unreadable::Refuse).unwrap());
            }
        });
    });
    assert_eq!(load(path).entries.len(), 8);
}

#[test]
fn a_lock_that_passes_from_writer_to_writer_is_not_stale() {
    let (folder, path) = file_with("");
    let (name, patience) = (folder.path().join("profile.toml.lock"), Duration::from_secs(2));
    let (lock, start) = (fs::File::create(&name).unwrap(), std::time::Instant::now());
    watchdog(|| {
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| save::Lock::take(&path, patience).is_ok());
            while start.elapsed() < patience * 5 / 4 {
                lock.set_modified(std::time::SystemTime::now()).unwrap();
                std::thread::sleep(Duration::from_millis(10));
            }
            drop(lock);
            fs::remove_file(&name).unwrap();
            assert!(waiter.join().unwrap());
        });
    });
}

#[test]
fn a_stale_lock_is_named_and_left_alone() {
    let (folder, path) = file_with("");
    let lock = folder.path().join("profile.toml.lock");
    fs::write(&lock, "").unwrap();
    let problem = save::Lock::take(&path, Duration::ZERO).err().unwrap().to_string();
    assert!(problem.contains("remove") && problem.contains("profile.toml.lock"), "{problem}");
    assert!(lock.exists());
}

#[cfg(unix)]
#[test]
fn saving_keeps_a_symbolic_link_and_refuses_what_is_not_a_file() {
    let (folder, path) = file_with(VERSION_1);
    let link = folder.path().join("link.toml");
    std::os::unix::fs::symlink(&path, &link).unwrap();
    save(&link, &entry("a", 2, 1), Unreadable::Refuse).unwrap();
    assert!(link.is_symlink() && load(&path).entries.len() == 4);
    assert!(save(folder.path(), &entry("a", 2, 1), Unreadable::SetAside).is_err());
}

fn any_entry() -> impl Strategy<Value = Entry> {
    let levels = prop::sample::subsequence(vec![Level::Core, Level::L3, Level::Numa, Level::Machine], 0..=4);
    let release = prop::option::of(prop::sample::select(vec![Release::Flag, Release::Tree]));
    let spin = prop::option::of(0..1_000_000_u64);
    ("a|b.{0,6}b", 1..3_usize, prop::option::of(2..9_usize), levels, release, spin).prop_map(
        |(machine, workers, fan_out, levels, release, spin)| {
            let level_fan_outs = levels.into_iter().zip(2..).collect();
            let spin = spin.map(Duration::from_nanos);
            Entry {
                machine,
                workers,
                choices: Choices { fan_out, level_fan_outs, release, spin, ..Choices::default() },
            }
        },
    )
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn the_last_entry_saved_under_each_key_is_read_back(entries in prop::collection::vec(any_entry(), 1..6)) {
        let mut profile = Profile::default();
        let mut expected = std::collections::BTreeMap::new();
        for entry in &entries {
            let text = profile.with(entry);
            profile = Profile { entries: format::parse(&text).unwrap(), text };
            expected.insert((&entry.machine, entry.workers), &entry.choices);
        }
        prop_assert_eq!(profile.entries.len(), expected.len());
        for ((machine, workers), choices) in expected {
            prop_assert_eq!(profile.entry(machine, workers), Some(choices));
        }
    }

    #[test]
    fn any_damage_is_an_error_or_gives_usable_settings(
        at in 0..VERSION_1.len(),
        cut in 0..6_usize,
        noise in prop::collection::vec(any::<u8>(), 0..3),
    ) {
        let mut bytes = VERSION_1.as_bytes().to_vec();
        bytes.splice(at..bytes.len().min(at + cut), noise);
        match format::parse(&text::decode(&bytes)) {
            Ok(entries) => prop_assert!(entries.iter().all(|entry| entry.choices.check().is_ok())),
            Err(problem) => prop_assert!(problem.contains("line") || problem.contains("newer")),
        }
    }
}
