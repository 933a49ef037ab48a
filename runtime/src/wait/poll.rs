//! What a waiting thread does before it parks.
//!
//! The best way to wait depends on who else wants the thread's CPU, and the time that a yield takes tells:
//!
//! | a yield took | [`Company`] | so the thread |
//! |---|---|---|
//! | next to nothing | none | spins, with a yield now and then to check |
//! | microseconds | threads that also wait briefly | yields at once, as the awaited thread may need this CPU |
//! | a time slice | a thread that never waits | never yields, and spins only while that has been paying |

use std::cell::Cell;
use std::time::Duration;

use crate::sync::{Instant, per_thread, spin, spin_loop, yield_now};

/// How long a thread waits before it parks, unless told otherwise: a few times the cost of being woken.
pub(crate) const DEFAULT_SPIN: Duration = Duration::from_micros(80);
/// Polls between clock reads. A read costs about as much as two polls.
const POLLS: u32 = 24;
/// Longer than a round trip between any two cores, so that a running thread has answered by then.
const BRIEF: Duration = Duration::from_nanos(700);
/// Spinning between yields. A yield blinds the thread for about a tenth of this.
const STRETCH: Duration = Duration::from_micros(5);
/// A yield that takes longer has run another thread: two context switches.
const SWITCHED: Duration = Duration::from_nanos(1_200);
/// A yield that takes longer has given away a time slice. Linux's shortest is 0.7 ms.
pub(crate) const SLICE: Duration = Duration::from_micros(650);
/// Yielding pauses for up to this many times the slice that it lost, which bounds the loss at a few per cent.
const ABSTINENCE: u32 = 40;
const LONGEST_ABSTINENCE: Duration = Duration::from_millis(500);
/// Beside a hog, one wait in this many spins in full, to find out whether that pays again.
const RETRY: u32 = 64;
/// The most that near misses multiply the spin by: enough for a hypervisor to part two virtual CPUs.
const LONGEST_STRETCHING: u32 = 64;
const STRETCHING_LASTS: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
enum Company {
    None,
    Waiters,
    Hog { until: Instant, vain_spins: u32 },
}

per_thread! {
    static COMPANY: Cell<Company> = Cell::new(Company::None);
}
per_thread! {
    static SUSPICION: Cell<u32> = Cell::new(0);
}
per_thread! {
    static STRETCHING: Cell<Option<(u32, Instant)>> = Cell::new(None);
}

/// The spin for a pool that runs `threads` at once. One thread wakes all that are parked, at a few
/// microseconds each. If that outlasted the spin, the first would park again before the phase had ended.
pub(crate) fn default_spin(threads: usize) -> Duration {
    DEFAULT_SPIN + Duration::from_micros(3 * threads.saturating_sub(16) as u64)
}

/// Lets a line that this thread has just written reach its reader. A poll now could find no answer yet,
/// and would take the line back while the reader is writing one.
#[inline]
pub(crate) fn hold_off() {
    spin_loop();
    spin_loop();
}

/// Polls for about a round trip between cores.
#[inline]
pub(crate) fn briefly<T>(check: impl Fn() -> Option<T>) -> Option<T> {
    if cfg!(loom) {
        return None;
    }
    burst(&check).or_else(|| spin_until(Instant::now() + BRIEF, &check))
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
    let found = if is_crowded() { check() } else { burst(&check) };
    found.or_else(|| by_company(limit, deadline, &check))
}

#[inline]
fn burst<T>(check: &impl Fn() -> Option<T>) -> Option<T> {
    spin(POLLS, check)
}

fn spin_until<T>(end: Instant, check: &impl Fn() -> Option<T>) -> Option<T> {
    loop {
        let found = burst(check);
        if found.is_some() || Instant::now() >= end {
            return found;
        }
    }
}

#[inline(never)]
fn by_company<T>(limit: Duration, deadline: Option<Instant>, check: &impl Fn() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    let mut now = start;
    let stretched = limit.saturating_mul(stretching(now));
    while now - start < stretched && deadline.is_none_or(|deadline| now < deadline) {
        match COMPANY.with(Cell::get) {
            Company::Hog { until, vain_spins } if now < until => {
                let halvings = if vain_spins % RETRY == 0 { 0 } else { vain_spins.min(8) };
                let found = spin_until(now + limit.min(SLICE) / (1 << halvings), check);
                let vain_spins = if found.is_some() { 0 } else { vain_spins.wrapping_add(1) };
                COMPANY.with(|cell| cell.set(Company::Hog { until, vain_spins }));
                return found;
            }
            Company::Waiters => {}
            _ => {
                if let Some(found) = spin_until(now + STRETCH.min(limit), check) {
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

fn stretching(now: Instant) -> u32 {
    STRETCHING.with(Cell::get).filter(|&(_, until)| now < until).map_or(1, |(factor, _)| factor)
}

/// Runs `park`, which follows a vain spin of `limit`, and doubles the spin if the wait ended soon after.
///
/// Where waking a thread takes longer than the spin, two threads would otherwise take turns to park for ever.
#[cold]
pub(crate) fn learn_from<T>(limit: Duration, park: impl FnOnce() -> T) -> T {
    if cfg!(loom) || limit.is_zero() {
        return park();
    }
    let start = Instant::now();
    let result = park();
    let (now, factor) = (Instant::now(), stretching(start));
    let near_miss = now - start < limit.saturating_mul(3 * factor);
    STRETCHING.with(|cell| {
        cell.set(near_miss.then(|| ((2 * factor).min(LONGEST_STRETCHING), now + STRETCHING_LASTS)))
    });
    result
}

/// Whether other waiting threads want this thread's CPU, so that any spinning delays them.
#[inline]
pub(crate) fn is_crowded() -> bool {
    !cfg!(loom) && matches!(COMPANY.with(Cell::get), Company::Waiters)
}

/// Yields at the time `before`, and returns the time after.
pub(crate) fn yield_and_learn(before: Instant) -> Instant {
    yield_now();
    let now = Instant::now();
    let (lost, suspicion) = (now - before, SUSPICION.with(Cell::get));
    if lost < SLICE {
        SUSPICION.with(|cell| cell.set(suspicion.saturating_sub(1)));
        COMPANY.with(|cell| cell.set(if lost >= SWITCHED { Company::Waiters } else { Company::None }));
    } else {
        // One long yield may be a hiccup of the system. Only a hog causes them again and again.
        SUSPICION.with(|cell| cell.set((suspicion + ABSTINENCE / 2).min(ABSTINENCE)));
        let until = now + (lost * (suspicion * suspicion / ABSTINENCE)).min(LONGEST_ABSTINENCE);
        COMPANY.with(|cell| cell.set(Company::Hog { until, vain_spins: 0 }));
    }
    now
}
