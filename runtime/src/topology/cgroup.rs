//! The CPU quota of the process's control groups, in versions 1 and 2.

use std::path::{Component, Path, PathBuf};

use super::sysfs::contents;

/// A mounted hierarchy that can hold a CPU quota.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Mount {
    unified: bool,
    /// The group at the mount point. In a container it is often the container's own.
    group: PathBuf,
    point: PathBuf,
}

/// The hierarchies in the text of `/proc/self/mountinfo`.
pub(super) fn mounts(mountinfo: &str) -> Vec<Mount> {
    let mount = |line: &str| {
        let (places, filesystem) = line.split_once(" - ")?;
        let unified = match filesystem.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => true,
            ["cgroup", _, options] if names_cpu(options) => false,
            _ => return None,
        };
        let mut places = places.split(' ').skip(3).map(unescape);
        Some(Mount { unified, group: places.next()?, point: places.next()? })
    };
    mountinfo.lines().filter_map(mount).collect()
}

/// The tightest quota, in CPUs, of the groups in the text of `/proc/self/cgroup` and their visible ancestors.
pub(super) fn quota(groups: &str, mounts: &[Mount]) -> Option<f64> {
    limits(groups, mounts).into_iter().map(|(_, cpus)| cpus).reduce(f64::min)
}

/// The folder and the quota of each of those groups that has one.
pub(super) fn limits(groups: &str, mounts: &[Mount]) -> Vec<(PathBuf, f64)> {
    let mut limits = Vec::new();
    for line in groups.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let unified = controllers.is_empty();
        for mount in
            mounts.iter().filter(|mount| mount.unified == unified && (unified || names_cpu(controllers)))
        {
            let Ok(below) = Path::new(group).strip_prefix(&mount.group) else { continue };
            // A group outside the process's cgroup namespace starts with `..`, and none of it is visible.
            if below.components().all(|part| matches!(part, Component::Normal(_))) {
                let folders = below.ancestors().map(|group| mount.point.join(group));
                limits
                    .extend(folders.filter_map(|folder| limit(&folder, unified).map(|cpus| (folder, cpus))));
            }
        }
    }
    limits
}

/// No limit is written as `max` in version 2 and as `-1` in version 1.
fn limit(folder: &Path, unified: bool) -> Option<f64> {
    let positive =
        |text: &str| text.parse::<u64>().ok().filter(|&number| number > 0).map(|number| number as f64);
    if unified {
        let text = contents(&folder.join("cpu.max"))?;
        let (quota, period) = text.split_once(' ')?;
        Some(positive(quota)? / positive(period)?)
    } else {
        let read = |name| positive(&contents(&folder.join(name))?);
        Some(read("cpu.cfs_quota_us")? / read("cpu.cfs_period_us")?)
    }
}

fn names_cpu(controllers: &str) -> bool {
    controllers.split(',').any(|name| name == "cpu")
}

/// The kernel writes these four characters in octal.
fn unescape(path: &str) -> PathBuf {
    path.replace("\\040", " ").replace("\\011", "\t").replace("\\012", "\n").replace("\\134", "\\").into()
}

#[cfg(all(test, unix))]
mod tests {
    use std::fs;

    use proptest::prelude::*;

    use super::*;

    /// The quota that a process in `groups` finds. `@` in `mountinfo` is a folder that holds `files`.
    fn found(groups: &str, mountinfo: &str, files: &[(impl AsRef<Path>, impl AsRef<str>)]) -> Option<f64> {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{}\n", text.as_ref())).unwrap();
        }
        quota(groups, &mounts(&mountinfo.replace('@', folder.path().to_str().unwrap())))
    }

    const UNIFIED: &str = "30 24 0:26 / @ rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";

    #[test]
    fn version_2_quota_is_read_inside_a_namespace() {
        assert_eq!(found("0::/\n", UNIFIED, &[("cpu.max", "150000 100000")]), Some(1.5));
        assert_eq!(found("0::/\n", UNIFIED, &[("cpu.max", "max 100000")]), None);
    }

    #[test]
    fn version_1_quota_is_read_where_the_containers_group_is_the_mount() {
        let mountinfo = "1 0 0:1 /docker/a:b @/cpuset rw - cgroup cgroup rw,cpuset\n\
                         2 0 0:2 /docker/a:b @/cpu\\040x rw - cgroup cgroup rw,cpu,cpuacct\n\
                         3 0 0:3 / @/unified rw - cgroup2 cgroup2 rw";
        let groups = "5:cpuset:/docker/a:b\n4:cpu,cpuacct:/docker/a:b\n0::/";
        let files = |quota| {
            [
                ("cpu x/cpu.cfs_quota_us", quota),
                ("cpu x/cpu.cfs_period_us", "100000"),
                ("cpuset/cpu.cfs_quota_us", "1000"),
                ("cpuset/cpu.cfs_period_us", "100000"),
            ]
        };
        assert_eq!(found(groups, mountinfo, &files("765000")), Some(7.65));
        assert_eq!(found(groups, mountinfo, &files("-1")), None);
    }

    #[test]
    fn quotas_of_other_groups_do_not_count() {
        let files = [("other/cpu.max", "100000 100000"), ("mine/child/cpu.max", "100000 100000")];
        assert_eq!(found("0::/mine", UNIFIED, &files), None);
        assert_eq!(found("0::/../mine", UNIFIED, &[("cpu.max", "100000 100000")]), None);
    }

    proptest! {
        #![proptest_config(crate::seeded(64))]

        #[test]
        fn the_tightest_of_nested_quotas_wins(
            quotas in prop::collection::vec(prop::option::of(1_000..5_000_000_u32), 1..6),
            unified: bool,
        ) {
            let mut files = Vec::new();
            for (depth, quota) in quotas.iter().enumerate() {
                let file = |name: &str| "g/".repeat(depth) + name;
                let text = |none: &str| quota.map_or(none.to_owned(), |quota| quota.to_string());
                if unified {
                    files.push((file("cpu.max"), text("max") + " 50000"));
                } else {
                    files.extend([(file("cpu.cfs_quota_us"), text("-1")), (file("cpu.cfs_period_us"), "50000".into())]);
                }
            }
            let (controllers, mountinfo) =
                if unified { ("", UNIFIED) } else { ("cpu", "2 0 0:2 / @ rw - cgroup none rw,cpu") };
            let groups = format!("1:{controllers}:/{}", "g/".repeat(quotas.len() - 1));
            let tightest = quotas.iter().flatten().min().map(|&quota| f64::from(quota) / 50_000.0);
            prop_assert_eq!(found(&groups, mountinfo, &files), tightest);
        }

        #[test]
        fn garbage_gives_no_quota_or_a_positive_one(
            groups in "0::/|[0-9:/.a-z,\n]{0,20}",
            noise in "( - |cgroup2|cgroup|cpu| |[0-9]|\\\\0|\n){0,12}",
            text in "[0-9 maxe.-]{0,8}",
        ) {
            let quota = found(&groups, &format!("{noise}\n{UNIFIED}"), &[("cpu.max", text)]);
            prop_assert!(quota.is_none_or(|quota| quota > 0.0 && quota.is_finite()));
        }
    }
}
