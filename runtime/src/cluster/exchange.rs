//! The messages that bring a slab's halos up to date.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::time::{Duration, Instant};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use mpi::{Rank, Tag};

use super::channel::{Channel, Requests};
use super::link::{FIRST_HALO_TAG, doing};
use super::{Cluster, or_end_job};
use crate::Tile;

/// Asking MPI takes about as long as a small tile, and far longer over TCP.
const TILES_BETWEEN_POLLS: usize = 8;

/// Items that go to or come from one other rank.
#[derive(Debug)]
pub(super) struct Route {
    pub(super) rank: Rank,
    /// For a send, within the rank's own items. The routes of a halo fill it from its start, in their order.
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

/// A buffer's own items, and the halos on either side.
pub(super) struct HaloParts<'b, T> {
    pub(super) before: &'b mut [T],
    pub(super) own: &'b [T],
    pub(super) after: &'b mut [T],
}

/// Lets a phase move the messages on. MPI does that only while it is being called.
pub(super) struct Polling<'a> {
    exchange: &'a Exchange,
    channel: &'a Channel,
    tiles: Cell<usize>,
}

// SAFETY: `poll` is the only method, and it touches the fields only on the thread that made them.
unsafe impl Sync for Polling<'_> {}

impl Polling<'_> {
    /// # Safety
    /// `tile` is the one that this thread is running, in a phase started by the thread that owns the cluster.
    #[inline]
    pub(super) unsafe fn poll(&self, tile: Tile) {
        if tile.worker() == 0
            && self.tiles.replace(self.tiles.get() + 1) % TILES_BETWEEN_POLLS == TILES_BETWEEN_POLLS - 1
        {
            self.channel.test(&mut self.exchange.receiving.borrow_mut());
            self.channel.test(&mut self.exchange.sending.borrow_mut());
        }
    }
}

impl Exchange {
    /// `serial` tells this slab's messages from those of others.
    pub(super) fn new(serial: u64) -> Self {
        // Every MPI has tags up to 32,767.
        let tag = FIRST_HALO_TAG + (serial % 32_000) as Tag;
        let (receiving, sending) = Default::default();
        Self { tag, before: Vec::new(), after: Vec::new(), sends: Vec::new(), receiving, sending }
    }

    /// Sends from the own items of each of `buffers` and fills its halos, while `work` runs. If that panics, the job ends, as MPI still
    /// holds the buffers.
    pub(super) fn during<'b, T: Pod>(
        &self,
        Cluster { link, runtime }: &Cluster,
        buffers: impl IntoIterator<Item = HaloParts<'b, T>>,
        work: impl FnOnce(&Polling),
    ) {
        let channel = &link.channel;
        link.begin_exchange();
        or_end_job(link, || {
            for HaloParts { before, own, after } in buffers {
                for (routes, halo) in [(&self.before, before), (&self.after, after)] {
                    let mut rest = halo;
                    for Route { rank, items } in routes {
                        let part;
                        (part, rest) = rest.split_at_mut(items.len());
                        // SAFETY: the part is borrowed until the wait below, and any bytes are a valid `Pod`.
                        unsafe {
                            channel.receive(&mut self.receiving.borrow_mut(), cast_slice_mut(part), *rank)
                        };
                    }
                }
                for Route { rank, items } in &self.sends {
                    let bytes = cast_slice::<T, u8>(&own[items.clone()]);
                    // SAFETY: `own` is borrowed, and so unchanged, until the wait below.
                    unsafe { channel.send(&mut self.sending.borrow_mut(), bytes, *rank, self.tag) };
                }
            }
            work(&Polling { exchange: self, channel, tiles: Cell::new(0) });
            if let Some(patience) = runtime.resolved().stall_warning {
                self.warn_if_late(channel, patience);
            }
            // A rank that is in a meeting takes nothing, so look at what came before waiting for what went.
            let stray = channel.wait_for_tag(&mut self.receiving.borrow_mut(), self.tag);
            if let Some((other, tag)) = stray {
                let doing = doing(tag);
                channel.end_job(format_args!(
                    "waits for a halo while rank {other} {doing}; every rank must make the same calls"
                ));
            }
            channel.wait(&mut self.sending.borrow_mut());
            Ok(())
        });
    }

    fn warn_if_late(&self, channel: &Channel, patience: Duration) {
        let (start, mut receiving, rank) = (Instant::now(), self.receiving.borrow_mut(), channel.rank);
        while channel.test(&mut receiving) {
            if start.elapsed() >= patience {
                let neighbours: Vec<_> =
                    self.before.iter().chain(&self.after).map(|route| route.rank).collect();
                tracing::warn!(target: "phasetree", rank, "rank {rank} has waited {patience:?} for a halo from one of the ranks {neighbours:?}");
                return;
            }
        }
    }
}
