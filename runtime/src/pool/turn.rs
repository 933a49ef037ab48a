//! Lets concurrent callers use the pool one phase at a time.
//!
//! A phase may itself be waiting for the thread that wants the next turn, say if a step joins it. So nobody waits:
//! a caller that gets no turn reserves the next one, starts on its tiles alone, and asks again after each.

use std::time::Duration;

use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use crate::sync::{Instant, hint, thread_sleep};

/// A reservation lapses after this long, as its holder may be blocked. A team waits as long for its turn.
const RESERVATION_LASTS: Duration = Duration::from_millis(10);
const BETWEEN_TRIES: Duration = Duration::from_micros(20);
const UNRESERVED: u64 = 0;

#[derive(Debug)]
pub(super) struct Turns {
    held: AtomicBool,
    /// When the reservation lapses, in nanoseconds after `created`. That also tells whose it is.
    reserved: hint::AtomicU64,
    created: Instant,
}

pub(super) struct Turn<'a>(&'a Turns);

/// A caller that wants a turn. Dropping it gives up its reservation.
pub(super) struct Applicant<'a> {
    turns: &'a Turns,
    reservation: u64,
}

impl Turns {
    pub(super) fn new() -> Self {
        Self {
            held: AtomicBool::new(false),
            reserved: hint::AtomicU64::new(UNRESERVED),
            created: Instant::now(),
        }
    }

    pub(super) fn is_held(&self) -> bool {
        self.held.load(SeqCst)
    }

    /// Takes the turn if it is neither held nor reserved.
    #[inline]
    pub(super) fn try_take(&self) -> Option<Turn<'_>> {
        (self.reserved.load(Relaxed) == UNRESERVED).then(|| self.take_if_free()).flatten()
    }

    #[inline]
    fn take_if_free(&self) -> Option<Turn<'_>> {
        // Acquires from the last holder's `drop`. The watcher needs it to be sequentially consistent.
        self.held.compare_exchange(false, true, SeqCst, Relaxed).is_ok().then(|| Turn(self))
    }

    pub(super) fn apply(&self) -> Applicant<'_> {
        Applicant { turns: self, reservation: UNRESERVED }
    }

    /// Waits for the turn, but not for long.
    #[cold]
    pub(super) fn wait(&self) -> Option<Turn<'_>> {
        let (mut applicant, end) = (self.apply(), Instant::now() + RESERVATION_LASTS);
        loop {
            let turn = applicant.try_take();
            if turn.is_some() || cfg!(loom) || Instant::now() >= end {
                return turn;
            }
            thread_sleep(BETWEEN_TRIES);
        }
    }
}

impl<'a> Applicant<'a> {
    /// Takes the turn if it is free and no other caller has reserved it. Otherwise reserves it, if no other has.
    pub(super) fn try_take(&mut self) -> Option<Turn<'a>> {
        let Turns { reserved, created, .. } = self.turns;
        let now = created.elapsed().as_nanos() as u64;
        let found = reserved.load(Relaxed);
        if found > now && found != self.reservation {
            return None;
        }
        let turn = self.turns.take_if_free();
        let wanted = if turn.is_some() { UNRESERVED } else { now + RESERVATION_LASTS.as_nanos() as u64 };
        let needs_renewing = found < now + RESERVATION_LASTS.as_nanos() as u64 / 2;
        if (turn.is_some() || needs_renewing)
            && reserved.compare_exchange(found, wanted, Relaxed, Relaxed).is_ok()
        {
            self.reservation = wanted;
        }
        turn
    }
}

impl Drop for Applicant<'_> {
    fn drop(&mut self) {
        let _ = self.turns.reserved.compare_exchange(self.reservation, UNRESERVED, Relaxed, Relaxed);
    }
}

impl Drop for Turn<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.held.store(false, Release);
    }
}
