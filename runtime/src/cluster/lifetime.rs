//! Starting and ending MPI, and which threads may use it meanwhile.
//!
//! MPI is one for the whole process, and the host program may have started it. A thread gets a [`MpiPermit`] before
//! its cluster calls MPI, and only if MPI's level of threading allows that thread. If the host ends MPI while a
//! permit is out, the job ends with a message.

use std::ffi::{c_int, c_void};
use std::io::{Write, stderr};
use std::ptr::null_mut;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use mpi::environment::{Universe, is_finalized, is_initialized, threading_support};
use mpi::{Threading, ffi};

struct Users {
    /// The thread whose `Cluster::run` started MPI, and will end it.
    starter: Option<ThreadId>,
    /// The holder of each permit.
    holders: Vec<ThreadId>,
    /// Whether MPI will call [`on_finalize`].
    watching: bool,
}

static USERS: Mutex<Users> = Mutex::new(Users { starter: None, holders: Vec::new(), watching: false });

fn users() -> MutexGuard<'static, Users> {
    USERS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Users {
    /// Asks MPI nothing, since the starter may be ending it.
    #[track_caller]
    fn refuse_if_started_by_another_thread(&self) {
        assert!(
            self.starter.is_none_or(|starter| starter == thread::current().id()),
            "`Cluster::run` has started MPI on another thread, and only that one may use it; for clusters on \
             several threads, start MPI yourself with `Threading::Multiple` and give each its own communicator"
        );
    }
}

/// Starts MPI unless it is running. Dropping the result ends it again.
#[track_caller]
pub(super) fn start() -> Option<Universe> {
    let mut users = users();
    assert!(
        !is_finalized(),
        "MPI has ended and cannot start again; call `Cluster::run` once, or start MPI yourself first"
    );
    users.refuse_if_started_by_another_thread();
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled)?;
    users.starter = Some(thread::current().id());
    Some(universe)
}

/// The calling thread's right to call MPI.
pub(super) struct MpiPermit(ThreadId);

impl MpiPermit {
    /// # Panics
    /// If MPI is not running, or this thread may not call it now.
    #[track_caller]
    pub(super) fn take() -> Self {
        let (mut users, this_thread) = (users(), thread::current().id());
        users.refuse_if_started_by_another_thread();
        assert!(
            is_initialized() && !is_finalized(),
            "MPI is not running; start it first, or use `Cluster::run`"
        );
        let level = threading_support();
        match level {
            Threading::Single | Threading::Funneled => assert!(
                is_main_thread(),
                "MPI was started on another thread with `Threading::{level:?}`, so only that one may use it"
            ),
            Threading::Serialized => assert!(
                users.holders.iter().all(|&holder| holder == this_thread),
                "another thread has a cluster, and MPI was started with `Threading::Serialized`; ask for `Multiple`"
            ),
            Threading::Multiple => {}
        }
        if level == Threading::Single {
            tracing::warn!(target: "phasetree", "MPI was started for one thread; ask for `Threading::Funneled`");
        }
        users.watching = users.watching || watch_for_finalize();
        users.holders.push(this_thread);
        Self(this_thread)
    }
}

impl Drop for MpiPermit {
    fn drop(&mut self) {
        let holders = &mut users().holders;
        if let Some(place) = holders.iter().position(|&holder| holder == self.0) {
            holders.swap_remove(place);
        }
    }
}

fn is_main_thread() -> bool {
    let mut flag = 0;
    // SAFETY: MPI is running, any thread may ask this, and the call writes one integer.
    unsafe { ffi::MPI_Is_thread_main(&raw mut flag) };
    flag != 0
}

/// `MPI_Finalize` first deletes the attributes of `MPI_COMM_SELF`, which is the standard's way to tell libraries.
fn watch_for_finalize() -> bool {
    unsafe extern "C" fn copy_nothing(
        _: ffi::MPI_Comm,
        _: c_int,
        _: *mut c_void,
        _: *mut c_void,
        _: *mut c_void,
        copied: *mut c_int,
    ) -> c_int {
        // SAFETY: MPI passes the address of an integer.
        unsafe { copied.write(0) };
        0
    }

    let mut key = 0;
    // SAFETY: MPI is running, this thread may call it, and the callbacks ignore the null value and state.
    unsafe {
        ffi::MPI_Comm_create_keyval(Some(copy_nothing), Some(on_finalize), &raw mut key, null_mut()) == 0
            && ffi::MPI_Comm_set_attr(ffi::RSMPI_COMM_SELF, key, null_mut()) == 0
    }
}

extern "C" fn on_finalize(_: ffi::MPI_Comm, _: c_int, _: *mut c_void, _: *mut c_void) -> c_int {
    if !users().holders.is_empty() {
        let _ = stderr().write_all(b"error: the program ended MPI while a cluster was still using it\n");
        // SAFETY: MPI is still whole while it deletes this attribute.
        unsafe { ffi::MPI_Abort(ffi::RSMPI_COMM_WORLD, 1) };
    }
    0
}
