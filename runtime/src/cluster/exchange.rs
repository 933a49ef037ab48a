//! The messages that bring a slab's halos up to date.

use std::cell::{Cell, RefCell};
use std::mem;
use std::ops::Range;
use std::time::{Duration, Instant};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use mpi::ffi::{self, MPI_Request, MPI_Status};
use mpi::raw::AsRaw;
use mpi::{Count, Rank, Tag};

use super::link::LEFT;
use super::{Cluster, or_end_job};
use crate::Tile;

/// Asking MPI takes about as long as a small tile, and far longer over TCP.
const TILES_BETWEEN_POLLS: usize = 8;

/// Items that go to or come from one other rank.
#[derive(Debug)]
pub(super) struct Route {
    pub(super) rank: Rank,
    /// Within the halo before, the rank's own items or the halo after, whichever it is for.
    pub(super) items: Range<usize>,
}

#[derive(Debug)]
pub(super) struct Exchange {
    tag: Tag,
    pub(super) before: Vec<Route>,
    pub(super) after: Vec<Route>,
    pub(super) sends: Vec<Route>,
    receiving: RefCell<Requests>,
    sending: RefCell<Requests>,
}

#[derive(Debug, Default)]
struct Requests {
    /// Emptied once all are complete, when `statuses` describes them.
    open: Vec<MPI_Request>,
    statuses: Vec<MPI_Status>,
}

/// Lets a phase move the messages on. MPI does that only while it is being called.
pub(super) struct Progress<'a>(&'a Exchange, Cell<usize>);

// SAFETY: `poll` is the only method, and it touches the fields only on the thread that made them.
unsafe impl Sync for Progress<'_> {}

impl Progress<'_> {
    /// # Safety
    /// `tile` is the one that this thread is running, in a phase started by the thread that owns the cluster.
    #[inline]
    pub(super) unsafe fn poll(&self, tile: Tile) {
        if tile.worker() == 0
            && self.1.replace(self.1.get() + 1) % TILES_BETWEEN_POLLS == TILES_BETWEEN_POLLS - 1
        {
            self.0.receiving.borrow_mut().test();
            self.0.sending.borrow_mut().test();
        }
    }
}

impl Exchange {
    /// `serial` tells this slab's messages from those of others.
    pub(super) fn new(serial: u64) -> Self {
        // Every MPI has tags up to 32,767.
        let tag = LEFT + 1 + (serial % 32_767) as Tag;
        let (receiving, sending) = Default::default();
        Self { tag, before: Vec::new(), after: Vec::new(), sends: Vec::new(), receiving, sending }
    }

    /// Sends from `own` and fills the halos while `work` runs. If that panics, the job ends, as MPI still
    /// holds the buffers.
    pub(super) fn during<T: Pod>(
        &self,
        Cluster { link, runtime }: &Cluster,
        (before, own, after): (&mut [T], &[T], &mut [T]),
        work: impl FnOnce(&Progress),
    ) {
        let communicator = link.communicator.as_raw();
        or_end_job(link, || {
            for (routes, halo) in [(&self.before, before), (&self.after, after)] {
                let (size, halo) = (size_of::<T>(), cast_slice_mut::<T, u8>(halo));
                let (start, len) = (halo.as_mut_ptr(), halo.len());
                for Route { rank, items } in routes {
                    assert!(items.end * size <= len);
                    // SAFETY: the routes are disjoint and within the halo, which is borrowed until the wait
                    // below, and any bytes are a valid `Pod`.
                    self.receiving.borrow_mut().start(|request| unsafe {
                        let (to, count) =
                            (start.add(items.start * size).cast(), (items.len() * size) as Count);
                        ffi::MPI_Irecv(
                            to,
                            count,
                            ffi::RSMPI_UINT8_T,
                            *rank,
                            ffi::RSMPI_ANY_TAG,
                            communicator,
                            request,
                        )
                    });
                }
            }
            for Route { rank, items } in &self.sends {
                let bytes = cast_slice::<T, u8>(&own[items.clone()]);
                // SAFETY: `own` is borrowed, and so unchanged, until the wait below.
                self.sending.borrow_mut().start(|request| unsafe {
                    let (from, count) = (bytes.as_ptr().cast(), bytes.len() as Count);
                    ffi::MPI_Isend(from, count, ffi::RSMPI_UINT8_T, *rank, self.tag, communicator, request)
                });
            }
            work(&Progress(self, Cell::new(0)));
            if let Some(patience) = runtime.resolved().stall_warning {
                self.warn_if_late(link.rank, patience);
            }
            // A rank that has left takes nothing, so look at what came before waiting for what went.
            if let Some(status) =
                self.receiving.borrow_mut().wait().iter().find(|status| status.MPI_TAG != self.tag)
            {
                let doing =
                    if status.MPI_TAG == LEFT { "has finished" } else { "is in a phase of another slab" };
                let other = status.MPI_SOURCE;
                link.end_job(format_args!(
                    "waits for a halo while rank {other} {doing}; every rank must make the same calls"
                ));
            }
            self.sending.borrow_mut().wait();
            Ok(())
        });
    }

    /// A neighbour that waits in another collective never sends, and cannot be told from a slow one.
    fn warn_if_late(&self, rank: usize, patience: Duration) {
        let (start, mut receiving) = (Instant::now(), self.receiving.borrow_mut());
        while receiving.test() {
            if start.elapsed() >= patience {
                let neighbours: Vec<_> =
                    self.before.iter().chain(&self.after).map(|route| route.rank).collect();
                tracing::warn!(target: "phasetree", rank, "rank {rank} has waited {patience:?} for a halo from one of the ranks {neighbours:?}");
                return;
            }
        }
    }
}

// MPI's default handler ends the job on an error, so the calls' results say nothing more.
impl Requests {
    fn start(&mut self, call: impl FnOnce(*mut MPI_Request) -> Count) {
        // SAFETY: reads a constant.
        let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
        call(&raw mut request);
        self.open.push(request);
        // SAFETY: a status is a C struct of integers.
        self.statuses.resize(self.open.len(), unsafe { mem::zeroed() });
    }

    /// Whether any request is still open.
    fn test(&mut self) -> bool {
        if !self.open.is_empty() {
            let (count, mut done) = (self.open.len() as Count, 0);
            // SAFETY: both vectors have `count` entries, and the requests are live.
            unsafe {
                ffi::MPI_Testall(count, self.open.as_mut_ptr(), &raw mut done, self.statuses.as_mut_ptr())
            };
            if done != 0 {
                self.open.clear();
            }
        }
        !self.open.is_empty()
    }

    fn wait(&mut self) -> &[MPI_Status] {
        if !self.open.is_empty() {
            // SAFETY: as in `test`.
            unsafe {
                ffi::MPI_Waitall(self.open.len() as Count, self.open.as_mut_ptr(), self.statuses.as_mut_ptr())
            };
            self.open.clear();
        }
        &self.statuses
    }
}
