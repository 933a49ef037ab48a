//! Where the calling thread may run. Only Linux can be asked; elsewhere threads stay unpinned.
//!
//! A set of CPUs is an ascending list of the system's numbers.

use std::cell::RefCell;

pub(crate) use system::of_main_thread;

use super::openmp;

thread_local! {
    /// Only the pool's own threads have one.
    static WATCH: RefCell<Option<Watch>> = const { RefCell::new(None) };
}

/// What a thread of the pool remembers in order to notice that somebody else has changed its mask.
struct Watch {
    /// The thread's mask when it last set or saw it.
    own: Vec<usize>,
    /// The main thread's mask at that time.
    main: Vec<usize>,
    /// The mask that the thread started with, or that it was last given by somebody else.
    allowed: Vec<usize>,
    /// Whether `allowed` has changed since [`imposed_cpus`] last returned it.
    unreported: bool,
}

impl Watch {
    /// Brings the calling thread's watch up to date and calls `action` with it. It allocates only after a change.
    fn with<R>(action: impl FnOnce(&mut Self) -> R) -> Option<R> {
        WATCH.with_borrow_mut(|slot| {
            if slot.is_none() {
                let (own, main) = (current()?, of_main_thread().unwrap_or_default());
                *slot = Some(Self { allowed: own.clone(), own, main, unreported: false });
            }
            let watch = slot.as_mut()?;
            if !system::is_current(&watch.own) || !system::is_main_threads(&watch.main) {
                watch.update(current()?, of_main_thread().unwrap_or_default());
            }
            Some(action(watch))
        })
    }

    fn update(&mut self, own: Vec<usize>, main: Vec<usize>) {
        // If the process is narrowed to the very CPU that this thread is pinned to, only the main thread shows it.
        let narrowed_to_the_pin = main != self.main && main == own;
        if own != self.own || narrowed_to_the_pin {
            (self.allowed, self.unreported) = (own.clone(), true);
        }
        (self.own, self.main) = (own, main);
    }
}

/// Pins the calling thread, which is one of the pool's, and tells whether it could.
///
/// It refuses a CPU outside the mask that the thread started with, or that somebody else has given it since.
pub(crate) fn pin(cpu: usize) -> bool {
    let pin = |watch: &mut Watch| {
        let pinned = watch.allowed.binary_search(&cpu).is_ok() && system::set(&[cpu]);
        if pinned {
            watch.own.truncate(1);
            watch.own[0] = cpu;
        }
        pinned
    };
    Watch::with(pin).unwrap_or(false)
}

/// The CPUs that the calling thread is now allowed, if somebody else, such as `taskset -a -p` or a cpuset, has
/// changed its mask. Each change is reported once, and may also be a widening.
///
/// Changes count from the thread's first call of this or of [`pin`]. It makes three system calls.
pub(crate) fn imposed_cpus() -> Option<Vec<usize>> {
    Watch::with(|watch| std::mem::take(&mut watch.unreported).then(|| watch.allowed.clone()))?
}

/// Lets the calling thread run on every CPU of the process.
///
/// Those are the CPUs of the main thread or, if OpenMP has bound that to one of its places, of all the places.
///
/// A thread spawned inside a step inherits the pin of the worker that spawned it, and so shares that
/// worker's one CPU. Call this first in such a thread. It returns whether the thread now has those CPUs, which
/// is only on Linux.
///
/// ```
/// let runtime = phasetree::Runtime::new()?;
/// runtime.run_phases(1, |_| {
///     let writer = std::thread::spawn(|| {
///         phasetree::unpin_thread();
///         // Long work that should not take turns with the worker.
///     });
///     writer.join().unwrap();
/// });
/// # Ok::<(), phasetree::Error>(())
/// ```
pub fn unpin_thread() -> bool {
    let Some(main) = system::of_main_thread() else { return false };
    system::set(&openmp::binding(&main).map_or(main, |(_, cpus)| cpus))
}

/// Why the calling thread has fewer CPUs than its process, where the user is unlikely to have meant that for a runtime.
#[derive(Clone, Debug)]
pub(crate) struct Binding {
    /// A clause for a warning.
    pub(crate) cause: String,
    /// What [`unpin_thread`] would give the thread.
    pub(crate) process_cpus: Vec<usize>,
}

impl Binding {
    /// `own` is the calling thread's mask.
    pub(crate) fn find(own: &[usize]) -> Option<Self> {
        let in_step = WATCH.try_with(|watch| watch.borrow().is_some()).unwrap_or(false);
        let (cause, process_cpus) = match openmp::binding(own) {
            Some((variable, cpus)) if !in_step => {
                (format!("OpenMP has bound it, since {variable} is set"), cpus)
            }
            _ if own.len() == 1 => {
                let cause = match in_step {
                    true => "it is a pinned worker, inside a step",
                    false => "it is pinned, as is a thread that was started inside a step",
                };
                let main = system::of_main_thread()?;
                (cause.into(), openmp::binding(&main).map_or(main, |(_, cpus)| cpus))
            }
            _ => return None,
        };
        (process_cpus.len() > own.len()).then_some(Self { cause, process_cpus })
    }
}

/// Keeps the calling thread on some CPUs, and gives it back its own mask when dropped.
#[derive(Debug)]
pub(crate) struct Confined(Vec<usize>);

impl Confined {
    pub(crate) fn to(cpus: &[usize]) -> Option<Self> {
        current().filter(|_| system::set(cpus)).map(Self)
    }

    /// Undoes a [`Binding`] of the calling thread, if it has one.
    pub(crate) fn to_process() -> Option<Self> {
        Self::to(&Binding::find(&current()?)?.process_cpus)
    }
}

