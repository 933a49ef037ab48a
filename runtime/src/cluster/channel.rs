//! A cluster's own communicator, and every MPI call on it. Each call's result is checked.

use std::ffi::{c_int, c_void};
use std::io::{Write, stderr};
use std::sync::{Mutex, PoisonError};
use std::{fmt, mem};

use mpi::ffi::{self, MPI_Comm, MPI_Request, MPI_Status};
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use mpi::{Count, Rank, Tag};

use super::lifetime::MpiPermit;

/// Stays on the thread that made it, as its permit is that thread's.
pub(super) struct Channel {
    communicator: MPI_Comm,
    pub(super) rank: usize,
    pub(super) ranks: usize,
    _permit: MpiPermit,
    _this_thread: std::marker::PhantomData<*const ()>,
}

/// Messages under way.
#[derive(Debug, Default)]
pub(super) struct Requests {
    /// Emptied once all are complete, when `statuses` describes them.
    open: Vec<MPI_Request>,
    statuses: Vec<MPI_Status>,
}

/// The address to give MPI for `bytes`. That of an empty slice may be 1, which is Open MPI's `MPI_IN_PLACE`.
fn address(bytes: *const [u8]) -> *mut c_void {
    static NOTHING: u64 = 0;
    if bytes.is_empty() { (&raw const NOTHING).cast_mut().cast() } else { bytes.cast_mut().cast() }
}

fn count(bytes: usize) -> Count {
    Count::try_from(bytes).expect("a message is too large for MPI, which counts bytes in a C `int`")
}

impl Channel {
    /// A duplicate of `original`. *Collective.*
    #[track_caller]
    pub(super) fn duplicate(original: &impl Communicator) -> Self {
        let permit = MpiPermit::take();
        assert!(!original.test_inter(), "a cluster needs an intra-communicator; merge the two groups first");
        // Any thread can name the world, and two collectives at once on one communicator may crash.
        static DUPLICATING_WORLD: Mutex<()> = Mutex::new(());
        // SAFETY: reads a constant.
        let is_world = original.as_raw() == unsafe { ffi::RSMPI_COMM_WORLD };
        let _alone = is_world.then(|| DUPLICATING_WORLD.lock().unwrap_or_else(PoisonError::into_inner));
        // SAFETY: the original is a live communicator, and the call writes one handle.
        Self::made_by(permit, |made| unsafe { ffi::MPI_Comm_dup(original.as_raw(), made) })
    }

    /// The ranks that are on this one's host. *Collective.*
    pub(super) fn on_this_host(&self) -> Self {
        // SAFETY: the communicator is live, and the call writes one handle.
        Self::made_by(MpiPermit::take(), |made| unsafe {
            let (shared, key) = (ffi::RSMPI_COMM_TYPE_SHARED, self.rank as Rank);
            ffi::MPI_Comm_split_type(self.communicator, shared, key, ffi::RSMPI_INFO_NULL, made)
        })
    }

    fn made_by(permit: MpiPermit, make: impl FnOnce(*mut MPI_Comm) -> c_int) -> Self {
        let world = SimpleCommunicator::world();
        let mut channel = Self {
            // SAFETY: reads a constant.
            communicator: unsafe { ffi::RSMPI_COMM_NULL },
            rank: world.rank() as usize,
            ranks: world.size() as usize,
            _permit: permit,
            _this_thread: std::marker::PhantomData,
        };
        let made = make(&raw mut channel.communicator);
        channel.check("making a communicator", made);
        let (communicator, mut rank, mut ranks) = (channel.communicator, 0, 0);
        // SAFETY: the communicator is live, and each query writes one integer.
        let results = unsafe {
            [
                // Whatever handler the host has chosen, errors come back here, to be reported with the rank.
                ffi::MPI_Comm_set_errhandler(communicator, ffi::RSMPI_ERRORS_RETURN),
                ffi::MPI_Comm_rank(communicator, &raw mut rank),
                ffi::MPI_Comm_size(communicator, &raw mut ranks),
            ]
        };
        results.into_iter().for_each(|result| channel.check("making a communicator", result));
        (channel.rank, channel.ranks) = (rank as usize, ranks as usize);
        channel
    }

