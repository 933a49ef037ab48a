#![cfg(target_os = "linux")]

use std::collections::BTreeSet;

use phasetree::Runtime;
use phasetree::cluster::Cluster;
use phasetree_testkit::mpi::{Transport, printed};

use crate::{case, job};

fn mask() -> BTreeSet<usize> {
    core_affinity::get_core_ids().unwrap().into_iter().map(|core| core.id).collect()
}

#[test]
fn ranks_share_out_the_cpus_or_keep_their_binding() {
    let Some(binding) = case() else {
        for (ranks, binding) in [(1, "none"), (2, "none"), (3, "none"), (2, "hwthread:overload-allowed")] {
            let out = printed(&mut job(ranks, Transport::Memory, &["--bind-to", binding], binding));
            assert_eq!(out.matches("rank is done").count(), ranks);
        }
        return;
    };
    let (launched, alone) = (mask(), Runtime::builder().preview().unwrap().plan().workers());
    Cluster::run(Runtime::builder(), |cluster| {
        let (plan, ranks) = (cluster.runtime().plan(), cluster.ranks());
        let own: BTreeSet<_> = (0..plan.workers()).map(|worker| plan.cpu(worker).unwrap()).collect();
        assert!(own.is_subset(&launched) && own.is_subset(&mask()));
        let share = cluster.share(ranks);
        let workers = share.all_gather(&[plan.workers()]);
        if binding != "none" {
            assert_eq!((own, mask()), (launched.clone(), launched.clone()));
        } else if alone < ranks {
            assert_eq!(workers, vec![1; ranks]);
        } else {
            assert_eq!(workers.iter().sum::<usize>(), alone);
            for cpu in &launched {
                let users: u8 = share.all_gather(&[u8::from(own.contains(cpu))]).iter().sum();
                assert!(users <= 1, "{users} ranks use CPU {cpu}");
            }
            // Under a cgroup quota nothing is pinned.
            assert!(alone < launched.len() || mask() == own, "the caller may run on {:?}", mask());
        }
        Ok(())
    });
    assert_eq!(mask(), launched);
    println!("rank is done");
}
