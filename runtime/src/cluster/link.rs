//! The meetings of all ranks, and how a rank that makes the wrong call is found.
//!
//! Ranks that disagree about which collective comes next would hang, or read each other's bytes wrongly. So
//! each meeting starts with an all-gather of records whose size depends only on earlier meetings, and which
//! name the call. The call's own data rides in the same record, so the check costs no further message.
//!
//! An exchange of halos is no meeting: it involves only neighbours. So that a rank in one cannot wait for ever
//! for a rank in a meeting, all ranks make the same [`Forecast`] of which of the two comes next, and a rank that
//! departs from it shows up where the others will be:
//!
//! | forecast | the rank | so it first |
//! |---|---|---|
//! | an exchange | meets | sends its neighbours an empty message that names the call, in place of a halo |
//! | a meeting | exchanges | holds a meeting, as [`Collective::Halo`] |
//!
//! A loop that repeats its calls is forecast correctly, and pays nothing.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;

use mpi::traits::Communicator;
use mpi::{Rank, Tag};

use super::channel::{Channel, Requests};

/// The call, the number of exchanges so far modulo 256, and six bytes of a digest of the arguments.
const HEADER: usize = 8;
/// Records grow to fit the calls, up to this. Beyond it, a second message costs little more.
const WIDEST: usize = 256;
/// MPI counts bytes in a C `int`.
const GATHERED_AT_ONCE: usize = 1 << 26;
/// Lower tags are the numbers of calls.
pub(super) const FIRST_HALO_TAG: Tag = DOING.len() as Tag;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Collective {
    Leave,
    Barrier,
    Any,
    Reduce,
    Gather,
    Slab,
    Halo,
    Messages,
}

/// In the order of [`Collective`].
const DOING: [&str; 8] = [
    "has finished",
    "is in `barrier`",
    "is in `any`",
    "is in `phase_reduce`",
    "is in `all_gather`",
    "is in `slab`",
    "waits for a halo",
    "is in `all_to_all` or `exchange`",
];

/// What the sender of a message with `tag` is doing, if it is not the halo that was expected.
pub(super) fn doing(tag: Tag) -> &'static str {
    DOING.get(tag as usize).unwrap_or(&"is in a phase of another slab")
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Event {
    Meeting,
    Exchange,
}

/// Expects each streak of meetings or of exchanges to be as long as the last one of its kind.
#[derive(Clone, Copy)]
struct Forecast {
    latest: Event,
    streak: u64,
    last_streaks: [u64; 2],
}

impl Forecast {
    const START: Self = Self { latest: Event::Meeting, streak: 0, last_streaks: [u64::MAX; 2] };

    /// Records `event`, and tells whether it was expected.
    #[inline]
    fn observe(&mut self, event: Event) -> bool {
        let (change_expected, changes) =
            (self.streak == self.last_streaks[self.latest as usize], event != self.latest);
        if changes {
            self.last_streaks[self.latest as usize] = self.streak;
            (self.latest, self.streak) = (event, 0);
        }
        self.streak += 1;
        changes == change_expected
    }

    /// Makes the current streak of meetings one that is expected to end now.
    fn expect_exchange(&mut self) {
        self.last_streaks[Event::Meeting as usize] = self.streak;
    }
}

pub(super) struct Link {
    pub(super) channel: Channel,
    buffers: RefCell<Buffers>,
    /// The ranks that may wait for a halo from this one. This one is among theirs.
    pub(super) neighbours: RefCell<BTreeSet<Rank>>,
    /// How many slabs have been made.
    pub(super) slabs: Cell<u64>,
    exchanges: Cell<u8>,
    forecast: Cell<Forecast>,
}

struct Buffers {
    /// The size of a record, which is the same on all ranks.
    width: usize,
    own: Vec<u8>,
    all: Vec<u8>,
}

/// What each rank brought to a meeting.
#[derive(Clone, Copy)]
pub(super) struct Records<'a> {
    bytes: &'a [u8],
    width: usize,
}

impl<'a> Records<'a> {
    #[inline]
    pub(super) fn of(self, rank: usize) -> &'a [u8] {
        &self.bytes[rank * self.width + HEADER..(rank + 1) * self.width]
    }
}

