//! Lets a loop that is too brief for any protocol run on its caller as plain code.
//!
//! Even a phase of the caller alone takes some tens of nanoseconds to announce and to claim. So when a loop has been
//! timed as brief, its call site is marked, and until the [watcher](super::watcher)'s next look it may skip the pool.
//! The loop asks between a few pieces of its items whether that time has come, and then gives the rest to the pool,
//! which times it again. So a loop that turns heavy gets help within the same call.
//!
//! All this only decides where items run. A stale or lost value costs time and nothing else, so nothing is ordered.

use super::InsideStep;
use super::label::Label;
use crate::sync::CachePadded;
use crate::sync::hint::{AtomicU64, Ordering::Relaxed};

const MARKS: usize = 256;
/// A mark has the watcher's look in these bits, and a hash of the call site in the others.
const LOOK_BITS: u64 = 0xff_ffff;

pub(super) struct BriefLoops {
    /// How often the watcher has looked, wrapping within `LOOK_BITS`.
    looks: CachePadded<AtomicU64>,
    marks: [AtomicU64; MARKS],
}

/// The right to run a loop's items on the calling thread. While it lives, that thread counts as inside a step.
pub(crate) struct Permit<'p> {
    /// The count of looks and its value at the start, unless no other thread could help.
    until_change_of: Option<(&'p AtomicU64, u64)>,
    _inside: InsideStep,
}

impl BriefLoops {
    pub(super) fn new() -> Self {
        Self { looks: CachePadded::new(AtomicU64::new(1)), marks: std::array::from_fn(|_| AtomicU64::new(0)) }
    }

    /// The place of a loop's mark, and the mark that is valid now.
    #[inline(always)]
    fn mark_of(&self, label: &Label) -> (&AtomicU64, u64) {
        let hash = label.hash(label.loop_code, 0);
        (&self.marks[(hash >> 56) as usize % MARKS], hash & !LOOK_BITS | self.looks.load(Relaxed))
    }

    #[inline(always)]
    pub(super) fn permit(&self, label: &Label) -> Option<Permit<'_>> {
        let (place, mark) = self.mark_of(label);
        (place.load(Relaxed) == mark).then(|| Permit {
            until_change_of: Some((&self.looks, mark & LOOK_BITS)),
            _inside: InsideStep::as_worker(0),
        })
    }

    /// Whether this is a loop that could be marked: no valid mark, its own or another's, is in its place.
    #[inline]
    pub(super) fn has_room_for(&self, label: &Label) -> bool {
        label.loop_code != 0 && {
            let (place, mark) = self.mark_of(label);
            (place.load(Relaxed) ^ mark) & LOOK_BITS != 0
        }
    }

    pub(super) fn mark(&self, label: &Label) {
        let (place, mark) = self.mark_of(label);
        place.store(mark, Relaxed);
    }

    /// Ends every mark and permit. Only the watcher calls it.
    pub(super) fn lapse(&self) {
        self.looks.store((self.looks.load(Relaxed) + 1) & LOOK_BITS, Relaxed);
    }
}

impl Permit<'_> {
    /// For a call that no other thread could help with.
    #[inline(always)]
    pub(super) fn unlimited(worker: usize) -> Self {
        Self { until_change_of: None, _inside: InsideStep::as_worker(worker) }
    }

    #[inline(always)]
    pub(crate) fn can_lapse(&self) -> bool {
        self.until_change_of.is_some()
    }

    #[inline(always)]
    pub(crate) fn has_lapsed(&self) -> bool {
        self.looks_since_start() > 0
    }

    /// Whether it has lasted from one look to the next, as no brief loop does.
    pub(crate) fn has_overrun(&self) -> bool {
        self.looks_since_start() > 1
    }

    #[inline(always)]
    fn looks_since_start(&self) -> u64 {
        self.until_change_of
            .map_or(0, |(looks, at_start)| looks.load(Relaxed).wrapping_sub(at_start) & LOOK_BITS)
    }
}
