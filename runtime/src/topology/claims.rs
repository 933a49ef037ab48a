//! Which CPUs other runtimes are using, in this process or any other.
//!
//! A runtime holds a shared lock on one byte of a common file for each of its CPUs: byte
//! `layer * CPU_LIMIT + cpu`, in the lowest layer that is free. The number of locked layers is then the number
//! of runtimes on that CPU. Such locks need only read access, never block anyone, leave nothing on disk, and end
//! with the process however it ends. They belong to the open file, so runtimes in one process see each other too.
//! A forked child closes its copy.
//!
//! An exclusive `flock` on the same file makes looking and claiming one step, for programs that start together.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};

use super::cpu_list::{self, CPU_LIMIT};
use crate::sync::fork::ParentFile;

/// Every Linux system has it, and everyone may read it.
pub(crate) const DEFAULT_FILE: &str = "/sys/devices/system/cpu/online";

/// More runtimes than this on one CPU are not counted.
const LAYERS: usize = u16::BITS as usize;

/// A turn lasts some 100 us, so this serves hundreds of processes. Beyond it the holder is taken to be stopped,
/// and the worst that follows is two runtimes on one CPU.
const PATIENCE: Duration = Duration::from_millis(100);

/// A look at the claims, during which nobody else claims.
#[derive(Debug)]
pub(crate) struct Survey {
    file: Option<ParentFile>,
    /// For each CPU, a bit for each layer that is taken.
    taken: Vec<u16>,
}

/// A runtime's hold on its CPUs, until it is dropped.
#[derive(Debug)]
pub(crate) struct Claim(ParentFile);

impl Survey {
    /// Looks at the CPUs up to `highest`. `None` where the file cannot be opened or the system has no such locks.
    pub(crate) fn begin(path: &Path, highest: usize) -> Option<Self> {
        // Opening anything else, such as a named pipe, could block.
        let opened = ParentFile::new(path.is_file().then(|| File::open(path).ok())??);
        let file = opened.get()?;
        let start = Instant::now();
        while matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) && start.elapsed() < PATIENCE
        {
            std::thread::sleep(Duration::from_micros(50));
        }
        let mut survey = Self { file: Some(opened), taken: vec![0; highest + 1] };
        let mut unknown = Vec::from_iter(Some(0..LAYERS * CPU_LIMIT));
        while let Some(range) = unknown.pop() {
            // The system reports any one lock in the range, so both sides of it remain to be asked about.
            let Some(held) = locks::find(survey.file.as_ref()?.get()?, &range).ok()? else { continue };
            let held = held.start.max(range.start)..held.end.min(range.end);
            for layer in held.start / CPU_LIMIT..held.end.div_ceil(CPU_LIMIT) {
                let cpus = survey.taken.iter_mut().zip(layer * CPU_LIMIT..);
                cpus.filter(|(_, byte)| held.contains(byte)).for_each(|(taken, _)| *taken |= 1 << layer);
            }
            unknown
                .extend([range.start..held.start, held.end..range.end].into_iter().filter(|r| !r.is_empty()));
        }
        Some(survey)
    }

    /// How many runtimes hold `cpu`.
    pub(crate) fn load(&self, cpu: usize) -> usize {
        self.taken.get(cpu).map_or(0, |layers| layers.count_ones() as usize)
    }

    /// Takes `cpus` and ends the turn.
    pub(crate) fn claim(mut self, cpus: &[usize]) -> Option<Claim> {
        let claim = Claim(self.file.take()?);
        let file = claim.0.get()?;
        let byte =
            |&cpu: &usize| (self.taken[cpu].trailing_ones() as usize).min(LAYERS - 1) * CPU_LIMIT + cpu;
        for run in cpu_list::normalised(cpus.iter().map(byte).collect()).chunk_by(|a, b| a + 1 == *b) {
            locks::share(file, &(run[0]..run[0] + run.len()));
        }
        let _ = file.unlock();
        Some(claim)
    }
}

