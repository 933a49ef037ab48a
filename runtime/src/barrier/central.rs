//! The barrier of one word, behind [`Barrier`](super::Barrier) and [`FlexBarrier`](super::FlexBarrier).
//!
//! Any thread may arrive, so no thread has a place in a tree. The word is a [`Gate`]:
//!
//! | bits | field |
//! |---|---|
//! | 2..32 | the phase, wrapping |
//! | 32..48 | `left`: arrivals that this phase still needs |
//! | 48..64 | `size`: arrivals that the next phase will need |
//!
//! `left` is 0 only while the completion function runs, or when every participant has dropped. Arrivals
//! are refused then, so there is one leader at a time. Without a completion function the last arrival
//! starts the next phase in the same exchange.

use std::fmt::Display;

use super::WaitResult;
use super::completion::CompletionCell;
use crate::sync::CachePadded;
use crate::sync::Instant;
use crate::wait::poll::{DEFAULT_SPIN, hold_off};
use crate::wait::{BROKEN, FLAG_BITS, Gate};

pub(super) const MAX: usize = u16::MAX as usize;
const PHASE_MASK: u32 = u32::MAX >> FLAG_BITS;
/// Just below the wrap, so that every test crosses it.
const FIRST_PHASE: u32 = PHASE_MASK - 1;

#[derive(Clone, Copy)]
struct Arrivals {
    phase: u32,
    left: usize,
    size: usize,
}

impl Arrivals {
    #[inline]
    fn of(word: u64) -> Self {
        Self {
            phase: word as u32 >> FLAG_BITS,
            left: (word >> 32) as usize & MAX,
            size: (word >> 48) as usize,
        }
    }

    #[inline]
    fn word(self) -> u64 {
        u64::from(self.phase << FLAG_BITS) | (self.left as u64) << 32 | (self.size as u64) << 48
    }

    #[inline]
    fn next(self, size: usize) -> Self {
        Self { phase: (self.phase + 1) & PHASE_MASK, left: size, size }
    }
}

/// The record of one arrival.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    phase: u32,
    pub(super) leader: bool,
}

/// What a completion function returns: the size of the next phase, if that changes.
pub(super) trait NextSize {
    fn next_size(self) -> Option<usize>;
}

impl NextSize for () {
    fn next_size(self) -> Option<usize> {
        None
    }
}

impl NextSize for Option<usize> {
    fn next_size(self) -> Option<usize> {
        self
    }
}

pub(super) struct Central<F> {
    gate: CachePadded<Gate>,
    completion: CompletionCell<F>,
}

impl<F> Central<F> {
    #[track_caller]
    pub(super) fn new(size: usize, completion: Option<F>) -> Self {
        assert!(size <= MAX, "a barrier takes at most {MAX} arrivals a phase, not {size}");
        let gate = Gate::new(Arrivals { phase: FIRST_PHASE, left: size, size }.word());
        Self { gate: CachePadded::new(gate), completion: CompletionCell::new(completion) }
    }

    /// Counts `count` arrivals, of which `leaving` take no part in later phases.
    #[inline]
    #[track_caller]
    pub(super) fn arrive<R: NextSize>(&self, count: usize, leaving: usize) -> Arrival
    where
        F: FnMut() -> R,
    {
        let counted = self.gate.update(|word| {
            let state = Arrivals::of(word);
            if word & BROKEN != 0 || count == 0 || count > state.left {
                return Err(word);
            }
            let state = Arrivals { left: state.left - count, size: state.size - leaving, ..state };
            Ok(if state.left == 0 && !self.completion.is_some() { state.next(state.size) } else { state }
                .word())
        });
        let before = match counted {
            Ok(word) => Arrivals::of(word),
            Err(word) => self.refuse(word, count),
        };
        let leader = before.left == count;
        if leader && self.completion.is_some() {
            // SAFETY: `left` stays 0, and arrivals are refused, until the `set` below. The next leader's
            // `update` acquires that.
            let chosen = unsafe { self.completion.run(|| self.gate.break_()) };
            let size = chosen.and_then(R::next_size).unwrap_or(before.size - leaving);
            if size > MAX {
                self.misuse(format_args!(
                    "the completion function asked for {size} arrivals, but the most is {MAX}"
                ));
            }
            self.gate.set(before.next(size).word());
        }
        Arrival { phase: before.phase, leader }
    }

    /// Waits for the end of the phase of `arrival`. Returns `false` if `deadline` came first.
    #[inline]
    #[track_caller]
    pub(super) fn wait(&self, arrival: Arrival, deadline: Option<Instant>) -> bool {
        if arrival.leader {
            return true;
        }
        let ended = |word| Arrivals::of(word).phase != arrival.phase;
        let word = self.gate.wait_until(DEFAULT_SPIN, deadline, |word| ended(word) || word & BROKEN != 0);
        assert!(word.is_none_or(ended), "{POISONED}");
        word.is_some()
    }

    #[inline]
    #[track_caller]
    pub(super) fn arrive_and_wait<R: NextSize>(&self) -> WaitResult
    where
        F: FnMut() -> R,
    {
        let arrival = self.arrive(1, 0);
        if !arrival.leader {
            hold_off();
        }
        self.wait(arrival, None);
        WaitResult { leader: arrival.leader }
    }

    /// Refuses an arrival that is older than the last phase.
    #[track_caller]
    pub(super) fn check_age(&self, arrival: Arrival) {
        let age = Arrivals::of(self.gate.load()).phase.wrapping_sub(arrival.phase) & PHASE_MASK;
        if age > 1 {
            self.misuse(format_args!(
                "the token is {age} phases old; wait with it before the next phase ends"
            ));
        }
    }

    pub(super) fn is_poisoned(&self) -> bool {
        self.gate.load() & BROKEN != 0
    }

    #[cold]
    #[track_caller]
    fn refuse(&self, word: u64, count: usize) -> ! {
        assert!(word & BROKEN == 0, "{POISONED}");
        match Arrivals::of(word) {
            _ if count == 0 => self.misuse("an arrival must count for at least 1"),
            Arrivals { left: 0, size: 0, .. } => {
                self.misuse("arrival at a barrier that has no participants left")
            }
            Arrivals { left: 0, .. } => {
                self.misuse("arrival while the barrier's completion function is running")
            }
            Arrivals { left, .. } => {
                self.misuse(format_args!("too many arrivals: {count}, but the phase needs {left} more"))
            }
        }
    }

    /// Panics, and poisons the barrier, as this thread's arrival will now never come.
    #[cold]
    #[track_caller]
    pub(super) fn misuse(&self, message: impl Display) -> ! {
        self.gate.break_();
        panic!("{message}")
    }
}

const POISONED: &str =
    "the barrier is poisoned: its completion function panicked, or another thread misused it";

impl<F> std::fmt::Debug for Central<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Arrivals { left, size, .. } = Arrivals::of(self.gate.load());
        write!(f, "{left} arrivals missing, then {size} a phase")
    }
}
