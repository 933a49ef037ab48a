//! What a waiting thread does before it parks.
//!
//! The best way to wait depends on who else wants the thread's CPU, and the time that a yield takes tells:
//!
//! | a yield took | [`CpuSharing`] | so the thread |
//! |---|---|---|
//! | next to nothing | none | spins, with a yield now and then to check |
//! | microseconds | with threads that also wait briefly | yields at once, as the awaited thread may need this CPU |
//! | a time slice | with a thread that never waits | never yields, and spins only while that has been paying |
//!
//! A real-time thread's yield gives nothing away, so it tells nothing. Such a thread finds out in [`learn_from`].

use std::cell::Cell;
use std::time::Duration;

use crate::sync::{Instant, per_thread, spin, spin_loop, yield_now};

/// How long a thread waits before it parks, unless told otherwise: a few times the cost of being woken.
pub(crate) const DEFAULT_SPIN: Duration = Duration::from_micros(80);
/// A pool's caller spins this many times as long as a worker. It waits only for work that is under way, and as it is
/// not pinned, it may be woken on a worker's CPU.
const CALLER_FACTOR: u32 = 8;
/// Polls between clock reads. A read costs about as much as two polls.
const POLLS: u32 = 24;
/// Longer than a round trip between any two cores, so that a running thread has answered by then.
pub(crate) const BRIEF: Duration = Duration::from_nanos(700);
/// Spinning between yields. A yield blinds the thread for about a tenth of this.
const BETWEEN_YIELDS: Duration = Duration::from_micros(5);
/// A yield that takes longer has run another thread: two context switches.
const SWITCHED: Duration = Duration::from_nanos(1_200);
/// A yield that takes longer has given away a time slice. Linux's shortest is 0.7 ms.
pub(crate) const SLICE: Duration = Duration::from_micros(650);
/// Yielding pauses for up to this many times the slice that it lost, which bounds the loss at a few per cent.
const PAUSE_FACTOR: u32 = 40;
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// Beside a busy thread, one wait in this many spins in full, to find out whether that pays again.
const RETRY: u32 = 64;
/// The most that near misses multiply the spin by: enough for a hypervisor to part two virtual CPUs.
const MOST_STRETCH: u32 = 64;
const STRETCH_LASTS: Duration = Duration::from_millis(50);

/// Who else wants a thread's CPU.
#[derive(Clone, Copy)]
enum CpuSharing {
    None,
    WithWaiters,
    WithBusyThread { until: Instant, vain_spins: u32 },
}

/// What a thread has learnt from its waits.
struct History {
    sharing: Cell<CpuSharing>,
    /// Up to `PAUSE_FACTOR`. Yields that lose a slice raise it, and others lower it.
    slow_yields: Cell<u32>,
    /// What the spin is multiplied by, and until when.
    stretch: Cell<Option<(u32, Instant)>>,
    parks: Cell<u64>,
    has_woken: Cell<bool>,
}

per_thread! {
    static HISTORY: History = History {
        sharing: Cell::new(CpuSharing::None),
        slow_yields: Cell::new(0),
        stretch: Cell::new(None),
        parks: Cell::new(0),
        has_woken: Cell::new(false),
    };
}

#[inline]
fn sharing() -> CpuSharing {
    HISTORY.with(|history| history.sharing.get())
}

fn set_sharing(sharing: CpuSharing) {
    HISTORY.with(|history| history.sharing.set(sharing));
}

/// How long `worker` spins within a phase, in a pool whose setting is `spin`.
#[inline]
pub(crate) fn spin_of(worker: usize, spin: Duration) -> Duration {
    if worker == 0 { spin.saturating_mul(CALLER_FACTOR) } else { spin }
}

/// How often the calling thread has parked.
pub(crate) fn parks_of_this_thread() -> u64 {
    HISTORY.with(|history| history.parks.get())
}

pub(super) fn count_park() {
    HISTORY.with(|history| history.parks.set(history.parks.get() + 1));
}

pub(super) fn note_wake() {
    HISTORY.with(|history| history.has_woken.set(true));
}

/// Whether the calling thread has woken a thread at a gate since it last asked.
#[inline]
pub(crate) fn has_woken_since_last_asked() -> bool {
    HISTORY.with(|history| history.has_woken.take())
}

/// Lets a line that this thread has just written reach its reader. A poll now could find no answer yet,
/// and would take the line back while the reader is writing one.
#[inline]
pub(crate) fn hold_off() {
    spin_loop();
    spin_loop();
}

/// Polls for about a round trip between cores.
#[inline(always)]
pub(crate) fn briefly<T>(check: impl Fn() -> Option<T>) -> Option<T> {
    if cfg!(loom) {
        return None;
    }
    spin(POLLS, &check).or_else(|| spin_until(Instant::now() + BRIEF, &check))
}

