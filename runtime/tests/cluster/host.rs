//! Clusters inside a program that has threads, an MPI and a launcher of its own.

use std::thread;

use phasetree::Runtime;
use phasetree::cluster::Cluster;
use phasetree::cluster::mpi::topology::SimpleCommunicator;
use phasetree::cluster::mpi::traits::Communicator;
use phasetree::cluster::mpi::{self, Threading};
use phasetree_testkit::mpi::{Transport, own_session_folder, printed};
use phasetree_testkit::{panic_message, this_test, watchdog};

use crate::{CASE, case, job};

/// Runs a cluster of some barriers, and returns its number of ranks.
fn barriers() -> usize {
    Cluster::run(Runtime::builder().threads(1), |cluster| {
        (0..20).for_each(|_| cluster.barrier());
        Ok(cluster.ranks())
    })
}

fn on_another_thread<T: Send>(action: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(action).join().unwrap())
}

#[test]
fn a_second_thread_has_a_cluster_only_if_the_level_of_threading_allows() {
    let Some(level) = case() else {
        for level in ["ours", "funneled", "serialized", "multiple"] {
            assert_eq!(
                printed(&mut job(2, Transport::Memory, &[], level)).matches("rank is done").count(),
                2
            );
        }
        return;
    };
    let (threading, refusal) = match level.as_str() {
        "ours" => (None, Some("has started MPI on another thread")),
        "funneled" => (Some(Threading::Funneled), Some("with `Threading::Funneled`, so only that one")),
        "serialized" => (Some(Threading::Serialized), Some("another thread has a cluster")),
        _ => (Some(Threading::Multiple), None),
    };
    let _universe = threading.and_then(mpi::initialize_with_threading);
    Cluster::run(Runtime::builder().threads(1), |cluster| {
        match refusal {
            Some(refusal) => assert!(on_another_thread(|| panic_message(barriers)).contains(refusal)),
            None => assert_eq!(on_another_thread(barriers), 2),
        }
        assert_eq!(barriers(), 2, "a cluster inside a cluster, on one thread");
        cluster.barrier();
        Ok(())
    });
    if threading >= Some(Threading::Serialized) {
        assert_eq!(on_another_thread(barriers), 2);
    }
    println!("rank is done");
}

#[test]
fn ending_mpi_under_a_cluster_ends_the_job_and_says_so() {
    if case().is_none() {
        let output = job(2, Transport::Memory, &[], "").output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(errors.contains("ended MPI while a cluster was still using it"), "{errors}");
        return assert_eq!(output.status.code(), Some(1));
    }
    let universe = mpi::initialize_with_threading(Threading::Funneled);
    // Duplicates and earlier clusters must not be taken for the end of MPI.
    assert_eq!(barriers(), SimpleCommunicator::world().duplicate().size() as usize);
    Cluster::run(Runtime::builder().threads(1), |cluster| {
        drop(universe);
        cluster.barrier();
        Ok(())
    });
}

#[test]
fn a_launcher_of_another_mpi_is_refused() {
    if case().is_some() {
        barriers();
        return;
    }
    for [size, rank] in [["PMI_SIZE", "PMI_RANK"], ["MPI_LOCALNRANKS", "PMI_ID"]] {
        let mut process = this_test();
        process.envs([(CASE, ""), (size, "2"), (rank, "0")]).envs(own_session_folder());
        process.envs([
            ("OMPI_MCA_ess_singleton_isolated", "1"),
            ("OMPI_MCA_pml", "ob1"),
            ("OMPI_MCA_btl", "self"),
        ]);
        let output = watchdog(|| process.output().unwrap());
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(errors.contains(&format!("({size}=2), but MPI has not joined them")), "{errors}");
        assert_eq!(output.status.code(), Some(1));
    }
}