    /// Fills the start of `all` with each rank's `own`, which are equally long. *Collective.*
    #[inline]
    pub(super) fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        let (count, all) = (count(own.len()), &raw mut all[..own.len() * self.ranks]);
        // SAFETY: `all` has room for `count` bytes from each rank, and both buffers outlive the call.
        let result = unsafe {
            let byte = ffi::RSMPI_UINT8_T;
            ffi::MPI_Allgather(address(own), count, byte, address(all), count, byte, self.communicator)
        };
        self.check("a collective", result);
    }

    /// Fills `all` with each rank's `own`, end to end. `lengths` has the length of each. *Collective.*
    pub(super) fn all_gather_uneven(&self, own: &[u8], all: &mut [u8], lengths: &[usize]) {
        assert!(lengths.len() == self.ranks && lengths.iter().sum::<usize>() == all.len());
        let counts: Vec<Count> = lengths.iter().map(|&length| count(length)).collect();
        let starts: Vec<Count> =
            lengths.iter().scan(0, |end, length| Some(count(mem::replace(end, *end + length)))).collect();
        // SAFETY: there is a count and a start for each rank, and these parts are disjoint and within `all`.
        let result = unsafe {
            let (byte, all) = (ffi::RSMPI_UINT8_T, address(&raw mut *all));
            let (counts, starts) = (counts.as_ptr(), starts.as_ptr());
            ffi::MPI_Allgatherv(
                address(own),
                count(own.len()),
                byte,
                all,
                counts,
                starts,
                byte,
                self.communicator,
            )
        };
        self.check("a collective", result);
    }

    /// Starts to send `bytes`.
    ///
    /// # Safety
    /// `bytes` stays live and unchanged until `requests` has completed.
    pub(super) unsafe fn send(&self, requests: &mut Requests, bytes: *const [u8], to: Rank, tag: Tag) {
        // SAFETY: the caller keeps the buffer, and the call writes one request.
        self.start(requests, |request| unsafe {
            let byte = ffi::RSMPI_UINT8_T;
            ffi::MPI_Isend(address(bytes), count(bytes.len()), byte, to, tag, self.communicator, request)
        });
    }

    /// Starts to receive the next message of the rank `from`, whatever its tag.
    ///
    /// # Safety
    /// `bytes` stays live and is not otherwise used until `requests` has completed.
    pub(super) unsafe fn receive(&self, requests: &mut Requests, bytes: *mut [u8], from: Rank) {
        // SAFETY: the caller keeps the buffer, and the call writes one request.
        self.start(requests, |request| unsafe {
            let (byte, tag) = (ffi::RSMPI_UINT8_T, ffi::RSMPI_ANY_TAG);
            ffi::MPI_Irecv(address(bytes), count(bytes.len()), byte, from, tag, self.communicator, request)
        });
    }

    fn start(&self, requests: &mut Requests, call: impl FnOnce(*mut MPI_Request) -> c_int) {
        // SAFETY: reads a constant.
        let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
        self.check("a message", call(&raw mut request));
        requests.open.push(request);
        // SAFETY: a status is a C struct of integers.
        requests.statuses.resize(requests.open.len(), unsafe { mem::zeroed() });
    }

    /// Moves the messages on, and tells whether any is still under way.
    pub(super) fn test(&self, Requests { open, statuses }: &mut Requests) -> bool {
        if !open.is_empty() {
            let mut done = 0;
            // SAFETY: both vectors have an entry for each request, and the requests are live.
            let result = unsafe {
                ffi::MPI_Testall(count(open.len()), open.as_mut_ptr(), &raw mut done, statuses.as_mut_ptr())
            };
            self.check_messages(result, statuses);
            if done != 0 {
                open.clear();
            }
        }
        !open.is_empty()
    }

    /// Waits for all the messages.
    pub(super) fn wait(&self, requests: &mut Requests) {
        self.wait_until(requests, |_| false);
    }

    /// Waits for the messages in turn, unless one comes with another tag than `tag`. Returns its sender and tag then.
    pub(super) fn wait_for_tag(&self, requests: &mut Requests, tag: Tag) -> Option<(Rank, Tag)> {
        let stray = self.wait_until(requests, |status| status.MPI_TAG != tag)?;
        Some((stray.MPI_SOURCE, stray.MPI_TAG))
    }

    fn wait_until(
        &self,
        requests: &mut Requests,
        is_last: impl Fn(&MPI_Status) -> bool,
    ) -> Option<MPI_Status> {
        for (index, status) in requests.statuses.iter_mut().enumerate() {
            if let Some(request) = requests.open.get_mut(index) {
                // SAFETY: the request is live, and the call writes one status.
                self.check("the exchange of a halo", unsafe { ffi::MPI_Wait(request, status) });
            }
            if is_last(status) {
                return Some(*status);
            }
        }
        requests.open.clear();
        None
    }

    /// Where one of several messages has failed, the cause is in its status.
    fn check_messages(&self, result: c_int, statuses: &[MPI_Status]) {
        if result != 0 {
            let mut causes = statuses.iter().map(|status| status.MPI_ERROR);
            let cause = causes.find(|&cause| cause != 0 && cause != ffi::MPI_ERR_PENDING as c_int);
            self.fail("the exchange of a halo", cause.unwrap_or(result));
        }
    }

    #[inline]
    fn check(&self, doing: &str, result: c_int) {
        if result != 0 {
            self.fail(doing, result);
        }
    }

    #[cold]
    fn fail(&self, doing: &str, code: c_int) -> ! {
        let (mut text, mut length) = ([0_u8; ffi::MPI_MAX_ERROR_STRING as usize + 1], 0);
        // SAFETY: the buffer has room for MPI's longest message.
        unsafe { ffi::MPI_Error_string(code, text.as_mut_ptr().cast(), &raw mut length) };
        let text = String::from_utf8_lossy(&text[..length as usize]);
        self.end_job(format_args!("failed in {doing}: {text}"))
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

impl Drop for Channel {
    fn drop(&mut self) {
        // SAFETY: the communicator is this channel's own, and the permit shows that MPI is running.
        let result = unsafe { ffi::MPI_Comm_free(&raw mut self.communicator) };
        self.check("freeing a communicator", result);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_slice_never_has_an_address_that_mpi_reserves() {
        let empty = Vec::<u8>::new();
        assert_eq!(empty.as_ptr().addr(), 1);
        assert!(address(&empty[..]).addr() > 1);
    }
}
