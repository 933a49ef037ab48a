use std::time::Duration;
use std::{io, thread};

use phasetree::Runtime;
use phasetree::cluster::{Cluster, Halo};
use phasetree_testkit::log::{listen, logged};
use phasetree_testkit::mpi::{TRANSPORTS, Transport, printed};

use crate::{case, job};

/// Each fault of rank 1, and what standard error must then hold, one way or the other.
const FAULTS: [(&str, &[&str]); 14] = [
    ("error", &["error: rank 1 of 3 failed: the disk is full"]),
    ("setting", &["error: rank 1 of 3 failed: threads: "]),
    ("panic", &["error: rank 1 of 3 panicked: bad step"]),
    ("panic in an interior tile", &["error: rank 1 of 3 panicked: bad tile"]),
    ("panic in an edge tile", &["error: rank 1 of 3 panicked: bad tile"]),
    ("read outside", &["error: rank 1 of 3 panicked: 62 is outside this tile's window 39..51"]),
    ("return before a halo", &["waits for a halo while rank 1 has finished"]),
    ("barrier before the first halo", &["waits for a halo while rank 1 is in `barrier`"]),
    ("barrier in a loop of halos", &["waits for a halo while rank 1 is in `barrier`"]),
    (
        "halo in a loop of barriers",
        &["is in `barrier` while rank 1 waits for a halo", "rank 1 of 3 waits for a halo while"],
    ),
    ("larger halo", &["failed in the exchange of a halo: MPI_ERR_TRUNCATE", "is in a phase of another slab"]),
    (
        "return before a barrier",
        &["is in `barrier` while rank 1 has finished", "rank 1 of 3 has finished while"],
    ),
    (
        "other call",
        &["is in `barrier` while rank 1 is in `phase_reduce`", "rank 1 of 3 is in `phase_reduce` while"],
    ),
    ("other length", &["item size than rank 1", "rank 1 of 3 is in `all_gather` with another length"]),
];

#[test]
fn fault_on_one_rank_ends_the_job_and_names_the_rank() {
    let Some(fault) = case() else {
        for ((fault, expected), transport) in FAULTS.into_iter().zip(TRANSPORTS.into_iter().cycle()) {
            let output = job(3, transport, &[], fault).output().unwrap();
            let errors = String::from_utf8_lossy(&output.stderr);
            assert!(expected.iter().any(|text| errors.contains(text)), "{fault}: {errors}");
            assert_eq!(output.status.code(), Some(1), "{fault}: {errors}");
        }
        return;
    };
    let fault = if std::env::var("OMPI_COMM_WORLD_RANK").unwrap() == "1" { fault.as_str() } else { "" };
    Cluster::run(Runtime::builder().threads(if fault == "setting" { 0 } else { 2 }), |cluster| {
        let share = cluster.share(90).grain(10);
        let (mut slab, mut wider) =
            (share.slab(1, |_| 0_u8), share.slab_with(Halo::new(5).depth(2).periodic(), |_| 0_u8));
        match fault {
            "error" => Err(io::Error::other("the disk is full"))?,
            "panic" => panic!("bad step"),
            "return before a halo" => return Ok(()),
            "barrier before the first halo" => cluster.barrier(),
            "larger halo" => wider.phase(|_, _, _| {}),
            _ => {}
        }
        slab.phase(|tile, previous, next| match (fault, tile.index()) {
            ("panic in an interior tile", 4) | ("panic in an edge tile", 5) => panic!("bad tile"),
            ("read outside", 4) => next[0] = previous[62],
            _ => {}
        });
        (0..3).for_each(|_| slab.phase(|_, _, _| {}));
        match fault {
            "barrier in a loop of halos" => cluster.barrier(),
            // This waits for two messages from each neighbour.
            _ => wider.run(0..2, |_, _, _| {}),
        }
        (0..5).for_each(|_| cluster.barrier());
        match fault {
            "halo in a loop of barriers" => slab.phase(|_, _, _| {}),
            "return before a barrier" => return Ok(()),
            "other call" => _ = share.phase_reduce(share.range(), |_, _| [0_u64; 100], |a, _| a),
            _ => cluster.barrier(),
        }
        let share = cluster.share(if fault == "other length" { 91 } else { 90 });
        share.all_gather(&vec![0_u8; share.range().len()]);
        Ok(())
    });
}

#[test]
fn late_halo_gives_a_stall_warning_and_the_phase_goes_on() {
    if case().is_none() {
        let out = printed(&mut job(2, Transport::Memory, &[], "late"));
        assert!(out.contains("rank 0 has waited 20ms for a halo from one of the ranks [1]"), "{out}");
        return;
    }
    listen();
    Cluster::run(Runtime::builder().threads(1).stall_warning(Duration::from_millis(20)), |cluster| {
        let mut slab = cluster.share(2).grain(1).slab(1, |index| index);
        if cluster.rank() == 1 {
            thread::sleep(Duration::from_secs(1));
        }
        slab.phase(|tile, previous, next| next[0] = previous[1 - tile.range().start]);
        assert_eq!(slab[0], 1 - cluster.rank());
        logged().iter().filter(|line| line.starts_with("event")).for_each(|line| println!("{line}"));
        Ok(())
    });
}
