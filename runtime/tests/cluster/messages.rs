//! Messages of any length between any ranks.

use phasetree::Runtime;
use phasetree::cluster::Cluster;
use phasetree_testkit::mpi::{TRANSPORTS, Transport, printed};

use crate::{case, job};

/// Some are empty, and some too long for MPI to send before they are asked for.
fn message(from: usize, to: usize, round: usize) -> Vec<u32> {
    (0..(from + 2 * to) % 3 * 40_000).map(|item| (item * 7 + from + 10 * to + 100 * round) as u32).collect()
}

#[test]
fn each_rank_gets_what_was_sent_to_it_while_a_phase_runs() {
    if case().is_none() {
        return TRANSPORTS.into_iter().for_each(|transport| _ = printed(&mut job(3, transport, &[], "")));
    }
    Cluster::run(Runtime::builder().threads(2), |cluster| {
        let own = cluster.rank();
        assert_eq!(cluster.all_gather([own as u8; 3]), [[0; 3], [1; 3], [2; 3]]);
        let outgoing = |round| (0..3).map(|to| message(own, to, round)).collect::<Vec<_>>();
        let expected = |round| (0..3).map(|from| message(from, own, round)).collect::<Vec<_>>();
        let mut incoming = cluster.all_to_all(&outgoing(0));
        assert!(incoming == expected(0));
        let tiles = cluster.exchange(&outgoing(1), &mut incoming, |transfers| {
            let step = |_, _| {
                transfers.poll();
                1
            };
            cluster.runtime().grain(1).phase_reduce(0..50, step, |a, b| a + b)
        });
        assert!(tiles == 50 && incoming == expected(1));
        Ok(())
    });
}

#[test]
fn a_message_of_another_length_than_expected_ends_the_job() {
    if case().is_none() {
        let output = job(2, Transport::Memory, &[], "").output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        return assert!(
            !output.status.success() && errors.contains("not as long as its receiver"),
            "{errors}"
        );
    }
    Cluster::run(Runtime::builder().threads(1), |cluster| {
        cluster.exchange(&[vec![0u8; 4], vec![0; 4]], &mut [vec![0; 4], vec![0; 4 + cluster.rank()]], |_| {});
        Ok(())
    });
}
