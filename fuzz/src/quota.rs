//! The cgroup parser. The runtime feeds it only from `/proc`, so its source is built here, over made-up files.

#[path = "../../runtime/src/topology/cgroup.rs"]
mod cgroup;

mod sysfs {
    use std::cell::RefCell;
    use std::path::Path;

    thread_local!(pub static FILES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) });

    pub fn contents(path: &Path) -> Option<String> {
        FILES.with_borrow(|files| files.get(path.as_os_str().len() % (files.len() + 1)).cloned())
    }
}

/// `text` is the process's groups, its mounts and then the files in them, with `|` between.
pub fn feed(text: &str) {
    let mut parts = text.split('|');
    let [groups, mountinfo] = [(); 2].map(|()| parts.next().unwrap_or_default());
    sysfs::FILES.set(parts.map(String::from).collect());
    let quota = cgroup::quota(groups, &cgroup::mounts(mountinfo));
    assert!(quota.is_none_or(|quota| quota > 0.0 && quota.is_finite()), "{quota:?}");
}
