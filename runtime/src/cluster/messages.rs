//! Messages of any length between any ranks, as particles need that migrate and have ghosts.
//!
//! Each call starts with a meeting, so a rank that makes another call is found before a message is sent.

use std::cell::RefCell;
use std::fmt;
use std::thread::{self, ThreadId};

use bytemuck::{Pod, bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};
use mpi::Rank;

use super::channel::{Channel, Requests};
use super::link::{Collective, FIRST_HALO_TAG, digest};
use super::{Cluster, or_end_job};

/// MPI counts bytes in a C `int`, so a longer message goes in pieces.
const LONGEST_PIECE: usize = 1 << 30;

impl Cluster {
    /// Each rank's `value`, in the order of the ranks. *Collective.*
    ///
    /// ```no_run
    /// # phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
    /// # let particles = [0.0; 3];
    /// let first_id: usize = cluster.all_gather(particles.len())[..cluster.rank()].iter().sum();
    /// # Ok(()) });
    /// ```
    pub fn all_gather<T: Pod>(&self, value: T) -> Vec<T> {
        let size = size_of::<T>();
        self.link.meet(
            Collective::Gather,
            digest([size]),
            size,
            |own| own.copy_from_slice(bytes_of(&value)),
            |all| (0..self.ranks()).map(|rank| pod_read_unaligned(&all.of(rank)[..size])).collect(),
        )
    }

    /// Sends `outgoing[rank]` to each rank, and returns what each has sent to this one. *Collective.*
    ///
    /// ```no_run
    /// # phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
    /// # let mut particles: Vec<[f64; 3]> = Vec::new();
    /// // Each rank owns a slab of the unit cube.
    /// let mut outgoing = vec![Vec::new(); cluster.ranks()];
    /// for particle in particles {
    ///     outgoing[(particle[2] * cluster.ranks() as f64) as usize].push(particle);
    /// }
    /// particles = cluster.all_to_all(&outgoing).concat();
    /// # Ok(()) });
    /// ```
    ///
    /// # Panics
    /// If there is not one message for each rank.
    #[track_caller]
    pub fn all_to_all<T: Pod>(&self, outgoing: &[Vec<T>]) -> Vec<Vec<T>> {
        self.check_count(outgoing.len());
        let lengths: Vec<u64> = outgoing.iter().map(|message| message.len() as u64).collect();
        let length_in = |record: &[u8]| pod_read_unaligned::<u64>(&record[8 * self.rank()..][..8]) as usize;
        let mut incoming: Vec<Vec<T>> = self.link.meet(
            Collective::Messages,
            digest([size_of::<T>(), 0]),
            size_of_val(&lengths[..]),
            |own| own.copy_from_slice(cast_slice(&lengths)),
            |all| (0..self.ranks()).map(|rank| vec![T::zeroed(); length_in(all.of(rank))]).collect(),
        );
        self.transfer(outgoing, &mut incoming, |_| {});
        incoming
    }

    /// As [`all_to_all`](Self::all_to_all), for messages whose lengths are known, and while `work` runs. Each of
    /// `incoming` must be as long as what its rank sends; the job ends if one is not. *Collective.*
    ///
    /// ```no_run
    /// # phasetree::cluster::Cluster::run(phasetree::Runtime::builder(), |cluster| {
    /// # let (edges, mut interior) = (vec![vec![0.0; 8]; cluster.ranks()], vec![0.0; 1000]);
    /// let mut ghosts = cluster.all_to_all(&edges);
    /// for _step in 0..100 {
    ///     cluster.exchange(&edges, &mut ghosts, |transfers| {
    ///         cluster.runtime().phase(&mut interior, |_, values| {
    ///             transfers.poll();
    ///             values.fill(1.0);
    ///         });
    ///     });
    ///     // The ghosts have arrived, so the edges can be computed.
    /// }
    /// # Ok(()) });
    /// ```
    ///
    /// # Panics
    /// If there is not one message to and from each rank. A panic of `work` ends the job, as MPI holds the messages.
    #[track_caller]
    pub fn exchange<T: Pod, R>(
        &self,
        outgoing: &[Vec<T>],
        incoming: &mut [Vec<T>],
        work: impl FnOnce(&Transfers<'_>) -> R,
    ) -> R {
        self.check_count(outgoing.len());
        self.check_count(incoming.len());
        // Sender and receiver each add the same term for a message, so the terms of all ranks cancel.
        let term = |to_and_from: [usize; 2], message: &Vec<T>| {
            digest(to_and_from.into_iter().chain([message.len(), 0]))
        };
        let checksum = (0..self.ranks()).fold(0, |sum, rank| {
            sum ^ term([rank, self.rank()], &outgoing[rank]) ^ term([self.rank(), rank], &incoming[rank])
        });
        let mismatch = self.link.meet(
            Collective::Messages,
            digest([size_of::<T>(), 1]),
            size_of::<u64>(),
            |own| own.copy_from_slice(bytes_of(&checksum)),
            |all| (0..self.ranks()).fold(0, |sum, rank| sum ^ pod_read_unaligned::<u64>(&all.of(rank)[..8])),
        );
        if mismatch != 0 {
            self.link.channel.end_job(format_args!(
                "is in `exchange`, where some message is not as long as its receiver expects"
            ));
        }
        self.transfer(outgoing, incoming, work)
    }

    #[track_caller]
    fn check_count(&self, messages: usize) {
        assert!(
            messages == self.ranks(),
            "expected a message for each of {} ranks, found {messages}",
            self.ranks()
        );
    }

    /// The ranks have met, and agree on the length of each message.
    fn transfer<T: Pod, R>(
        &self,
        outgoing: &[Vec<T>],
        incoming: &mut [Vec<T>],
        work: impl FnOnce(&Transfers<'_>) -> R,
    ) -> R {
        let channel = &self.link.channel;
        or_end_job(&self.link, || {
            let mut requests = Requests::default();
            for (rank, message) in incoming.iter_mut().enumerate() {
                for piece in cast_slice_mut::<T, u8>(message).chunks_mut(LONGEST_PIECE) {
                    // SAFETY: `incoming` is borrowed until the wait below, and any bytes are a valid `Pod`.
                    unsafe { channel.receive(&mut requests, piece, rank as Rank) };
                }
            }
            for (rank, message) in outgoing.iter().enumerate() {
                for piece in cast_slice::<T, u8>(message).chunks(LONGEST_PIECE) {
                    // SAFETY: `outgoing` is borrowed, and so unchanged, until the wait below.
                    unsafe { channel.send(&mut requests, piece, rank as Rank, FIRST_HALO_TAG) };
                }
            }
            let transfers =
                Transfers { channel, requests: RefCell::new(requests), owner: thread::current().id() };
            let result = work(&transfers);
            channel.wait(&mut transfers.requests.borrow_mut());
            Ok(result)
        })
    }
}

/// The messages of a [`Cluster::exchange`] that are under way. That has an example.
pub struct Transfers<'a> {
    channel: &'a Channel,
    requests: RefCell<Requests>,
    owner: ThreadId,
}

// SAFETY: only `poll` touches the channel and the requests, and only on the thread that made them.
unsafe impl Sync for Transfers<'_> {}

impl Transfers<'_> {
    /// Moves the messages on, which MPI does only while it is being called. Any tile may call this: it does nothing on
    /// a thread other than the cluster's own.
    pub fn poll(&self) {
        if thread::current().id() == self.owner {
            self.channel.test(&mut self.requests.borrow_mut());
        }
    }
}

impl fmt::Debug for Transfers<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transfers").finish_non_exhaustive()
    }
}
