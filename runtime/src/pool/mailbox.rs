//! The cache line in which a block of workers learns of a phase and finds its job.

use super::epoch::Epoch;
use super::job::Job;
use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

#[repr(C)]
pub(super) struct Mailbox {
    epoch: AtomicU64,
    /// The line has room for one more word: the [root's count](super::state::PoolState::root_count) of a pair.
    pub(super) count: AtomicU64,
    job: UnsafeCell<Job>,
}

// SAFETY: `post` and `copy_job_to` never overlap, by their conditions, and a job's closure is `Sync`.
unsafe impl Sync for Mailbox {}

impl Mailbox {
    pub(super) fn new() -> Self {
        Self {
            epoch: AtomicU64::new(Epoch::INITIAL.0),
            count: AtomicU64::new(0),
            job: UnsafeCell::new(Job::new(|_| {})),
        }
    }

    /// # Safety
    /// This thread holds a claim in `epoch`, and no other posts that epoch here. Then every reader of an earlier
    /// job has arrived, and no later phase can begin before this returns.
    #[inline]
    pub(super) unsafe fn post(&self, epoch: Epoch, job: &Job) {
        // SAFETY: by the condition above, nobody else writes the job, and nobody reads it before the store below.
        self.job.with_mut(|slot| unsafe { (*slot).copy_from(job) });
        self.post_without_job(epoch);
    }

    /// `epoch` has no units, unless its job is here already.
    #[inline]
    pub(super) fn post_without_job(&self, epoch: Epoch) {
        // Pairs with the load in `epoch`.
        self.epoch.store(epoch.0, Release);
    }

    #[inline]
    pub(super) fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(Acquire))
    }

    /// # Safety
    /// This thread holds a claim in an epoch whose `post` here happened before this call.
    #[inline]
    pub(super) unsafe fn copy_job_to(&self, copy: &mut Job) {
        // SAFETY: the claim keeps the phase open, so the next `post` has not begun.
        self.job.with(|job| copy.copy_from(unsafe { &*job }));
    }
}
