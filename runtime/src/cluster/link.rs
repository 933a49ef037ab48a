//! The one collective that every meeting of ranks goes through.
//!
//! Ranks that disagree about which collective comes next would hang, or read each other's bytes wrongly. So
//! each meeting starts with an all-gather of records whose size depends only on earlier meetings, and which
//! name the call. The call's own data rides in the same record, so the check costs no further message.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt;
use std::io::{Write, stderr};
use std::ops::Range;

use mpi::datatype::PartitionMut;
use mpi::environment::{is_finalized, is_initialized, threading_support};
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use mpi::{Count, Rank, Tag, Threading, ffi};

/// The call, and seven bytes of a digest of its arguments.
const HEADER: usize = 8;
/// Records grow to fit the calls, up to this. Beyond it, a second message costs little more.
const WIDEST: usize = 256;
/// MPI counts bytes in a C `int`.
const GATHERED_AT_ONCE: usize = 1 << 26;
/// The tag of the empty message that tells a neighbour that no more halos will come.
pub(super) const LEFT: Tag = 0;

#[derive(Clone, Copy)]
pub(super) enum Call {
    Leave,
    Barrier,
    Any,
    Reduce,
    Gather,
    Slab,
}

/// In the order of [`Call`].
const DOING: [&str; 6] = [
    "has finished",
    "is in `barrier`",
    "is in `any`",
    "is in `phase_reduce`",
    "is in `all_gather`",
    "is in `slab`",
];

pub(super) struct Link {
    pub(super) communicator: SimpleCommunicator,
    pub(super) rank: usize,
    pub(super) ranks: usize,
    buffers: RefCell<Buffers>,
    /// The ranks that may wait for a halo from this one. This one is among theirs.
    pub(super) neighbours: RefCell<BTreeSet<Rank>>,
    /// How many slabs have been made.
    pub(super) slabs: Cell<u64>,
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
        assert!(
            is_initialized() && !is_finalized(),
            "MPI is not running; start it first, or use `Cluster::run`"
        );
        assert!(
            !communicator.test_inter(),
            "a cluster needs an intra-communicator; merge the two groups first"
        );
        if threading_support() < Threading::Funneled {
            tracing::warn!(target: "phasetree", "MPI was started for one thread; ask for `Threading::Funneled`");
        }
        Self {
            communicator: communicator.duplicate(),
            rank: communicator.rank() as usize,
            ranks: communicator.size() as usize,
            buffers: RefCell::new(Buffers { width: HEADER, own: Vec::new(), all: Vec::new() }),
            neighbours: RefCell::default(),
            slabs: Cell::new(0),
        }
    }

    /// Lets `write` fill `size` bytes on each rank, and gives `read` those of all.
    #[inline]
    pub(super) fn meet<R>(
        &self,
        call: Call,
        digest: u64,
        size: usize,
        write: impl FnOnce(&mut [u8]),
        read: impl FnOnce(Records) -> R,
    ) -> R {
        let mut buffers =
            self.buffers.try_borrow_mut().expect("a reduction's `combine` must not call a collective");
        let Buffers { width, own, all } = &mut *buffers;
        let header = (digest & !0xff | call as u64).to_le_bytes();
        let needed = (HEADER + size).max(*width);
        if own.len() < needed {
            own.resize(needed, 0);
            all.resize(needed * self.ranks, 0);
        }
        own[..HEADER].copy_from_slice(&header);
        write(&mut own[HEADER..HEADER + size]);
        self.all_gather(&own[..*width], all);
        if let Some(other) = (0..self.ranks).find(|rank| all[rank * *width..][..HEADER] != header) {
            self.disagree(call, other, all[other * *width]);
        }
        if needed > *width {
            self.all_gather(&own[..needed], all);
            if needed <= WIDEST {
                *width = needed;
            }
        }
        read(Records { bytes: all, width: needed })
    }

    /// The `mpi` crate's own form asks for the size and divides by it, which is a tenth of a meeting.
    #[inline]
    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        let count = Count::try_from(own.len()).expect("the results of a reduction are too large for MPI");
        let (own, all) = (own.as_ptr().cast(), all[..own.len() * self.ranks].as_mut_ptr().cast());
        // SAFETY: `all` has room for `count` bytes from each rank, and both buffers outlive the call.
        unsafe {
            ffi::MPI_Allgather(
                own,
                count,
                ffi::RSMPI_UINT8_T,
                all,
                count,
                ffi::RSMPI_UINT8_T,
                self.communicator.as_raw(),
            )
        };
    }

    #[cold]
    fn disagree(&self, call: Call, other: usize, others_call: u8) -> ! {
        let doing = DOING[call as usize];
        if others_call == call as u8 {
            self.end_job(format_args!(
                "{doing} with another length, grain, halo or item size than rank {other}"
            ))
        }
        let other_doing = DOING.get(usize::from(others_call)).unwrap_or(&"is in an unknown call");
        self.end_job(format_args!(
            "{doing} while rank {other} {other_doing}; every rank must make the same calls"
        ))
    }

    /// Fills `whole` from the ranks, which each bring `own`, the part at `range_of(rank)`.
    pub(super) fn gather(&self, own: &[u8], whole: &mut [u8], range_of: impl Fn(usize) -> Range<usize>) {
        for (first, window) in (0..).step_by(GATHERED_AT_ONCE).zip(whole.chunks_mut(GATHERED_AT_ONCE)) {
            let last = first + window.len();
            let clip = |range: Range<usize>| range.start.clamp(first, last)..range.end.clamp(first, last);
            let parts = (0..self.ranks).map(|rank| clip(range_of(rank)));
            let (counts, places): (Vec<_>, Vec<_>) =
                parts.map(|part| (part.len() as Count, (part.start - first) as Count)).unzip();
            let (part, start) = (clip(range_of(self.rank)), range_of(self.rank).start);
            let own = if part.is_empty() { &[] } else { &own[part.start - start..part.end - start] };
            self.communicator.all_gather_varcount_into(own, &mut PartitionMut::new(window, counts, places));
        }
    }

    /// The last meeting. A rank that is still at work learns of it, wherever it waits.
    pub(super) fn leave(&self) {
        let neighbours = self.neighbours.borrow();
        let neighbours = || neighbours.iter().map(|&rank| self.communicator.process_at_rank(rank));
        let nothing: &[u8] = &[];
        mpi::request::scope(|scope| {
            let sends: Vec<_> =
                neighbours().map(|to| to.immediate_send_with_tag(scope, nothing, LEFT)).collect();
            self.meet(Call::Leave, 0, 0, |_| {}, |_| {});
            neighbours().for_each(|from| _ = from.receive_into_with_tag::<[u8]>(&mut [], LEFT));
            sends.into_iter().for_each(|send| send.wait_without_status());
        });
    }

    /// Says which rank did `what`, and ends every process.
    #[cold]
    pub(super) fn end_job(&self, what: fmt::Arguments) -> ! {
        let world = SimpleCommunicator::world();
        let mut who = format!("rank {} of {}", self.rank, self.ranks);
        if (world.rank(), world.size()) != (self.rank as Rank, self.ranks as Rank) {
            who += &format!(" (rank {} of the job)", world.rank());
        }
        // One write, so that the lines of several ranks do not mix.
        let _ = stderr().write_all(format!("error: {who} {what}\n").as_bytes());
        world.abort(1)
    }
}