impl Drop for Survey {
    /// Closing is not enough if a child process has inherited the file.
    fn drop(&mut self) {
        if let Some(file) = self.file.as_ref().and_then(ParentFile::get) {
            let _ = file.unlock();
        }
    }
}

impl Drop for Claim {
    /// A child that is being spawned shares the open file until it calls `exec`.
    fn drop(&mut self) {
        if let Some(file) = self.0.get() {
            locks::release(file, &(0..LAYERS * CPU_LIMIT));
        }
    }
}

/// 32-bit targets differ in the layout of `flock` that these commands take.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod locks {
    use std::fs::File;
    use std::io;
    use std::ops::Range;
    use std::os::fd::AsRawFd;

    /// The bytes of one lock that another open file holds inside `range`.
    pub(super) fn find(file: &File, range: &Range<usize>) -> io::Result<Option<Range<usize>>> {
        let found = control(file, libc::F_OFD_GETLK, libc::F_WRLCK, range)?;
        let start = found.l_start as usize;
        let end = if found.l_len == 0 { usize::MAX } else { start + found.l_len as usize };
        Ok((i32::from(found.l_type) != libc::F_UNLCK).then_some(start..end))
    }

    /// A lock that is refused only hides this runtime from the others.
    pub(super) fn share(file: &File, range: &Range<usize>) {
        let _ = control(file, libc::F_OFD_SETLK, libc::F_RDLCK, range);
    }

    pub(super) fn release(file: &File, range: &Range<usize>) {
        let _ = control(file, libc::F_OFD_SETLK, libc::F_UNLCK, range);
    }

    fn control(file: &File, command: i32, kind: i32, range: &Range<usize>) -> io::Result<libc::flock> {
        // SAFETY: `flock` is a C struct of integers, for which zero is valid.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        lock.l_type = kind as libc::c_short;
        lock.l_whence = libc::SEEK_SET as libc::c_short;
        lock.l_start = range.start as libc::off_t;
        lock.l_len = range.len() as libc::off_t;
        // SAFETY: the file is open, and both commands take a pointer to one `flock`, which outlives the call.
        let status = unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) };
        if status == 0 { Ok(lock) } else { Err(io::Error::last_os_error()) }
    }
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod locks {
    use std::fs::File;
    use std::io;
    use std::ops::Range;

    pub(super) fn find(_: &File, _: &Range<usize>) -> io::Result<Option<Range<usize>>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn share(_: &File, _: &Range<usize>) {}

    pub(super) fn release(_: &File, _: &Range<usize>) {}
}

#[cfg(all(test, target_os = "linux", target_pointer_width = "64"))]
mod tests {
    use phasetree_testkit::watchdog;

    use super::*;

    #[test]
    fn load_counts_the_live_claims_on_each_cpu() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let survey = || Survey::begin(file.path(), 5).unwrap();
        let loads = |survey: Survey| [0, 1, 2, 3, 4, 5].map(|cpu| survey.load(cpu));
        let first = survey().claim(&[4, 0, 1, 2]);
        let _second = survey().claim(&[2, 3, 4]);
        assert_eq!(loads(survey()), [1, 1, 2, 1, 2, 0]);
        drop(first);
        assert_eq!(loads(survey()), [0, 0, 1, 1, 1, 0]);
        let _third = survey().claim(&[2, 5]);
        assert_eq!(loads(survey()), [0, 0, 2, 1, 1, 1]);
    }

    #[test]
    fn a_stopped_holder_of_the_turn_cannot_hang_others() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let _stopped = Survey::begin(file.path(), 1).unwrap();
        assert!(watchdog(|| Survey::begin(file.path(), 1)).is_some());
    }

    #[test]
    fn the_default_file_takes_these_locks() {
        if Path::new(DEFAULT_FILE).exists() {
            // No real runtime claims a CPU of this number.
            let cpu = CPU_LIMIT - 1;
            let survey = || Survey::begin(Path::new(DEFAULT_FILE), cpu).unwrap();
            let _claim = survey().claim(&[cpu]);
            assert!(survey().load(cpu) > 0);
        }
    }
}