/// Polls for about `limit`, or longer after near misses, but not past `deadline`. On `None` the caller should park.
#[inline]
pub(crate) fn patiently<T>(
    limit: Duration,
    deadline: Option<Instant>,
    check: impl Fn() -> Option<T>,
) -> Option<T> {
    // Under loom, the check that parking makes first stands for every poll.
    if cfg!(loom) || limit.is_zero() {
        return None;
    }
    let found = if is_crowded() { check() } else { spin(POLLS, &check) };
    found.or_else(|| spin_and_yield(limit, deadline, &check))
}

#[inline(never)]
fn spin_until<T>(end: Instant, check: &impl Fn() -> Option<T>) -> Option<T> {
    loop {
        let found = spin(POLLS, check);
        if found.is_some() || Instant::now() >= end {
            return found;
        }
    }
}

#[inline(never)]
fn spin_and_yield<T>(
    limit: Duration,
    deadline: Option<Instant>,
    check: &impl Fn() -> Option<T>,
) -> Option<T> {
    let start = Instant::now();
    let mut now = start;
    let stretched = limit.saturating_mul(stretch(now));
    while now - start < stretched && deadline.is_none_or(|deadline| now < deadline) {
        match sharing() {
            CpuSharing::WithBusyThread { until, vain_spins } if now < until => {
                let halvings = if vain_spins % RETRY == 0 { 0 } else { vain_spins.min(8) };
                let found = spin_until(now + limit.min(SLICE) / (1 << halvings), check);
                let vain_spins = if found.is_some() { 0 } else { vain_spins.wrapping_add(1) };
                set_sharing(CpuSharing::WithBusyThread { until, vain_spins });
                return found;
            }
            CpuSharing::WithWaiters => {}
            _ => {
                if let Some(found) = spin_until(now + BETWEEN_YIELDS.min(limit), check) {
                    return Some(found);
                }
                now = Instant::now();
            }
        }
        now = yield_and_learn(now);
        if let Some(found) = check() {
            return Some(found);
        }
    }
    None
}

fn stretch(now: Instant) -> u32 {
    let stretch = HISTORY.with(|history| history.stretch.get());
    stretch.filter(|&(_, until)| now < until).map_or(1, |(factor, _)| factor)
}

/// Runs `park`, which follows a vain spin of `limit`, and doubles the spin if the wait ended soon after.
///
/// Where waking a thread takes longer than the spin, two threads would otherwise take turns to park for ever.
/// But if even the longest spin ends just too soon, it is the spinning that keeps the awaited thread from running.
#[cold]
pub(crate) fn learn_from<T>(limit: Duration, park: impl FnOnce() -> Option<T>) -> Option<T> {
    if cfg!(loom) || limit.is_zero() {
        return park();
    }
    let start = Instant::now();
    let found = park();
    let (now, factor) = (Instant::now(), stretch(start));
    let spun_in_full = !has_paused_yielding(now);
    let near_miss = found.is_some() && spun_in_full && now - start < limit.saturating_mul(3 * factor);
    if near_miss && factor == MOST_STRETCH {
        set_sharing(CpuSharing::WithBusyThread { until: now + LONGEST_PAUSE, vain_spins: 1 });
    }
    let longer = (near_miss && factor < MOST_STRETCH).then(|| (2 * factor, now + STRETCH_LASTS));
    HISTORY.with(|history| history.stretch.set(longer));
    found
}

/// Whether other waiting threads want this thread's CPU, so that any spinning delays them.
#[inline]
pub(crate) fn is_crowded() -> bool {
    !cfg!(loom) && matches!(sharing(), CpuSharing::WithWaiters)
}

/// Whether this thread's last yield lost a time slice to a thread that never waits.
#[inline]
pub(crate) fn is_beside_busy_thread() -> bool {
    !cfg!(loom) && matches!(sharing(), CpuSharing::WithBusyThread { .. })
}

/// Lets a thread that waits for this CPU run for a moment, unless a busy one would then keep it for a time slice.
#[cold]
pub(crate) fn yield_briefly() {
    let now = Instant::now();
    if !has_paused_yielding(now) {
        yield_and_learn(now);
    }
}

fn has_paused_yielding(now: Instant) -> bool {
    matches!(sharing(), CpuSharing::WithBusyThread { until, .. } if now < until)
}

/// Yields at the time `before`, and returns the time after.
pub(crate) fn yield_and_learn(before: Instant) -> Instant {
    yield_now();
    let now = Instant::now();
    let lost = now - before;
    HISTORY.with(|History { sharing, slow_yields, .. }| {
        let count = slow_yields.get();
        if lost < SLICE {
            slow_yields.set(count.saturating_sub(1));
            sharing.set(if lost >= SWITCHED { CpuSharing::WithWaiters } else { CpuSharing::None });
        } else {
            // One long yield may be a hiccup of the system. Only a busy thread causes them again and again.
            slow_yields.set((count + PAUSE_FACTOR / 2).min(PAUSE_FACTOR));
            let until = now + (lost * (count * count / PAUSE_FACTOR)).min(LONGEST_PAUSE);
            sharing.set(CpuSharing::WithBusyThread { until, vain_spins: 0 });
        }
    });
    now
}
