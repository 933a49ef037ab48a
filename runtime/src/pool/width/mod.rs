//! How many workers a phase is worth, learnt from the time that phases like it have taken.
//!
//! A *call site* is a closure type with a name and a size. It starts on all workers, and one of every few of its
//! phases is timed. If they are short, the site now and then [searches](search) for the fastest group. What a
//! boundary or a move of data costs depends on the machine, the data and the moment, so it is measured and not
//! modelled. Searches are spaced so that they lose about one per cent of the time.

mod search;

use std::time::Duration;

use search::WidthSearch;

use super::job::Job;
use super::label::Label;

/// Nanoseconds for a phase, above which the cost of its boundary does not matter.
const LONG: u64 = 200_000;
/// Nanoseconds below which sharing out a part of a home would take about as long as running it.
const SHORT: u64 = 2_500;
/// Nanoseconds below which a loop on the caller alone is worth [skipping the pool](super::brief).
const BRIEF: u64 = 1_000;
/// No two cores can share a phase in fewer nanoseconds.
const FASTEST_SHARED: u64 = 130;
/// The same for a loop. Its time on the caller includes the pool's cost, which it then sheds, and its time on several
/// workers leaves out the merging of their results.
const FASTEST_SHARED_LOOP: u64 = 700;
/// A site reads the clock after about so many nanoseconds of its phases.
const BETWEEN_SAMPLES: u64 = 10_000;
/// Also the most phases in a series, so that a rise in the cost is soon noticed.
const MOST_BETWEEN_SAMPLES: u64 = 128;
/// The time between searches, for each nanosecond that the last one lost and that it lasted.
const WAIT_FOR_LOSS: u64 = 80;
const WAIT_FOR_DURATION: u64 = 8;
/// The phases before the first search. A site that runs less often is not worth one.
const FIRST_PHASES: u64 = 12;
const SITES: usize = 256;
/// The places in the table where a site may be.
const WAYS: usize = 4;

/// How to run a site's next phase or series.
pub(super) struct Choice {
    pub(super) group: usize,
    pub(super) short: bool,
    /// Whether the phase may be long, or nothing is known of it.
    pub(super) long: bool,
    /// Whether to time it, and [record](CallSite::record) that.
    pub(super) timed: bool,
    pub(super) series_length: usize,
}

/// What a call site runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SiteKind {
    Phase,
    Loop,
    Team,
}

/// The groups that a pool may choose from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Widths {
    Any,
    Widest,
    /// Every phase runs on this group, and nothing depends on the clock.
    #[cfg(loom)]
    Only(usize),
}

pub(super) struct CallSites {
    sites: Box<[CallSite; SITES]>,
    widths: Widths,
    evictions: usize,
}

impl CallSites {
    pub(super) fn new(widths: Widths) -> Self {
        let sites = Box::<[_]>::from_iter((0..SITES).map(|_| CallSite::default()));
        Self {
            sites: sites.try_into().unwrap_or_else(|_| unreachable!("the length is right")),
            widths,
            evictions: 0,
        }
    }

    /// The site of a phase, for which `widest` is the widest group that can run now.
    #[inline(always)]
    pub(super) fn find(&mut self, job: &Job, label: &Label, tiles: usize, widest: usize) -> &mut CallSite {
        let key = label.hash(job.code_address(), u64::from(tiles.leading_zeros()) << 8 | widest as u64) | 1;
        let first = (key >> 56) as usize % SITES;
        let index =
            if self.sites[first].key == key { first } else { self.find_elsewhere(key, first, widest) };
        &mut self.sites[index]
    }

    #[inline(never)]
    fn find_elsewhere(&mut self, key: u64, first: usize, widest: usize) -> usize {
        let place = |way: usize| (first + way) % SITES;
        let with_key = |key: u64| (0..WAYS).map(place).find(|&index| self.sites[index].key == key);
        if let Some(index) = with_key(key) {
            return index;
        }
        let index = with_key(0).unwrap_or(place(self.evictions % WAYS));
        self.evictions += 1;
        self.sites[index] = CallSite::new(key, widest, self.widths);
        index
    }
}

#[derive(Default)]
pub(super) struct CallSite {
    key: u64,
    group: u8,
    widest: u8,
    can_narrow: bool,
    /// Whether it is never timed.
    is_fixed: bool,
    /// Single phases that are not to be timed.
    untimed: u8,
    /// Rises with each sample that is far slower than expected, and falls with the others.
    surprises: u8,
    /// How many searches in a row have changed nothing.
    confirmations: u8,
    /// What a phase takes on `group`, or 0 if none has been timed.
    nanos: u64,
    /// What it took when `group` was chosen.
    expected: u64,
    phases: u64,
    /// Nanoseconds of its phases.
    until_search: u64,
    search: Option<WidthSearch>,
}