/// Mixes the arguments that all ranks must agree on.
#[inline]
pub(super) fn digest(arguments: impl IntoIterator<Item = usize>) -> u64 {
    arguments
        .into_iter()
        .fold(1, |sum, next| (sum.rotate_left(29) ^ next as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

impl Link {
    #[track_caller]
    pub(super) fn new(communicator: &impl Communicator) -> Self {
        Self {
            channel: Channel::duplicate(communicator),
            buffers: RefCell::new(Buffers { width: HEADER, own: Vec::new(), all: Vec::new() }),
            neighbours: RefCell::default(),
            slabs: Cell::new(0),
            exchanges: Cell::new(0),
            forecast: Cell::new(Forecast::START),
        }
    }

    /// Lets `write` fill `size` bytes on each rank, and gives `read` those of all.
    #[inline]
    pub(super) fn meet<R>(
        &self,
        call: Collective,
        digest: u64,
        size: usize,
        write: impl FnOnce(&mut [u8]),
        read: impl FnOnce(Records) -> R,
    ) -> R {
        let mut buffers =
            self.buffers.try_borrow_mut().expect("a reduction's `combine` must not call a collective");
        let (Buffers { width, own, all }, ranks) = (&mut *buffers, self.channel.ranks);
        let header = (digest & !0xffff | u64::from(self.exchanges.get()) << 8 | call as u64).to_le_bytes();
        let needed = (HEADER + size).max(*width);
        if own.len() < needed {
            own.resize(needed, 0);
            all.resize(needed * ranks, 0);
        }
        own[..HEADER].copy_from_slice(&header);
        write(&mut own[HEADER..HEADER + size]);

        let notices = (!self.is_expected(call)).then(|| self.notify_neighbours(call));
        self.channel.all_gather(&own[..*width], all);
        if let Some(other) = (0..ranks).find(|rank| all[rank * *width..][..HEADER] != header) {
            self.disagree(&header, other, &all[other * *width..]);
        }
        if let Some(notices) = notices {
            self.collect_notices(notices);
        }
        if needed > *width {
            self.channel.all_gather(&own[..needed], all);
            if needed <= WIDEST {
                *width = needed;
            }
        }
        read(Records { bytes: all, width: needed })
    }

    /// Must come before each exchange of halos, on every rank.
    #[inline]
    pub(super) fn begin_exchange(&self) {
        let mut forecast = self.forecast.get();
        if !forecast.observe(Event::Exchange) {
            self.meet(Collective::Halo, 0, 0, |_| {}, |_| {});
        }
        self.forecast.set(forecast);
        self.exchanges.set(self.exchanges.get().wrapping_add(1));
    }

    /// Records a meeting, and tells whether the forecast had one.
    #[inline]
    fn is_expected(&self, call: Collective) -> bool {
        let mut forecast = self.forecast.get();
        let expected = forecast.observe(Event::Meeting);
        if call == Collective::Slab {
            forecast.expect_exchange();
        }
        self.forecast.set(forecast);
        expected
    }

    #[cold]
    fn notify_neighbours(&self, call: Collective) -> Requests {
        let mut notices = Requests::default();
        for &neighbour in self.neighbours.borrow().iter() {
            // SAFETY: the message has no bytes.
            unsafe { self.channel.send(&mut notices, &[][..], neighbour, call as Tag) };
        }
        notices
    }

    /// All ranks have come to the same meeting, so each neighbour has sent a notice too.
    #[cold]
    fn collect_notices(&self, mut notices: Requests) {
        for &neighbour in self.neighbours.borrow().iter() {
            // SAFETY: the message has no bytes.
            unsafe { self.channel.receive(&mut notices, &mut [][..], neighbour) };
        }
        self.channel.wait(&mut notices);
    }

    #[cold]
    fn disagree(&self, own: &[u8], other: usize, theirs: &[u8]) -> ! {
        let (doing, other_doing) = (doing(own[0].into()), doing(theirs[0].into()));
        let fault = if own[0] != theirs[0] {
            format!("while rank {other} {other_doing}; every rank must make the same calls")
        } else if own[1] != theirs[1] {
            format!(
                "after another number of slab phases than rank {other}; every rank must make the same calls"
            )
        } else {
            format!("with another length, grain, halo or item size than rank {other}")
        };
        self.channel.end_job(format_args!("{doing} {fault}"))
    }

    /// Fills `whole` from the ranks, which each bring `own`, the part at `range_of(rank)`.
    pub(super) fn gather(&self, own: &[u8], whole: &mut [u8], range_of: impl Fn(usize) -> Range<usize>) {
        let Channel { rank, ranks, .. } = self.channel;
        for (first, window) in (0..).step_by(GATHERED_AT_ONCE).zip(whole.chunks_mut(GATHERED_AT_ONCE)) {
            let last = first + window.len();
            let clip = |range: Range<usize>| range.start.clamp(first, last)..range.end.clamp(first, last);
            let lengths: Vec<usize> = (0..ranks).map(|rank| clip(range_of(rank)).len()).collect();
            let (part, start) = (clip(range_of(rank)), range_of(rank).start);
            let own = if part.is_empty() { &[] } else { &own[part.start - start..part.end - start] };
            self.channel.all_gather_uneven(own, window, &lengths);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_that_repeats_its_calls_is_forecast_from_its_third_round() {
        for (exchanges, meetings) in [(1, 0), (0, 1), (1, 1), (10, 1), (3, 2)] {
            let round = [vec![Event::Exchange; exchanges], vec![Event::Meeting; meetings]].concat();
            let mut forecast = Forecast::START;
            round.repeat(2).into_iter().for_each(|event| _ = forecast.observe(event));
            assert!(round.repeat(5).into_iter().all(|event| forecast.observe(event)), "{round:?}");
        }
    }
}
