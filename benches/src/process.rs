//! What this process has used, and what was kept from it.

use std::time::{Duration, Instant};

/// The CPU time of all threads so far.
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes one `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &raw mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The resident memory in bytes, on Linux.
pub fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<u64>().ok()? * 1024)
}

/// The CPU time that a hypervisor has given to others in place of this machine, in steps of 10 ms, on Linux.
pub fn stolen_time() -> Option<Duration> {
    let totals = std::fs::read_to_string("/proc/stat").ok()?;
    Some(Duration::from_millis(10 * totals.split_whitespace().nth(8)?.parse::<u64>().ok()?))
}

/// Takes a sample again, a few times at most, if a hypervisor took a tenth of the time away meanwhile.
pub fn undisturbed<T>(mut sample: impl FnMut() -> T) -> T {
    for _ in 0..2 {
        let (start, before) = (Instant::now(), stolen_time().unwrap_or_default());
        let taken = sample();
        if stolen_time().unwrap_or_default().saturating_sub(before) <= start.elapsed() / 10 {
            return taken;
        }
    }
    sample()
}
