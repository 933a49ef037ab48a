//! Which CPUs a rank uses when others are on its host.

use std::ops::Range;

use mpi::Rank;
use mpi::traits::{Communicator, CommunicatorCollectives};

use super::link::{Link, digest};
use crate::settings::choices::Key;
use crate::sync::affinity::Confined;
use crate::topology::host::Host;
use crate::{Builder, Error, Runtime, SettingSource};

/// Builds this rank's runtime. The calling thread keeps to the rank's CPUs while the guard lives, as it
/// spins in MPI and would slow another rank's workers.
pub(super) fn build(link: &Link, builder: Builder) -> Result<(Runtime, Option<Confined>), Error> {
    let alone = builder.preview()?;
    let setting = |key: Key| alone.settings().iter().find(|setting| setting.name() == key.name());
    // An unpinned plan ignores other runtimes, so ranks with one mask get one list, with siblings side by side.
    let whole = builder.clone().pin(false).threads(Host::detect().allowed.len()).preview()?;
    let mut cpus: Vec<usize> =
        (0..whole.plan().workers()).filter_map(|worker| whole.plan().cpu(worker)).collect();
    cpus.dedup();

    let host = link.communicator.split_shared(link.rank as Rank);
    let (own, mut digests) = (digest(cpus.iter().copied()), vec![0_u64; host.size() as usize]);
    host.all_gather_into(&own, &mut digests[..]);
    let sharers = |digests: &[u64]| digests.iter().filter(|&&other| other == own).count();
    let (place, sharers) = (sharers(&digests[..host.rank() as usize]), sharers(&digests));
    if sharers == 1 {
        return Ok((builder.build()?, None));
    }

    let own = &cpus[part(cpus.len(), place, sharers)];
    let mut builder = builder.cpus(own.iter().copied());
    if setting(Key::Threads).is_some_and(|threads| threads.source() == SettingSource::Default) {
        // The capacity is below the number of CPUs under a cgroup quota, which the ranks share too.
        builder = builder.threads(part(whole.plan().capacity(), place, sharers).len().min(own.len()));
    }
    let pin = sharers <= cpus.len() && setting(Key::Pin).is_some_and(|pin| pin.value() == "on");
    let confined = pin.then(|| Confined::to(own)).flatten();
    Ok((if pin { builder } else { builder.pin(false) }.build()?, confined))
}

/// The even part of `count` things for one of `sharers`. If there are too few, several get the same one.
fn part(count: usize, place: usize, sharers: usize) -> Range<usize> {
    let start = place * count / sharers;
    start..((place + 1) * count / sharers).max(start + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_get_even_runs_of_cpus_and_at_least_one() {
        let parts =
            |count, sharers| (0..sharers).map(|place| part(count, place, sharers)).collect::<Vec<_>>();
        assert_eq!(parts(8, 3), [0..2, 2..5, 5..8]);
        assert_eq!(parts(2, 3), [0..1, 0..1, 1..2]);
    }
}