impl CallSite {
    fn new(key: u64, widest: usize, widths: Widths) -> Self {
        let site = Self { key, group: widest as u8, widest: widest as u8, ..Self::default() };
        match widths {
            Widths::Any => Self { can_narrow: widest > 0, ..site },
            Widths::Widest => site,
            #[cfg(loom)]
            Widths::Only(group) => {
                Self { group: group.min(widest) as u8, is_fixed: true, nanos: SHORT, ..site }
            }
        }
    }

    #[inline(always)]
    pub(super) fn choose(&mut self, is_series: bool) -> Choice {
        let timed = (self.untimed == 0 || is_series) && !self.is_fixed;
        self.untimed = self.untimed.saturating_sub(1);
        let long = self.nanos == 0 || self.nanos >= LONG;
        let series_length = if is_series && !long { self.series_length() } else { 1 };
        let short = !long && (self.nanos < SHORT || self.group == 0 && !self.is_fixed);
        Choice { group: self.group.into(), short, long, timed, series_length }
    }

    /// Whether it has settled on the caller alone, with phases of which the pool's own cost is a good part.
    #[inline(always)]
    pub(super) fn is_brief(&self) -> bool {
        self.group == 0 && (1..BRIEF).contains(&self.nanos) && self.search.is_none()
    }

    /// It is even, so that every series has as many of each of two stages that alternate.
    fn series_length(&self) -> usize {
        let time = if self.search.is_some() || self.phases < FIRST_PHASES { BETWEEN_SAMPLES } else { LONG };
        (time / self.nanos).clamp(2, MOST_BETWEEN_SAMPLES) as usize & !1
    }

    /// Learns that `phases` phases took `time`. `is_useful` tells which groups are worth a trial.
    #[inline(never)]
    pub(super) fn record(
        &mut self,
        time: Duration,
        phases: usize,
        is_useful: impl Fn(usize) -> bool,
        kind: SiteKind,
    ) {
        let sample = (time.as_nanos() as u64 / phases as u64).max(1);
        if let Some(search) = &mut self.search {
            let is_over = search.record(sample, phases as u64, self.widest.into(), is_useful);
            (self.group, self.nanos) = (search.group() as u8, search.nanos());
            if is_over {
                self.settle();
            }
            return;
        }
        // Long samples count at once, as a long phase must not be taken for a short one.
        self.nanos = if self.phases < 2 { sample } else { sample.max(self.nanos / 2) };
        // An odd and varying stride meets every stage of a cycle.
        let stride = (BETWEEN_SAMPLES / self.nanos).min(MOST_BETWEEN_SAMPLES - 8);
        self.untimed = if self.phases < FIRST_PHASES { 0 } else { (stride + sample % 8 * stride / 64) as u8 };
        let stands_for = if phases > 1 { phases as u64 } else { u64::from(self.untimed) + 1 };
        self.phases += stands_for;
        self.until_search = self.until_search.saturating_sub(sample * stands_for);
        if self.group != self.widest {
            self.check_expectation(sample);
        }
        let is_worth_a_search =
            self.can_narrow && kind != SiteKind::Team && self.phases >= FIRST_PHASES && self.nanos < LONG;
        if is_worth_a_search && self.until_search == 0 {
            let fastest_shared = if kind == SiteKind::Loop { FASTEST_SHARED_LOOP } else { FASTEST_SHARED };
            (self.search, self.untimed) =
                (Some(WidthSearch::new(self.group.into(), self.nanos, fastest_shared)), 0);
        }
    }

    /// Goes back to all workers if phases have become much longer. One slow sample may be an interrupt.
    fn check_expectation(&mut self, sample: u64) {
        const SURPRISE: u8 = 8;
        let is_surprise = sample > 2 * self.expected + 500;
        self.surprises =
            if is_surprise { self.surprises + SURPRISE } else { self.surprises.saturating_sub(1) };
        if self.surprises > 2 * SURPRISE || sample >= LONG {
            self.widen(sample);
        }
    }

    /// Learns that a narrow phase has taken very long.
    #[cold]
    pub(super) fn overran(&mut self) {
        if !self.is_fixed {
            self.widen(LONG);
        }
    }

    /// That phase lost about `loss` nanoseconds, which puts off the next search as a search's own loss does.
    fn widen(&mut self, loss: u64) {
        (self.group, self.search, self.surprises, self.untimed, self.confirmations) =
            (self.widest, None, 0, 0, 0);
        (self.nanos, self.until_search) = (self.nanos.max(loss), WAIT_FOR_DURATION * loss.min(LONG));
    }

    fn settle(&mut self) {
        let Some(search) = self.search.take() else { return };
        self.confirmations = if search.has_changed() { 0 } else { (self.confirmations + 1).min(2) };
        let (duration, loss) = search.duration_and_loss();
        self.until_search = (WAIT_FOR_LOSS * loss + WAIT_FOR_DURATION * duration) << self.confirmations;
        (self.expected, self.surprises) = (self.nanos, 0);
    }
}
