//! Refuses what would not fit in memory. Linux grants almost any request, and kills the process later.

use std::fs;
use std::path::Path;

use super::Error;
use super::error::refuse;

/// Requests up to this many bytes are not worth reading the system's files for.
const SMALL: usize = 64 << 20;

/// Refuses `bytes` more than are in use, if the machine or the process's cgroup lacks them.
pub(super) fn check(bytes: usize) -> Result<(), Error> {
    if bytes <= SMALL {
        return Ok(());
    }
    let available = available().unwrap_or(isize::MAX as u64);
    if bytes as u64 > available {
        let [needed, available] = [bytes as u64, available].map(|bytes| bytes as f64 / 1e9);
        refuse!(
            "no memory: {needed:.1} GB are needed and {available:.1} GB are available; use a smaller batch, \
             input or model"
        );
    }
    Ok(())
}

fn available() -> Option<u64> {
    let summary = fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes = |key| -> Option<u64> {
        summary.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let free = (kibibytes("MemAvailable:")? + kibibytes("SwapFree:").unwrap_or(0)) * 1024;
    Some(cgroup_limit().map_or(free, |limit| limit.min(free)))
}

/// The lowest limit of this process's cgroup and those above it, in either version of cgroups.
fn cgroup_limit() -> Option<u64> {
    let limit = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let read =
            |group| fs::read_to_string(Path::new(root).join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group).ancestors().filter_map(read).min()
    };
    fs::read_to_string("/proc/self/cgroup").ok()?.lines().filter_map(limit).min()
}