impl Drop for Confined {
    fn drop(&mut self) {
        system::set(&self.0);
    }
}

/// Moves the calling thread to `cpu`, if it may run there, and leaves its affinity as it was.
pub(crate) fn move_to(cpu: usize) {
    if current().is_some_and(|own| own.contains(&cpu)) {
        let _moved = Confined::to(&[cpu]);
    }
}

pub(crate) use system::{current, current_cpu};

#[cfg(any(target_os = "linux", target_os = "android"))]
mod system {
    const BITS: usize = libc::c_ulong::BITS as usize;

    /// The kernel refuses a buffer that is smaller than its own mask, and `cpu_set_t` ends at 1,024 CPUs.
    const BUFFER_BITS: [usize; 3] = [1 << 10, 1 << 13, 1 << 16];
    type MaskWords = [libc::c_ulong; BUFFER_BITS[2] / BITS];

    /// The CPUs that the calling thread may run on; never none.
    pub(crate) fn current() -> Option<Vec<usize>> {
        of_thread(0)
    }

    pub(crate) fn of_main_thread() -> Option<Vec<usize>> {
        of_thread(std::process::id().cast_signed())
    }

    pub(super) fn is_current(cpus: &[usize]) -> bool {
        with_cpus_of(0, |found| found.eq(cpus.iter().copied())) == Some(true)
    }

    pub(super) fn is_main_threads(cpus: &[usize]) -> bool {
        with_cpus_of(std::process::id().cast_signed(), |found| found.eq(cpus.iter().copied())) == Some(true)
    }

    fn of_thread(thread: libc::pid_t) -> Option<Vec<usize>> {
        with_cpus_of(thread, |cpus| Vec::from_iter(cpus)).filter(|cpus| !cpus.is_empty())
    }

    /// Calls `action` with the CPUs of `thread`, without allocating.
    fn with_cpus_of<R>(
        thread: libc::pid_t,
        action: impl FnOnce(&mut dyn Iterator<Item = usize>) -> R,
    ) -> Option<R> {
        let mut buffer: MaskWords = [0; _];
        // SAFETY: the call writes at most the given number of bytes, which is within the buffer.
        let fits = |&bits: &usize| unsafe {
            libc::sched_getaffinity(thread, bits / 8, buffer.as_mut_ptr().cast()) == 0
        };
        let bits = BUFFER_BITS.into_iter().find(fits)?;
        let words = buffer[..bits / BITS].iter().enumerate().filter(|&(_, &word)| word != 0);
        let cpus_in = |(index, &word): (usize, &libc::c_ulong)| {
            (0..BITS).filter(move |bit| word >> bit & 1 == 1).map(move |bit| index * BITS + bit)
        };
        Some(action(&mut words.flat_map(cpus_in)))
    }

    /// Sets the calling thread's mask, and tells whether the system agreed.
    pub(super) fn set(cpus: &[usize]) -> bool {
        let Some(highest) = cpus.iter().max() else { return false };
        let mut buffer: MaskWords = [0; _];
        let Some(words) = buffer.get_mut(..(highest + 1).next_multiple_of(BUFFER_BITS[0]) / BITS) else {
            return false;
        };
        cpus.iter().for_each(|cpu| words[cpu / BITS] |= 1 << (cpu % BITS));
        // SAFETY: the call reads at most the given number of bytes, which is the size of `words`.
        unsafe { libc::sched_setaffinity(0, size_of_val(words), words.as_ptr().cast()) == 0 }
    }

    pub(crate) fn current_cpu() -> Option<usize> {
        // SAFETY: the call has no arguments and no effect.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod system {
    pub(crate) fn current() -> Option<Vec<usize>> {
        None
    }

    pub(crate) fn of_main_thread() -> Option<Vec<usize>> {
        None
    }

    pub(super) fn is_current(_: &[usize]) -> bool {
        false
    }

    pub(super) fn is_main_threads(_: &[usize]) -> bool {
        false
    }

    pub(super) fn set(_: &[usize]) -> bool {
        false
    }

    pub(crate) fn current_cpu() -> Option<usize> {
        None
    }
}

#[cfg(all(test, target_os = "linux", not(loom)))]
mod tests {
    use super::*;

    /// Calls `test` on a new thread with two CPUs of this process, if it has two.
    fn with_two_cpus(test: impl FnOnce(usize, usize) + Send + 'static) {
        if let [first, second, ..] = current().unwrap()[..] {
            std::thread::spawn(move || test(first, second)).join().unwrap();
        }
    }

    #[test]
    fn a_thread_stays_in_a_mask_that_another_gave_it_until_that_is_widened() {
        with_two_cpus(|first, second| {
            assert!(pin(first) && pin(second) && imposed_cpus().is_none());
            system::set(&[first]);
            assert!(!pin(second));
            assert_eq!((imposed_cpus(), imposed_cpus()), (Some(vec![first]), None));
            system::set(&[first, second]);
            assert_eq!(imposed_cpus(), Some(vec![first, second]));
            assert!(pin(second));
        });
    }

    #[test]
    fn narrowing_the_process_to_a_threads_own_pin_is_noticed() {
        phasetree_testkit::in_own_process(|| {
            with_two_cpus(|first, second| {
                assert!(pin(second));
                let (cpu, process) = (second.to_string(), std::process::id().to_string());
                let taskset = std::process::Command::new("taskset").args(["-apc", &cpu, &process]).output();
                assert!(taskset.unwrap().status.success());
                assert!(!pin(first));
                assert_eq!((imposed_cpus(), current()), (Some(vec![second]), Some(vec![second])));
            });
        });
    }
}
